"""Working out summaries on the node, from its own readings. Times count a node's own samples from 0."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from nodes.parts.converter import LEAD_OFF, Readings, Spans
from nodes.parts.offers import UNKNOWN, Column

NEVER = -(2**40)
"""The sample of what has not happened."""
_SAMPLE_BITS = 38  # 150 days at the highest rate, which leaves room for 33 million rows


class Ticks(NamedTuple):
    """The moments at which summaries are made, by row and then by time. All int64."""

    row: np.ndarray
    sample: np.ndarray  # the last that the node has taken by then
    before: np.ndarray  # the same of the node's tick before; below 0 at its first


class Sensed(NamedTuple):
    """What a group's nodes did in one block."""

    spans: Spans
    readings: Readings
    decisions: np.ndarray | None  # of each reading, if its summaries tell the class


class Summariser(Protocol):
    """The summaries of a whole group."""

    def summarise(self, sensed: Sensed, ticks: Ticks) -> dict[str, Column]:
        """Take in a block, and give the codes of each of the design's `summary_values` at its ticks.

        A summary depends on no sample after its tick, and not on how time is cut into blocks.
        """


class SummaryScorer(Protocol):
    """Knows what the labels say that summaries should hold. The node never sees it."""

    def truths(self, spans: Spans, ticks: Ticks) -> dict[str, np.ndarray]:
        """For each of the design's `scored_in_summaries`, the true value at each tick; NaN where it is not scored."""


def last_before(
    rows: np.ndarray, samples: np.ndarray, at_rows: np.ndarray, at_samples: np.ndarray
) -> np.ndarray:
    """For each moment, the index of its row's last entry up to then, or -1. Entries ascend by row and time."""
    if not len(rows):
        return np.full(len(at_rows), -1)
    keys = (rows << _SAMPLE_BITS) + samples
    found = np.searchsorted(keys, (at_rows << _SAMPLE_BITS) + at_samples, "right") - 1
    return np.where(rows[found] == at_rows, found, -1)


def last_of_each(rows: np.ndarray) -> np.ndarray:
    """Where each of these ascending rows stands for the last time."""
    return np.flatnonzero(np.diff(rows, append=-1))


class Held:
    """Each node's latest of some event: its sample, and numbers that go with it."""

    def __init__(self, nodes: int, columns: int):
        self._held = np.full((nodes, 1 + columns), UNKNOWN)
        self._held[:, 0] = NEVER

    def at(
        self, ticks: Ticks, rows: np.ndarray, samples: np.ndarray, columns: Sequence[np.ndarray]
    ) -> np.ndarray:
        """Take in a block's events, and give [sample and then each column, tick]."""
        events = np.column_stack([samples, *columns]).astype(np.int64, copy=False)
        found = last_before(rows, samples, ticks.row, ticks.sample)
        latest = self._held.take(ticks.row, axis=0)
        latest[found >= 0] = events.take(found[found >= 0], axis=0)
        last = last_of_each(rows)
        self._held[rows[last]] = events.take(last, axis=0)
        return latest.T


class LatestReading:
    """Summaries that repeat the latest reading: its outputs, and then its class."""

    def __init__(self, nodes: int, names: Sequence[str], outputs: int, lasts_samples: float):
        """A reading is forgotten when the signal is lost, or when it is `lasts_samples` old."""
        self._names = names
        self._outputs = outputs
        self._lasts_samples = lasts_samples
        self._latest = Held(nodes, len(names))

    def summarise(self, sensed: Sensed, ticks: Ticks) -> dict[str, Column]:
        """See `Summariser`."""
        readings = sensed.readings
        columns = list(readings.codes.T[: self._outputs])
        if sensed.decisions is not None:
            columns.append(sensed.decisions)
        lost = readings.mode == LEAD_OFF
        columns = [np.where(lost, UNKNOWN, column.astype(np.int64)) for column in columns]
        latest = self._latest.at(ticks, readings.row, readings.sample, columns)
        latest[1:, ticks.sample - latest[0] >= self._lasts_samples] = UNKNOWN
        return dict(zip(self._names, latest[1:], strict=True))
