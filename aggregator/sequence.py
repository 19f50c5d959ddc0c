"""What is known of each node, and telling its new messages from repeats by their `seq`."""

from typing import NamedTuple

import numpy as np

from nodes.core.jit import kernel
from nodes.core.lanes import prefetch
from nodes.parts.buffers import borrowing
from nodes.scoring.truth import UNSCORED

_REMEMBERED = 64
_CACHE_LINE_BYTES = 64
_FETCH_AHEAD = 24
"""Messages by which the kernel asks for a node's state before it needs it."""

NO_DECISION = 255

NODE = np.dtype(
    [
        ("seen", "u8"),  # bit n: whether `expected - 1 - n` has come
        ("expected", "i8"),  # one more than the highest number seen
        ("received", "u4"),
        ("latest_s", "f4"),  # total latency
        ("worst_s", "f4"),
        ("decision", "u1"),  # the latest
        ("truth", "i1"),
    ],
    align=True,
)
"""Half a cache line. A large fleet's messages come in no order of nodes, so each costs one miss."""


class Results(NamedTuple):
    """What was made of each message."""

    total_s: np.ndarray
    decision: np.ndarray  # uint8; may be NO_DECISION
    truth: np.ndarray  # int8


_NO_RESULTS = Results(np.zeros(0), np.zeros(0, np.uint8), np.zeros(0, np.int8))


class Sequences:
    """Remembers each node's latest 64 numbers. A message older than those counts as a repeat."""

    def __init__(self, nodes: int):
        memory = np.zeros(nodes * NODE.itemsize + _CACHE_LINE_BYTES, dtype=np.uint8)
        self.nodes = np.ndarray(nodes, NODE, memory, offset=-memory.ctypes.data % _CACHE_LINE_BYTES)
        self.nodes["decision"] = NO_DECISION
        self.nodes["truth"] = UNSCORED
        self._totals = np.zeros(2, dtype=np.int64)

    def admit(self, node: np.ndarray, seq: np.ndarray, results: Results = _NO_RESULTS) -> np.ndarray:
        """Which of these messages are new. Each node must be one of the group's.

        The results of the new ones are noted in the same pass, while their nodes are in the cache.
        """
        new = np.empty(len(node), dtype=np.bool_)
        _admit(node, seq, results, self.nodes, self._totals, new)
        return new

    def note_latency(self, node: np.ndarray, total_s: np.ndarray) -> None:
        """For messages that were admitted without their results."""
        self.nodes["latest_s"][node] = total_s
        np.maximum.at(self.nodes["worst_s"], node, total_s.astype(np.float32))

    def note_decisions(self, node: np.ndarray, decision: np.ndarray, truth: np.ndarray) -> None:
        """For messages that were admitted without their results."""
        self.nodes["decision"][node] = decision
        self.nodes["truth"][node] = truth

    @property
    def gaps(self) -> int:
        """Numbers that were skipped and have not come since."""
        return int(self._totals[0])

    @property
    def before_first(self) -> int:
        """The gaps ahead of each node's first message: what an aggregator that joined late never saw."""
        return int(self._totals[1])


@borrowing
@kernel
def _admit(
    node: np.ndarray,
    seq: np.ndarray,
    results: Results,
    nodes: np.ndarray,
    totals: np.ndarray,
    new: np.ndarray,
) -> None:
    one = np.uint64(1)
    for index in range(len(node)):
        if index + _FETCH_AHEAD < len(node):
            prefetch(nodes, node[index + _FETCH_AHEAD])
        state = nodes[node[index]]
        ahead = seq[index] + 1 - state.expected
        is_new = True
        if ahead > 0:
            totals[0] += ahead - 1
            if state.expected == 0:
                totals[1] += ahead - 1
            if ahead < _REMEMBERED:
                state.seen = state.seen << np.uint64(ahead) | one
            else:
                state.seen = one
            state.expected += ahead
        elif -ahead < _REMEMBERED and not state.seen >> np.uint64(-ahead) & one:
            state.seen |= one << np.uint64(-ahead)
            totals[0] -= 1
        else:
            is_new = False
        new[index] = is_new
        state.received += is_new
        if is_new and index < len(results.total_s):
            total_s = np.float32(results.total_s[index])
            state.latest_s = total_s
            state.worst_s = max(state.worst_s, total_s)
            if results.decision[index] != NO_DECISION:
                state.decision = results.decision[index]
                state.truth = results.truth[index]
