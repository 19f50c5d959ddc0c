"""Gaps, against a node that watches every sample."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nodes.parts.converter import Spans
from nodes.parts.gaps import Gaps
from nodes.parts.summaries import NEVER

SPAN = st.tuples(st.integers(0, 2), st.integers(0, 11), st.integers(1, 8))


@given(
    st.lists(st.booleans(), min_size=20, max_size=20),
    st.lists(st.lists(SPAN, max_size=6), max_size=6),
    st.integers(0, 4),
)
def test_the_last_missed_sample_is_that_of_a_plain_watcher(missing, blocks, bridged):
    gaps = Gaps(np.where(missing, np.nan, 0)[:, None], 3, bridged)
    clock = [0] * 3
    run = [0] * 3
    missed = [NEVER] * 3
    for block in blocks:
        block.sort(key=lambda span: span[0])
        gaps.advance(Spans(*np.array(block, dtype=np.int64).reshape(-1, 3).T))
        for row, first, length in block:
            for absent in missing[first : first + length]:
                run[row] = run[row] + 1 if absent else 0
                if run[row] > bridged:
                    missed[row] = clock[row]
                assert gaps.last_missed(np.array([row]), np.array([clock[row]])) == missed[row]
                clock[row] += 1
