"""What every way of scoring offers. `evaluate`, the nodes and the aggregator all count through it."""

from typing import Any, ClassVar

import numpy as np

from nodes.parts.converter import LEAD_OFF, Readings
from nodes.parts.design import Design
from nodes.scoring.scores import Scores
from nodes.scoring.truth import UNSCORED, Labels, Truth
from nodes.scoring.values import ValueScorer


class Scorer:
    """Holds a group's readings against their labels."""

    settle_s: ClassVar[float] = 0.0
    """The start of a node's signal that is not scored."""
    whole_episodes: ClassVar[bool] = False
    """Whether an episode is scored only if it was played from its start."""
    alarm: ClassVar[int | None] = None
    """The class that is an abnormal event, if there is one."""
    alert: ClassVar[str | None] = None
    """What an alarm is called."""
    rare: ClassVar[bool] = False
    """Whether readings are rare events. A node then sends each at once, with the age of its event, and sends
    keep-alives between them. An event that it misses sends nothing, so the score is kept beside the node."""

    def __init__(self, design: Design, labels: Labels):
        self._design = design
        self._labels = labels
        self._confusion = np.zeros((len(design.labels), len(design.classes)), dtype=np.int64)
        self._values = {
            name: ValueScorer(output, truths)
            for (name, output), truths in zip(design.outputs.items(), labels.every_value.T, strict=False)
        }

    def add(self, readings: Readings, decisions: np.ndarray | None) -> Truth:
        """Count readings, and give their truth. Without decisions, the confusion is left to the aggregator."""
        truth = self._labels.look_up(readings.row, readings.anchor)
        truth = truth._replace(label=np.where(readings.mode == LEAD_OFF, UNSCORED, truth.label))
        counted = self._choose(readings, decisions, truth)
        if decisions is not None:
            np.add.at(self._confusion, (truth.label[counted], decisions[counted]), 1)
        self.add_values(readings)
        return truth

    def add_values(self, readings: Readings) -> None:
        """Count only the errors of the readings' measured values."""
        if not self._values:
            return
        sensed = readings.mode != LEAD_OFF
        truths = self._labels.true_values(readings.row[sensed], readings.anchor[sensed])
        for place, scorer in enumerate(self._values.values()):
            scorer.add(readings.codes[sensed, place], truths[:, place])

    def interrupt(self, rows: np.ndarray) -> None:
        """Close these nodes' counts, before they are given another signal."""

    def forget_open(self, rows: np.ndarray) -> None:
        """Take back the counts of these nodes' episodes that will not be played to their end."""

    def scores(self) -> Scores:
        """The counts so far."""
        errors = {name: scorer.errors() for name, scorer in self._values.items()}
        return Scores(self._confusion.tolist(), errors=errors)

    @classmethod
    def figures(cls, scores: Scores) -> dict[str, Any]:
        """What this way of scoring adds to a report's `quality`."""
        return {}

    @classmethod
    def calls_for_alarm(cls, design: Design, labels: np.ndarray) -> np.ndarray:
        """For each of these truths, whether the alarm is the right decision."""
        return (labels >= 0) & (design.right_classes[np.maximum(labels, 0)] == cls.alarm)

    def _choose(self, readings: Readings, decisions: np.ndarray | None, truth: Truth) -> np.ndarray:
        """Which readings go into the confusion. It may correct `truth.label`."""
        raise NotImplementedError
