"""Telling new messages from repeats, by each node's `seq`."""

import numpy as np

from nodes.jit import kernel

_REMEMBERED = 64


class Sequences:
    """Remembers each node's latest 64 numbers. A message older than those counts as a repeat."""

    def __init__(self, nodes: int):
        self.expected = np.zeros(nodes, dtype=np.int64)
        """One more than the highest number seen."""
        self.received = np.zeros(nodes, dtype=np.int64)
        self._seen = np.zeros(nodes, dtype=np.uint64)
        self._totals = np.zeros(2, dtype=np.int64)

    def admit(self, node: np.ndarray, seq: np.ndarray) -> np.ndarray:
        """Which of these messages are new."""
        return _admit(node, seq, self.expected, self.received, self._seen, self._totals)

    @property
    def gaps(self) -> int:
        """Numbers that were skipped and have not come since."""
        return int(self._totals[0])

    @property
    def before_first(self) -> int:
        """The gaps ahead of each node's first message: what an aggregator that joined late never saw."""
        return int(self._totals[1])


@kernel
def _admit(
    node: np.ndarray,
    seq: np.ndarray,
    expected: np.ndarray,
    received: np.ndarray,
    seen: np.ndarray,
    totals: np.ndarray,
) -> np.ndarray:
    new = np.zeros(len(node), dtype=np.bool_)
    for index in range(len(node)):
        row = node[index]
        ahead = seq[index] + 1 - expected[row]
        if ahead > 0:
            totals[0] += ahead - 1
            totals[1] += ahead - 1 if expected[row] == 0 else 0
            seen[row] = (seen[row] << np.uint64(ahead) if ahead < _REMEMBERED else np.uint64(0)) | np.uint64(
                1
            )
            expected[row] += ahead
        elif -ahead < _REMEMBERED and not (seen[row] >> np.uint64(-ahead)) & np.uint64(1):
            seen[row] |= np.uint64(1) << np.uint64(-ahead)
            totals[0] -= 1
        else:
            continue
        new[index] = True
        received[row] += 1
    return new
