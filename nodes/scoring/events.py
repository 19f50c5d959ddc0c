"""Scoring nodes that are silent but for rare events, such as falls."""

from typing import Any

import numpy as np

from nodes.parts.converter import Readings
from nodes.parts.design import Design
from nodes.scoring.episodes import EpisodeScorer
from nodes.scoring.scores import Scores, ratio
from nodes.scoring.truth import Labels, Truth


class EventScorer(EpisodeScorer):
    """An episode is a clip. It is decided as an alarm when any reading in it is one, and counts once it ends."""

    alert = "fall"
    rare = True

    def __init__(self, design: Design, labels: Labels):
        super().__init__(design, labels)
        self._alarms = np.zeros(len(design.labels), dtype=np.int64)

    def forget_open(self, rows: np.ndarray) -> None:
        self._confusion, self._alarms = self._without_open(rows)
        super().forget_open(rows)

    def scores(self) -> Scores:
        clips, samples = self._played_by_all()
        confusion, alarms = self._without_open(np.arange(len(self._latest)))
        confusion[:, 0] = clips - confusion[:, 1]
        quiet = self._design.right_classes != self.alarm
        quiet_s = float(samples[quiet].sum() / self._design.rate_hz)
        return Scores(confusion.tolist(), false_alarms=int(alarms[quiet].sum()), quiet_s=quiet_s)

    @classmethod
    def figures(cls, scores: Scores) -> dict[str, Any]:
        return {"false_alarms_per_hour": ratio(scores.false_alarms, scores.quiet_s / 3600)}

    def _choose(self, readings: Readings, decisions: np.ndarray | None, truth: Truth) -> np.ndarray:
        alarms = (truth.label >= 0) & (decisions == self.alarm)
        self._alarms += np.bincount(truth.label[alarms], minlength=len(self._alarms))
        return self._first_hits(readings, truth, alarms)

    def _without_open(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The confusion and the alarms, less those of the clips that these nodes are still playing."""
        confusion = self._confusion.copy()
        alarms = self._alarms.copy()
        label, hits = self._still_open(rows, self._labels.clock[rows])
        np.subtract.at(confusion[:, 1], label, 1)
        np.subtract.at(alarms, label, hits)
        return confusion, alarms
