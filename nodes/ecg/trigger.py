"""A causal beat trigger: band-pass, rectifier, smoothing, and a comparator with a moving threshold.

The outline is Pan and Tompkins' (IEEE Trans. Biomed. Eng., 1985). An analog node cannot look back, so
there is no search-back. Instead the window opens on the rising edge of anything that could be a QRS
complex, and counts as a beat only if the peak that follows is high enough.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nodes.core.jit import step
from nodes.core.lanes import (
    WIDTH,
    Floats,
    Single,
    any_of,
    bits_of,
    least_of,
    load,
    maximum,
    minimum,
    spread,
    store,
    where,
)
from nodes.parts.analog import clip, smoothing

WINDOW_S = 64 / 360
CLOSED = -1
STILL_OPEN, RESTART, NO_BEAT, BEAT = range(4)

FLOOR_MV = 0.003
"""The least envelope that can be a beat: about a QRS complex of 20 µV."""
# Set on MIT-BIH's DS1. Shares are of a beat's usual peak.
_CENTRE_HZ = 14.0
_Q = 1.0
_SMOOTH_HZ = 9.0
_OPEN_SHARE = 0.3
_BEAT_SHARE = 0.3
_EARLY_SHARE = 0.55
_TAIL_SHARE = 0.53
_OPEN_OVER_BACKGROUND = 2.0
_BEAT_OVER_BACKGROUND = 3.7
_OVER_CLUTTER = 1.3
_MOST_CLUTTER = 0.45
_CLUTTER_DECAY = 0.97
_SURE_SHARE = 0.8
_RESTART_RATIO = np.float32(1.12)
_DIED_AWAY = np.float32(0.7)
_FOLLOW = 0.08

_WAITING = ("background", "tail", "level", "clutter")

TRIGGER = [
    ("since", "i8"),
    *((name, "f4") for name in (*_WAITING, "peak", "trough", "first_peak")),
    *((name, "i4") for name in ("age", "blind", "learning", "found")),
]
"""`level` is the usual peak of a beat, `clutter` that of a tall P wave, and `tail` keeps a T wave out.
`age` counts the open window's samples so far, and `since` those from the last beat's first."""
TRIGGER_LANES = [
    *((name, "f4", WIDTH) for name in _WAITING),
    *((name, "i4", WIDTH) for name in ("armed_from", "overdue_after")),
]
"""The fields of a tile for nodes that wait for a beat. Times are samples of the tile's run."""


class Trigger(NamedTuple):
    """Coefficients and times, in samples at the node's rate."""

    band: tuple[np.float32, ...]
    smooth: np.float32
    background: np.float32
    tail_decay: np.float32
    fade: np.float32
    window: int
    rise: int  # by when a QRS complex has peaked
    refractory: int
    early: int  # until when a T wave may come
    overdue: int  # from when the level fades, for want of a beat
    learning: int  # at the start, spent finding the level


def trigger_at(rate_hz: float) -> Trigger:
    """The trigger of a node that samples at this rate."""
    angle = 2 * math.pi * _CENTRE_HZ / rate_hz
    width = math.sin(angle) / (2 * _Q)
    band = np.array([width, -2 * math.cos(angle), 1 - width]) / (1 + width)
    return Trigger(
        band=tuple(band.astype(np.float32)),
        smooth=np.float32(smoothing(_SMOOTH_HZ, rate_hz)),
        background=np.float32(1 / (0.7 * rate_hz)),
        tail_decay=np.float32(math.exp(-1 / (0.15 * rate_hz))),
        fade=np.float32(math.exp(-1 / (1.5 * rate_hz))),
        window=round(WINDOW_S * rate_hz),
        rise=round(0.089 * rate_hz),
        refractory=round(0.22 * rate_hz),
        early=round(0.32 * rate_hz),
        overdue=round(1.6 * rate_hz),
        learning=round(1.2 * rate_hz),
    )


@step
def band_pass(trigger: Trigger, change: Floats, last: Floats, before_last: Floats) -> Floats:
    """A biquad's next output, without its gain. `change` is its input less the one two samples ago."""
    return change - trigger.band[2] * before_last - trigger.band[1] * last


@step
def follow(trigger: Trigger, envelope: Floats, passed: Floats) -> Floats:
    """One sample through the band-pass's gain, the rectifier and the smoothing."""
    return envelope * (1 - trigger.smooth) + trigger.smooth * trigger.band[0] * abs(passed)


@step
def arm(tile: Any, lane: int, node: Any, trigger: Trigger, at: int) -> None:
    """Let a node wait in its lane, from when it is no longer blind."""
    blind = min(node.blind, tile.taken[lane] - at)
    for index in range(min(node.learning, blind)):
        node.level = max(node.level, tile.envelopes[at + index, lane])
    node.learning = max(node.learning - blind, 0)
    node.blind -= blind
    node.since += blind
    tile.armed_from[lane] = at + blind
    tile.overdue_after[lane] = at + blind + max(trigger.overdue - node.since, -1)
    tile.background[lane] = node.background
    tile.tail[lane] = node.tail
    tile.level[lane] = node.level
    tile.clutter[lane] = node.clutter


@step
def wait(tile: Any, trigger: Trigger, at: int, end: int) -> tuple[int, int]:
    """Go on until a window opens. Gives that sample of the run and, as bits, the lanes in which it does."""
    armed_from = load(tile.armed_from, 0)
    armed_until = load(tile.taken, 0)
    overdue_after = load(tile.overdue_after, 0)
    background = load(tile.background, 0)
    tail = load(tile.tail, 0)
    level = load(tile.level, 0)
    opening = 0
    while at < end and not opening:
        # Which lanes are armed, and which overdue, stays the same until `change`.
        armed = (at >= armed_from) & (at < armed_until)
        overdue = armed & (at > overdue_after)
        armed_change = where(overdue, armed_until, minimum(armed_until, overdue_after + 1))
        changes = where(armed, armed_change, armed_from)
        change = least_of(where(changes > at, changes, end))
        if not any_of(armed):
            at = change
            continue
        share = where(armed, spread(trigger.background), 0)
        decay = where(armed, spread(trigger.tail_decay), 1)
        least = where(armed, _least_to_open(level, load(tile.clutter, 0)), np.inf)
        while at < change:
            envelope = load(tile.envelopes, at)
            opening = bits_of(envelope > maximum(maximum(least, tail), _OPEN_OVER_BACKGROUND * background))
            if opening:
                break
            tail *= decay
            background = background * (1 - share) + share * envelope
            if any_of(overdue):
                level = where(overdue, maximum(level * trigger.fade, FLOOR_MV), level)
                least = where(armed, _least_to_open(level, load(tile.clutter, 0)), np.inf)
                # Below the floor the tail has no effect, and some CPUs are slow with numbers near zero.
                tail = where(overdue, maximum(tail, FLOOR_MV), tail)
            at += 1
    store(tile.background, 0, background)
    store(tile.tail, 0, tail)
    store(tile.level, 0, level)
    return at, opening


@step
def disarm(tile: Any, lane: int, node: Any, at: int) -> None:
    """Take back a node that has waited in its lane until this sample of the run."""
    node.since += at - tile.armed_from[lane]
    node.background = tile.background[lane]
    node.tail = tile.tail[lane]
    node.level = tile.level[lane]


@step
def open_window(node: Any) -> None:
    """Begin a window with the present sample."""
    node.age = 0
    node.peak = 0.0
    node.trough = np.inf


@step
def watch(node: Any, trigger: Trigger, envelopes: np.ndarray) -> tuple[int, int]:
    """Follow an open window. Count the samples that belong to it, and say how it ends."""
    lateness = (node.since - node.age - trigger.early) / trigger.rise
    share = _EARLY_SHARE + (_BEAT_SHARE - _EARLY_SHARE) * min(max(lateness, 0.0), 1.0)
    over_background = min(_BEAT_OVER_BACKGROUND * node.background, _SURE_SHARE * node.level)
    height = np.float32(max(share * node.level, over_background))
    most = min(len(envelopes), trigger.window - node.age)
    rising = trigger.rise + 1 - node.age
    peak = node.peak
    trough = node.trough
    first_peak = node.first_peak
    outcome = STILL_OPEN
    taken = 0
    looked_ahead = False
    while taken < most:
        envelope = envelopes[np.uint64(taken)]
        peak = max(peak, envelope)
        trough = min(trough, envelope)
        if taken < rising:
            first_peak = peak
        elif envelope > _RESTART_RATIO * first_peak:
            # What opened the window is dwarfed by what has come since.
            node.clutter += 0.2 * (first_peak - node.clutter)
            outcome = RESTART
            break
        taken += 1
        if peak <= height and envelope < _DIED_AWAY * peak:
            outcome = NO_BEAT
            break
        if peak > height and not looked_ahead:
            # Only a restart can now end the window early. Without one, the extremes are all that matter.
            looked_ahead = True
            risen = min(max(rising, taken), most)
            highest, lowest = _extremes(envelopes[taken:risen], peak, trough)
            its_first_peak = highest if taken <= rising else first_peak
            later, lowest = _extremes(envelopes[risen:most], np.float32(0), lowest)
            if later <= _RESTART_RATIO * its_first_peak:
                peak = max(highest, later)
                trough = lowest
                first_peak = its_first_peak
                taken = most
    if outcome == STILL_OPEN and node.age + taken == trigger.window:
        # A bump that stays too low is no beat, and neither is a steady hum.
        outcome = NO_BEAT
        if peak > height and trough <= _DIED_AWAY * peak:
            outcome = BEAT
    if outcome == NO_BEAT:
        # The tail keeps the same bump from opening the window again.
        node.tail = max(node.tail, 1.3 * envelopes[taken - 1])
    node.peak = peak
    node.trough = trough
    node.first_peak = first_peak
    node.age += taken
    node.since += taken
    return taken, outcome


@step
def accept(node: Any, trigger: Trigger) -> None:
    """Close the window on a beat. The level moves by a bounded step, so an artefact cannot carry it off."""
    if node.since > 2 * trigger.overdue:
        node.found = 1
    else:
        node.found = min(node.found + 1, 1000)
    share = max(_FOLLOW, 1 / (node.found + 1))
    bound = 0.5 if node.found > 4 else 4.0
    level = max(node.level, FLOOR_MV)
    node.level = level * (1 + share * clip(node.peak / level - 1, bound))
    node.tail = _TAIL_SHARE * node.peak
    node.clutter *= _CLUTTER_DECAY
    node.since = node.age
    node.blind = trigger.refractory - node.age
    node.age = CLOSED


@step
def resume(node: Any, trigger: Trigger) -> None:
    """Start again after a gap, at the level that was learnt before it."""
    node.tail = 0.0
    node.blind = max(node.learning, trigger.rise)
    node.since = 0


@step
def _extremes(envelopes: np.ndarray, highest: Single, lowest: Single) -> tuple[Single, Single]:
    for at in range(len(envelopes)):
        highest = max(highest, envelopes[at])
        lowest = min(lowest, envelopes[at])
    return highest, lowest


@step
def _least_to_open(level: Floats, clutter: Floats) -> Floats:
    over_clutter = _OVER_CLUTTER * minimum(clutter, _MOST_CLUTTER * level)
    return maximum(maximum(_OPEN_SHARE * level, over_clutter), FLOOR_MV)
