import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from aggregator.table import sorted_slice

ranks = st.lists(st.sampled_from([-2.5, -0.0, 0.0, 1.0, np.inf]) | st.floats(-9, 9), max_size=60).map(
    np.array
)


@given(ranks, st.integers(0, 70), st.integers(0, 30))
def test_a_page_is_a_slice_of_the_whole_sorted_table(rank, offset, limit):
    whole = np.argsort(rank, kind="stable")
    assert sorted_slice(rank, offset, offset + limit).tolist() == whole[offset : offset + limit].tolist()
