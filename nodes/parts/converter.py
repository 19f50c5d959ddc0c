"""What every kind of sensor offers: samples go in, quantized features come out.

A converter holds the state of a whole group, a row for each node.
"""

from typing import NamedTuple, Protocol

import numpy as np

from nodes.parts.hardware import Account

LEAD_OFF = -1
"""The mode of a reading that has no features and says that the signal was lost."""


class Spans(NamedTuple):
    """Stretches of a shared signal to play: node `row[i]` takes `length[i]` samples from `first[i]`.

    All int64. Rows ascend. A row may repeat, in order of time, or be absent.
    """

    row: np.ndarray
    first: np.ndarray
    length: np.ndarray


class Readings(NamedTuple):
    """Finished beats, windows or events, by row and then by time.

    Times count a node's own samples from 0.
    """

    row: np.ndarray  # int64
    sample: np.ndarray  # int64: the last sample that the reading depends on
    anchor: np.ndarray  # int64: the sample it is about (the trigger, the window's end, the event's peak)
    mode: np.ndarray  # int8: an index into the design's `modes`, or LEAD_OFF
    codes: np.ndarray  # uint16 [reading, feature]; zero past the mode's last feature


class Trace(NamedTuple):
    """What one node did during one call of `feed`, for display.

    Every array covers the whole call evenly, at a rate of its own, with time on the first axis.
    """

    curves: dict[str, np.ndarray]  # by title, unit included
    extractors: np.ndarray | None = None  # int8 [sample, extractor]: the mixer's sign, 0 when idle
    spectrogram: np.ndarray | None = None  # dB [frame, bin], from -top_hz to +top_hz
    top_hz: float = 0.0


class Converter(Protocol):
    traced_row: int
    """The row that `feed` keeps a trace of; -1 for none."""

    def feed(self, signal: np.ndarray, spans: Spans) -> Readings:
        """Take the spans of `signal` (float32 [sample, channel], NaN in a gap) one sample at a time.

        How the samples are cut into spans and calls never changes the readings.
        """

    def energy_j(self, account: Account) -> dict[str, np.ndarray]:
        """Energy so far by part, for each node, from whole-number counters. Deciding is not included."""

    def trace(self) -> Trace | None:
        """The traced row's last call of `feed`."""
