"""Holding readings against labels. `evaluate`, the nodes and the aggregator all count this way.

beats    The first trigger in an episode has found that beat. Any other trigger is false.
windows  Every reading in an episode is scored.
clips    An episode is decided as an alarm when any reading in it is one.
"""

from typing import NamedTuple, Protocol

import numpy as np

from nodes.core.jit import kernel
from nodes.parts.converter import LEAD_OFF, Readings
from nodes.parts.design import Design
from nodes.scoring.scores import Scores

UNSCORED = -1
"""The truth of a reading from an unlabelled recording, or from an episode that was not all played."""
NO_EVENT = -2
"""The truth of a reading from a labelled recording, at a time when nothing is labelled."""

_BEAT_SETTLE_S = 3.0


class Truth(NamedTuple):
    """For each reading: its label's index, and its episode's event and end in the node's samples."""

    label: np.ndarray
    event: np.ndarray
    end: np.ndarray


class Played(NamedTuple):
    """By label: whole episodes, and their samples."""

    episodes: np.ndarray
    samples: np.ndarray


class Labels(Protocol):
    clock: np.ndarray

    def look_up(self, rows: np.ndarray, anchors: np.ndarray) -> Truth: ...
    def played(self, rows: np.ndarray, horizon: np.ndarray) -> Played: ...


def settle_samples(design: Design) -> int:
    """The start of a node's signal that is not scored, while its beat trigger finds its level."""
    return round(_BEAT_SETTLE_S * design.rate_hz) if design.scoring == "beats" else 0


class Scorer:
    def __init__(self, design: Design, labels: Labels):
        self._design, self._labels = design, labels
        nodes, label_count = len(labels.clock), len(design.labels)
        self._confusion = np.zeros((label_count, len(design.classes)), dtype=np.int64)
        self._found = self._false_triggers = 0
        self._alarms = np.zeros(label_count, dtype=np.int64)
        self._closed = np.zeros((2, label_count), dtype=np.int64)
        # Each node's latest episode with a hit (a trigger or an alarm): its end, label and hits.
        self._latest = np.zeros((nodes, 3), dtype=np.int64)

    def add(self, readings: Readings, decisions: np.ndarray | None) -> Truth:
        """Count readings, and give their truth. Without decisions only beats are counted, as found."""
        truth = self._labels.look_up(readings.row, readings.anchor)
        label = np.where(readings.mode == LEAD_OFF, UNSCORED, truth.label)
        counted = label >= 0
        if self._design.scoring == "clips":
            counted &= decisions == self._design.alarm
            self._alarms += np.bincount(label[counted], minlength=len(self._alarms))
        if self._design.scoring != "windows":
            first = _first_hits(self._latest, readings.row, readings.anchor, label, truth.end, counted)
            if self._design.scoring == "beats":
                label[counted & ~first] = NO_EVENT
                self._found += int(first.sum())
                self._false_triggers += int((label == NO_EVENT).sum())
            counted = first
        if decisions is not None:
            np.add.at(self._confusion, (label[counted], decisions[counted]), 1)
        return truth._replace(label=label)

    def interrupt(self, rows: np.ndarray) -> None:
        """Close these nodes' counts, before they are given another signal."""
        self._closed += self._settled(rows)[0]
        self.forget_open(rows)

    def forget_open(self, rows: np.ndarray) -> None:
        """Take back the alarms of these nodes' clips that will not be played to their end."""
        _, self._confusion, self._alarms = self._settled(rows)
        self._latest[rows] = 0

    def scores(self) -> Scores:
        design = self._design
        if design.scoring == "windows":
            return Scores(self._confusion.tolist())
        played, confusion, alarms = self._settled(np.arange(len(self._latest)))
        episodes, samples = played + self._closed
        if design.scoring == "beats":
            return Scores(confusion.tolist(), int(episodes.sum()), self._found, self._false_triggers)
        confusion[:, 0] = episodes - confusion[:, 1]
        quiet = design.right_classes != design.alarm
        quiet_s = float(samples[quiet].sum() / design.rate_hz)
        return Scores(confusion.tolist(), false_alarms=int(alarms[quiet].sum()), quiet_s=quiet_s)

    def _settled(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The counts without what is still open: a beat that may yet be found, a clip still playing."""
        beats = self._design.scoring == "beats"
        horizon = self._labels.clock[rows] - (self._design.delay_samples if beats else 0)
        played = np.array(self._labels.played(rows, horizon))
        confusion, alarms = self._confusion.copy(), self._alarms.copy()
        end, label, hits = self._latest[rows].T
        still_open = (end > horizon) & (hits > 0)
        if beats:
            np.add.at(played[0], label[still_open], 1)
        else:
            np.subtract.at(confusion[:, 1], label[still_open], 1)
            np.subtract.at(alarms, label[still_open], hits[still_open])
        return played, confusion, alarms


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
