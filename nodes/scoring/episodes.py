"""What beats and events share: each labelled episode counts once, whether it is hit or not."""

import numpy as np

from nodes.core.jit import kernel
from nodes.parts.converter import Readings
from nodes.parts.design import Design
from nodes.scoring.scorer import Scorer
from nodes.scoring.truth import Labels, Truth


class EpisodeScorer(Scorer):
    """A hit is a trigger or an alarm inside an episode."""

    whole_episodes = True
    alarm = 1

    def __init__(self, design: Design, labels: Labels):
        super().__init__(design, labels)
        self._interrupted = np.zeros((2, len(design.labels)), dtype=np.int64)
        # Each node's latest episode with a hit: its end, label and hits.
        self._latest = np.zeros((len(labels.clock), 3), dtype=np.int64)

    def interrupt(self, rows: np.ndarray) -> None:
        self._interrupted += self._played(rows)
        self.forget_open(rows)

    def forget_open(self, rows: np.ndarray) -> None:
        self._latest[rows] = 0

    def _played(self, rows: np.ndarray) -> np.ndarray:
        """By label, the episodes that count for these nodes since their last interruption, and their samples."""
        return np.array(self._labels.played(rows, self._labels.clock[rows]))

    def _played_by_all(self) -> np.ndarray:
        return self._played(np.arange(len(self._latest))) + self._interrupted

    def _still_open(self, rows: np.ndarray, horizon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The label and the hits of these nodes' episodes that have a hit and end after their horizon."""
        end, label, hits = self._latest.take(rows, axis=0).T
        still_open = np.flatnonzero((end > horizon) & (hits > 0))
        return label[still_open], hits[still_open]

    def _first_hits(self, readings: Readings, truth: Truth, hit: np.ndarray) -> np.ndarray:
        """Note these hits, and say which are the first of their episode."""
        return _first_hits(self._latest, readings.row, readings.anchor, truth.label, truth.end, hit)


@kernel
def _first_hits(
    latest: np.ndarray,
    row: np.ndarray,
    anchor: np.ndarray,
    label: np.ndarray,
    end: np.ndarray,
    hit: np.ndarray,
) -> np.ndarray:
    first = np.zeros(len(row), dtype=np.bool_)
    for index in range(len(row)):
        if hit[index]:
            node = row[index]
            if anchor[index] >= latest[node, 0]:
                first[index] = True
                latest[node, 0], latest[node, 1], latest[node, 2] = end[index], label[index], 0
            latest[node, 2] += 1
    return first
