"""The papers' ECG node, which is told by the labels where each beat is.

Its wavelets may start before the R peak and its windows may overlap, which no extractor could do on a
live signal. So it keeps the last window of amplified samples, and runs the extractors over them when
a mark in the second channel says that a beat's window is complete.
"""

from typing import Any, NamedTuple

import numpy as np

from nodes.core.jit import kernel, step
from nodes.core.lanes import WIDTH, lane_of
from nodes.ecg.front_end import amplify, close_tile, end_run, fill_tile, take
from nodes.ecg.mixers import convert, extract
from nodes.ecg.state import Patches, Traced
from nodes.parts.buffers import borrowing, stamp
from nodes.parts.converter import Readings, Spans

WINDOW = 256
PEAK_AT = 100
MARKS_APART = 32
"""A mark that follows another more closely than this is passed over."""


class History(NamedTuple):
    """Each node's last window of amplified samples."""

    rings: np.ndarray  # float32 [node, sample]
    next_sample: np.ndarray  # for each node: the sample that would follow the ring's last without a gap
    next_mark: np.ndarray  # for each node: the first sample on which a mark counts
    window: np.ndarray  # room for one ring in order of time


def new_history(nodes: int, window: int) -> History:
    """The history of nodes that have seen nothing yet."""
    rings = np.zeros((nodes, window), dtype=np.float32)
    return History(rings, np.full(nodes, -1), np.zeros(nodes, dtype=np.int64), np.zeros(window, np.float32))


@borrowing
@kernel
def run_annotated(
    patches: Patches,
    tiles: np.ndarray,
    signal: np.ndarray,
    spans: Spans,
    out: Readings,
    traced: Traced,
    history: History,
) -> int:
    """As `kernel.run`."""
    tile = tiles[0]
    span = count = 0
    while span < len(spans.row):
        span = fill_tile(tile, patches.chip, spans, span, count)
        while True:
            longest = take(tile, patches, signal, spans, out)
            if not longest:
                break
            amplify(tile, patches, longest)
            for lane in range(WIDTH):
                if tile.taken[lane]:
                    _follow_marks(tile, lane, patches, history, signal, out, traced)
            end_run(tile, patches.nodes, traced)
        count = close_tile(tile, out)
    return count


@step
def _follow_marks(
    tile: Any,
    lane: int,
    patches: Patches,
    history: History,
    signal: np.ndarray,
    out: Readings,
    traced: Traced,
) -> None:
    row = tile.row[lane]
    node = patches.nodes[row]
    length = len(history.window)
    if node.clock != history.next_sample[row]:
        history.next_mark[row] = node.clock + length - 1
    history.next_sample[row] = node.clock + tile.taken[lane]
    place = node.clock % length
    for at in range(tile.taken[lane]):
        history.rings[row, place] = tile.amplified[at, lane]
        place = place + 1 if place + 1 < length else 0
        now = node.clock + at
        if not signal[tile.source[lane] + at, 1] > 0 or now < history.next_mark[row]:
            continue
        for age in range(length):
            history.window[age] = history.rings[row, (place + age) % length]
        reading = tile.next_reading[lane]
        tile.next_reading[lane] += 1
        stamp(out, reading, row, now, length - 1 - PEAK_AT, 0)
        _read(patches, row, history.window, out.codes[reading])
        history.next_mark[row] = now + MARKS_APART
        node.windows += 1
        node.beats += 1
        if row == traced.row:
            for back in range(min(length, now - traced.first + 1)):
                traced.curves[now - traced.first - back, 2] = length - 1 - back


@step
def _read(patches: Patches, row: int, window: np.ndarray, codes: np.ndarray) -> None:
    chip = patches.chip
    for eight in range(len(patches.extractors)):
        channels = patches.channels[row, eight]
        extractors = patches.extractors[eight]
        extract(channels, extractors, patches.weights[eight], 0, window, chip.clipping_mv)
        found = convert(channels, extractors, np.float32(1), chip.levels)
        for lane in range(min(chip.features - eight * WIDTH, WIDTH)):
            codes[eight * WIDTH + lane] = lane_of(found, lane)
