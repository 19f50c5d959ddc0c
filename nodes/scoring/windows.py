"""Scoring nodes that decide at regular times."""

import numpy as np

from nodes.parts.converter import Readings
from nodes.scoring.scorer import Scorer
from nodes.scoring.truth import Truth


class WindowScorer(Scorer):
    """Every reading in an episode is scored, by where its window ends."""

    def _choose(self, readings: Readings, decisions: np.ndarray | None, truth: Truth) -> np.ndarray:
        return truth.label >= 0
