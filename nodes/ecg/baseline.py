"""The wearer's own usual beat and rhythm, kept by a little digital logic on the node.

Medians are followed by steps of bounded size, so they need no history and ectopic beats barely move them.
"""

import math
from typing import Any, Literal, get_args

from nodes.analog import clip, quantize
from nodes.jit import step

Cue = Literal["interval", "previous-interval", "irregularity", "prematurity", "rate", "size"]
"""What the trigger's timing and height tell, with no extractor. See `cue_code`."""
CUES: tuple[Cue, ...] = get_args(Cue)
CUE_BITS = 6
DISTANCE_BITS = 5

RHYTHM = [
    *((name, "f4") for name in ("interval", "previous", "usual", "irregularity")),
    *((name, "i4") for name in ("intervals", "learnt", "timed")),
]
"""Intervals are log2 of seconds. `timed` is 0 when the last beat's time is unknown."""
SHAPE = [("median", "f4"), ("scatter", "f4")]

_PREMATURE = -0.2


@step
def time_beat(node: Any, interval_s: float) -> None:
    """Take in the time since the last beat. Where that is unknown the beat counts as on time."""
    node.previous = node.interval
    node.interval = math.log2(interval_s) if node.timed else node.usual
    if node.timed and node.intervals == 0:
        node.usual = node.previous = node.interval


@step
def learn_rhythm(node: Any) -> None:
    if node.timed:
        node.intervals = min(node.intervals + 1, 1000)
        share = max(1 / node.intervals, 0.06)
        node.usual += share * clip(node.interval - node.usual, 0.4)
        change = abs(node.interval - node.previous)
        node.irregularity += share * clip(change - node.irregularity, node.irregularity + 0.02)
    node.timed = 1


@step
def learning_share(node: Any) -> float:
    """How far this beat may move the usual shape: much at first, and hardly at all if it came early."""
    if node.interval - node.usual < _PREMATURE:
        return 0.005
    node.learnt = min(node.learnt + 1, 1000)
    return max(1 / node.learnt, 0.06)


@step
def distance_code(shape: Any, value: float, share: float) -> int:
    """How far a feature (as a share of the ADC's range) lies from its median, on a logarithmic scale."""
    if share == 1:
        shape.median, shape.scatter = value, 0.03
    offset = value - shape.median
    distance = math.log2(1 + abs(offset) / (shape.scatter + 0.01))
    shape.median += share * clip(offset, 2 * shape.scatter + 0.005)
    shape.scatter += 0.5 * share * clip(abs(offset) - shape.scatter, shape.scatter + 0.002)
    return quantize(distance, 0.0, 6.0, 1 << DISTANCE_BITS)


@step
def cue_code(node: Any, cue: int) -> int:
    """The code of CUES[cue]."""
    levels = 1 << CUE_BITS
    if cue == 0:
        return quantize(node.interval - node.usual, -1.2, 0.8, levels)
    if cue == 1:
        return quantize(node.previous - node.usual, -1.2, 0.8, levels)
    if cue == 2:
        return quantize(math.log2(node.irregularity + 0.02), -5.7, 0.0, levels)
    if cue == 3:
        early = (node.interval - node.usual) / (node.irregularity + 0.03)
        return quantize(math.asinh(early), -3.5, 1.5, levels)
    if cue == 4:
        return quantize(node.interval, -2.0, 1.0, levels)
    return quantize(math.log2(node.peak / max(node.level, 1e-6)), -1.6, 1.6, levels)
