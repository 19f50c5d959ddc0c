"""Scoring nodes that trigger on each beat."""

from typing import Any

import numpy as np

from nodes.parts.converter import Readings
from nodes.parts.design import Design
from nodes.scoring.episodes import EpisodeScorer
from nodes.scoring.scores import Scores, ratio
from nodes.scoring.truth import NO_EVENT, Labels, Truth


class BeatScorer(EpisodeScorer):
    """The first trigger in an episode has found that beat. Any other trigger is false."""

    settle_s = 3.0  # while the trigger finds its level
    alert = "abnormal beat"

    def __init__(self, design: Design, labels: Labels):
        super().__init__(design, labels)
        self._found = 0
        self._false_triggers = 0

    def scores(self) -> Scores:
        beats, _ = self._played_by_all()
        return Scores(self._confusion.tolist(), int(beats.sum()), self._found, self._false_triggers)

    @classmethod
    def figures(cls, scores: Scores) -> dict[str, Any]:
        sensitivity = ratio(scores.found_beats, scores.labelled_beats)
        ppv = ratio(scores.found_beats, scores.found_beats + scores.false_triggers)
        return {"detection": {"sensitivity": sensitivity, "ppv": ppv}}

    def _choose(self, readings: Readings, decisions: np.ndarray | None, truth: Truth) -> np.ndarray:
        on_a_beat = truth.label >= 0
        first = self._first_hits(readings, truth, on_a_beat)
        truth.label[on_a_beat & ~first] = NO_EVENT
        self._found += int(np.count_nonzero(first))
        self._false_triggers += int(np.count_nonzero(truth.label == NO_EVENT))
        return first

    def _played(self, rows: np.ndarray) -> np.ndarray:
        """A beat that may yet be found does not count, unless it has been."""
        horizon = self._labels.clock[rows] - self._design.delay_samples
        played = np.array(self._labels.played(rows, horizon))
        found_early, _ = self._still_open(rows, horizon)
        played[0] += np.bincount(found_early, minlength=played.shape[1])
        return played
