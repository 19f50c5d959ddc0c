import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from aggregator.sequence import Sequences


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 63)), min_size=1, max_size=300))
def test_repeats_and_gaps_agree_with_a_set(arrivals):
    sequences = Sequences(3)
    new = sequences.admit(*np.array(arrivals).T.copy())
    assert new.tolist() == [arrival not in arrivals[:index] for index, arrival in enumerate(arrivals)]
    highest = {node: max(seq for other, seq in arrivals if other == node) for node, _ in arrivals}
    assert sequences.gaps == sum(seq + 1 for seq in highest.values()) - len(set(arrivals))


def test_a_long_run_of_repeats_is_not_taken_again():
    sequences, node, seq = Sequences(1), np.zeros(500, dtype=np.int64), np.arange(500)
    assert sequences.admit(node, seq).all() and not sequences.admit(node, seq).any()
