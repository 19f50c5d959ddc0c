"""The papers' ECG node, which is told by the labels where each beat is.

Its wavelets may start before the R peak and its windows may overlap, which no extractor could do on a
live signal. So it keeps the last window of amplified samples, and runs the extractors over them when
a mark in the second channel says that a beat's window is complete.
"""

import numpy as np

from nodes.buffers import borrowing, stamp
from nodes.converter import Readings, Spans
from nodes.ecg.kernel import RUN, Chip, convert, extract, sleep, take
from nodes.ecg.trigger import Trigger
from nodes.jit import kernel

WINDOW = 256
PEAK_AT = 100
MARKS_APART = 32
"""A mark that follows another more closely than this is passed over."""


@borrowing
@kernel
def run_annotated(
    nodes: np.ndarray,
    channels: np.ndarray,
    chip: Chip,
    trigger: Trigger,
    recent: np.ndarray,
    lanes: np.ndarray,
    waves: np.ndarray,
    signal: np.ndarray,
    spans: Spans,
    out: Readings,
    traced_row: int,
    trace: np.ndarray,
    scratch: np.ndarray,
) -> int:
    """As `kernel.run`. `recent` is a ring for each node, as long as the window up to the mark."""
    amplified, window, rectified = scratch[0], scratch[1, : recent.shape[1]], scratch[2]
    count, traced, length = 0, 0, len(window)
    for span in range(len(spans.row)):
        row, at, end = spans.row[span], spans.first[span], spans.first[span] + spans.length[span]
        node = nodes[row]
        while at < end:
            taken = take(node, chip, trigger, signal[at : min(end, at + RUN)], amplified, rectified)
            place = node.clock % length
            for done in range(taken):
                recent[row, place] = amplified[done]
                place = place + 1 if place + 1 < length else 0
                if row == traced_row:
                    trace[traced + done, 0] = amplified[done]
                now = node.clock + done
                if not signal[at + done, 1] > 0 or now < max(node.next_mark, length - 1):
                    continue
                for age in range(length):
                    window[age] = recent[row, (place + age) % length]
                stamp(out, count, row, now, length - 1 - PEAK_AT, 0)
                for index in range(len(lanes)):
                    extract(channels[row, index], lanes[index], chip.leak, 0, window, waves[index], rectified)
                    out.codes[count, index] = convert(channels[row, index], lanes[index], chip.levels)
                node.next_mark = now + MARKS_APART
                node.windows += 1
                node.beats += 1
                count += 1
                if row == traced_row:
                    for back in range(min(length, traced + done + 1)):
                        trace[traced + done - back, 2] = length - 1 - back
            if not taken:
                taken, count = sleep(node, chip, signal[at:end], row, out, count)
                node.next_mark = node.clock + taken + length - 1
            node.clock += taken
            at += taken
            traced += taken * (row == traced_row)
    return count
