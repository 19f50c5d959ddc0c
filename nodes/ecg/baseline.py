"""The wearer's own usual beat and rhythm, kept by a little digital logic on the node.

Everything is followed by steps of bounded size, so it needs no history, and odd beats barely move it.
Intervals are in octaves (log2 of seconds). The constants were set on folds of MIT-BIH's DS1.
"""

import math
from typing import Any

import numpy as np

from nodes.core.jit import step
from nodes.core.lanes import (
    Floats,
    Integers,
    Single,
    lane_of,
    load,
    maximum,
    minimum,
    spread,
    store,
    to_floats,
    to_integers,
    view_as_floats,
    view_as_integers,
)
from nodes.parts.analog import clip, quantize

CUES = ("interval", "previous interval", "irregularity", "prematurity", "unrest")
"""What follows the features in a reading. See `write_cues`."""
CUE_BITS = 6
DISTANCE_BITS = 5

BASELINE = [
    *((name, "f4") for name in ("interval", "previous", "usual", "irregularity", "size", "unrest", "learnt")),
    *((name, "i4") for name in ("intervals", "timed")),
]
"""`size` is the trigger's usual peak. `timed` is 0 when the last beat's time is unknown."""

_ON_TIME = 0.1
_LATE = 0.15
_SETTLING_BEATS = 8
_NEAR = 0.03
_FARTHEST = 4.8
_BITS_OF_ONE = 0x3F800000
_BITS_OF_ROOT_HALF = 0x3F3504F3
_LN_2 = math.log(2)


@step
def time_beat(node: Any, interval_s: float) -> None:
    """Take in the time since the last beat. Where that is unknown the beat counts as on time."""
    node.previous = node.interval
    node.interval = _log2(interval_s) if node.timed else node.usual
    if node.timed and node.intervals == 0:
        node.usual = node.previous = node.interval


@step
def compare(node: Any, channels: Any, values: Floats) -> Floats:
    """How far eight features lie from their medians, on a logarithmic scale."""
    if node.learnt == 0:
        store(channels.median, 0, values)
    offsets = values - load(channels.median, 0)
    store(channels.offset, 0, offsets)
    return _log2_lanes(1 + abs(offsets) * (1 / _NEAR))


@step
def distance_codes(distances: Floats) -> Integers:
    """The codes that stand for what `compare` gives."""
    levels = 1 << DISTANCE_BITS
    return to_integers(minimum(distances * (levels / _FARTHEST), levels - 1))


@step
def write_cues(node: Any, codes: np.ndarray) -> None:
    """This interval and the last over the usual one, the usual change from one interval to the next,
    this interval over that irregularity, and the distance at which the wearer's beats usually lie.
    """
    levels = 1 << CUE_BITS
    late = node.interval - node.usual
    codes[0] = quantize(late, -1.2, 0.8, levels)
    codes[1] = quantize(node.previous - node.usual, -1.2, 0.8, levels)
    codes[2] = quantize(_log2(node.irregularity + 0.02), -5.7, 0.0, levels)
    codes[3] = quantize(_asinh(late / (node.irregularity + 0.03)), -3.5, 1.5, levels)
    codes[4] = quantize(node.unrest, 0.0, 2.5, levels)


@step
def learn_shape(node: Any, channels: np.ndarray, distance: Single) -> None:
    """Move the usual beat towards this one, whose features lie at this mean distance from it."""
    if node.learnt == 0:
        node.size = node.peak
        node.unrest = 0.5
    trust = _trust(node)
    node.learnt = min(node.learnt + min(trust, 1.0), 1000)
    seen = max(node.learnt, 1.0)
    share = min(trust * max(1 / seen, 0.08), 1.0)
    pull = share
    if seen > _SETTLING_BEATS:
        oddness = max(distance - node.unrest, 0.0)
        pull = share / (1 + 2 * oddness**2)
    bound = 0.15 * max(1.0, _SETTLING_BEATS / seen)
    for eight in range(len(channels)):
        moves = minimum(maximum(load(channels[eight].offset, 0), -bound), bound)
        store(channels[eight].median, 0, load(channels[eight].median, 0) + pull * moves)
    node.unrest += share * min(max(distance - node.unrest, -0.5), 0.3)
    node.size += min(trust, 1.0) * max(1 / seen, 0.06) * clip(node.peak - node.size, 0.3 * node.size)


@step
def learn_rhythm(node: Any) -> None:
    """Follow a gradual change of rate closely, and a sudden one slowly."""
    if node.timed:
        node.intervals = min(node.intervals + 1, 1000)
        late = node.interval - node.usual
        gradual = max(abs(late), abs(node.previous - node.usual)) < _ON_TIME
        bound = max(0.2, 4 / node.intervals)
        least_share = 0.15 if gradual else 0.02
        node.usual += max(1 / node.intervals, least_share) * min(max(late, -bound), 2 * bound)
        change = abs(node.interval - node.previous) - node.irregularity
        node.irregularity += max(1 / node.intervals, 0.03) * clip(change, node.irregularity + 0.02)
    node.timed = 1


@step
def _trust(node: Any) -> float:
    """An early beat may be ectopic. One that ends a pause is most likely the wearer's own."""
    late = node.interval - node.usual
    if late < -_ON_TIME or (late < 0 and node.interval - node.previous < -0.25):
        return 0.03
    if late > _LATE:
        return 3.0
    return 1.0


@step
def _log2_lanes(values: Floats) -> Floats:
    """Of positive numbers, by the series of atanh. The system's logarithm may differ from CPU to CPU."""
    bits = view_as_integers(values) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    exponent = to_floats((bits >> 23) - 127)
    near_one = view_as_floats((bits & 0x7FFFFF) + _BITS_OF_ROOT_HALF)
    ratio = (near_one - 1) / (near_one + 1)
    square = ratio * ratio
    series = (1 + square * (1 / 3)) + square * square * (1 / 5 + square * (1 / 7))
    return exponent + ratio * (2 / _LN_2) * series


@step
def _log2(value: float) -> float:
    return lane_of(_log2_lanes(spread(value)), 0)


@step
def _asinh(value: float) -> float:
    return math.copysign(_LN_2 * _log2(abs(value) + math.sqrt(value * value + 1)), value)
