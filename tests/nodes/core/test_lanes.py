import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numba import njit
from pytest import approx

from nodes.core import lanes
from nodes.core.chance import NOISE_BLOCK, draw_noise, node_keys
from nodes.core.lanes import load, store


@njit
def on_floats(given, out):
    a, b = load(given, 0), load(given, (1, 0))
    lanes.prefetch(given, 1000)
    chosen = lanes.where(~(a < b) & (a != 1), a, 2)
    results = (a * b + a, 1 - a / b, abs(-a), lanes.sqrt(b), chosen, lanes.minimum(a, b), lanes.maximum(a, 0))
    for index in range(len(results)):
        store(out, index, results[index])
    return lanes.bits_of(a >= b), lanes.any_of(a == b), lanes.lane_of(a, 3)


@njit
def transposed(table):
    rows = (load(table, 0), load(table, 1), load(table, 2), load(table, 3))
    columns = lanes.transpose(rows + (load(table, 4), load(table, 5), load(table, 6), load(table, 7)))  # noqa: RUF005
    for index in range(8):
        store(table, index, columns[index])


@njit
def noise(low_key, high_key, out):
    draw_noise(out, low_key, high_key, 0, len(out) - 2 * NOISE_BLOCK, 1.0)
    return out


@given(arrays(np.float32, (2, 8), elements=st.floats(width=32)))
def test_lanes_compute_what_numpy_does_bit_for_bit(pair):
    (a, b), out = pair, np.zeros((7, 8), np.float32)
    bits, equal, third = on_floats(pair, out)
    with np.errstate(all="ignore"):
        chosen = np.where(~(a < b) & (a != 1), a, 2)
        expected = [a * b + a, 1 - a / b, abs(a), np.sqrt(b), chosen, np.where(a < b, a, b), np.fmax(a, 0)]
    np.testing.assert_array_equal(out, expected)
    np.testing.assert_equal((bits, equal, third), ((a >= b) @ 2 ** np.arange(8), (a == b).any(), a[3]))


def test_a_transpose_is_numpys():
    table = np.arange(64, dtype=np.int32).reshape(8, 8)
    expected = table.T.copy()
    transposed(table)
    np.testing.assert_array_equal(table, expected)


@njit
def picked_from_the_end(numbers, first, picks, out):
    present = lanes.load_where(lanes.lane_numbers() < len(numbers) - first, numbers, first)
    store(out, 0, lanes.pick(present, load(picks, 0)))
    return out


@given(st.integers(2, 10), arrays(np.int32, 8, elements=st.integers(0, 7)))
def test_a_masked_load_stops_at_its_mask_and_a_pick_is_numpys_indexing(first, picks):
    numbers = np.arange(1, 21, dtype=np.float32)[:10]
    expected = np.r_[numbers[first:], np.zeros(8)][picks]
    np.testing.assert_array_equal(
        picked_from_the_end(numbers, first, picks, np.ones(8, np.float32)), expected
    )


def test_noise_in_lanes_is_white_and_differs_with_either_half_of_its_key():
    (low, high), *halves = node_keys(1, "ward", range(9)).view(np.uint32).reshape(-1, 2).tolist()
    keys = [(low, high), *((other, high) for other, _ in halves), *((low, other) for _, other in halves)]
    first, *others = (noise(*key, np.zeros(200_000, np.float32)) for key in keys)
    assert first.mean() == approx(0, abs=0.01) and first.std() == approx(1, rel=0.01)
    for other in (*others, *(np.roll(first, lag) for lag in (1, 2, 8, 256, 65536))):
        assert abs(np.corrcoef(first, other)[0, 1]) < 0.01
