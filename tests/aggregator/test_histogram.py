import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from aggregator.histogram import EDGES_US, Histogram

durations_us = st.lists(st.integers(1, 10**9), min_size=1, max_size=200).map(np.array)


def of(microseconds):
    histogram = Histogram()
    histogram.add(microseconds / 1e6)
    return histogram


@given(durations_us)
def test_a_percentile_is_never_low_and_at_most_one_percent_high(values):
    exact = np.percentile(values, [50, 95, 99, 100], method="inverted_cdf") / 1e3
    found = np.array(list(of(values).percentiles_ms().values()))
    assert (found >= exact * (1 - 1e-12)).all() and (found <= exact * 1.01).all()


@given(durations_us, durations_us)
def test_histograms_merge_and_subtract(first, second):
    both = of(np.concatenate([first, second]))
    assert ((of(first) + of(second)).counts == both.counts).all()
    assert ((both - of(first)).counts == of(second).counts).all()


def test_every_edge_belongs_to_its_own_bucket():
    assert (of(EDGES_US).counts == 1).all()
    assert (of(EDGES_US[:-1] + 1).counts[1:] == 1).all()
    assert of(np.array([2499, 2500, 2501])).at_most(0.0025) == 2


def test_nothing_counted_gives_no_percentiles():
    assert set(Histogram().percentiles_ms().values()) == {None}
