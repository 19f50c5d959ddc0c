"""When each node last missed its signal."""

import numpy as np

from nodes.parts.converter import Spans
from nodes.parts.summaries import NEVER, last_before, last_of_each


class Gaps:
    """What nodes would find by watching every sample, found a span at a time. Times count their own samples."""

    def __init__(self, signal: np.ndarray, nodes: int, bridged: int):
        """The first `bridged` samples of a gap do not count as missed."""
        missing = np.isnan(signal).any(axis=1)
        edges = np.flatnonzero(np.diff(missing, prepend=False, append=False))
        self._starts = edges[::2].copy()
        self._ends = edges[1::2].copy()
        self._bridged = bridged
        self._clock = np.zeros(nodes, dtype=np.int64)
        self._began = np.full(nodes, NEVER)  # each node's latest gap, however short
        self._ended = np.full(nodes, NEVER)
        self._missed = np.full(nodes, NEVER)  # its last missed sample before the block
        self._row = self._first = self._last = np.zeros(0, dtype=np.int64)  # what was missed in the block

    def advance(self, spans: Spans) -> None:
        """Go on by one block."""
        last = last_of_each(self._row)
        self._missed[self._row[last]] = self._last[last]
        row, first, end = self._pieces(spans)
        first = np.maximum(first, self._beginnings(row, first, end) + self._bridged)
        missed = first < end
        self._row = row[missed]
        self._first = first[missed]
        self._last = end[missed] - 1

    def last_missed(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """For moments of the present block, the last missed sample up to then; NEVER if there is none."""
        missed = self._missed[rows]
        found = last_before(self._row, self._first, rows, samples)
        here = np.flatnonzero(found >= 0)
        missed[here] = np.minimum(self._last[found[here]], samples[here])
        return missed

    def _pieces(self, spans: Spans) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The row, first sample and end of each part of a gap that lies in a span."""
        span_ends = spans.first + spans.length
        low = np.searchsorted(self._ends, spans.first, "right")
        counts = np.searchsorted(self._starts, span_ends) - low
        span = np.repeat(np.arange(len(counts)), counts)
        gap = np.arange(len(span)) + (low + counts - np.cumsum(counts))[span]
        row = spans.row[span]
        played = np.cumsum(spans.length) - spans.length
        to_clock = (
            self._clock[row] + played[span] - played[np.searchsorted(spans.row, row)] - spans.first[span]
        )
        np.add.at(self._clock, spans.row, spans.length)
        first = np.maximum(self._starts[gap], spans.first[span])
        end = np.minimum(self._ends[gap], span_ends[span])
        return row, first + to_clock, end + to_clock

    def _beginnings(self, row: np.ndarray, first: np.ndarray, end: np.ndarray) -> np.ndarray:
        """When each piece's gap began, which may be in an earlier span or block."""
        same_row = np.diff(row, prepend=-1) == 0
        goes_on = first == np.where(same_row, np.roll(end, 1), self._ended[row])
        began = np.where(goes_on, self._began[row], first)
        leader = np.maximum.accumulate(np.arange(len(row)) * ~(goes_on & same_row))
        began = began[leader]
        last = last_of_each(row)
        self._began[row[last]] = began[last]
        self._ended[row[last]] = end[last]
        return began
