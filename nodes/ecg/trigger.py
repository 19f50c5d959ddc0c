"""A causal beat trigger: band-pass, rectifier, smoothing, and a comparator with a moving threshold.

The outline is Pan and Tompkins' (IEEE Trans. Biomed. Eng., 1985). An analog node cannot look back, so
there is no search-back. Instead the window opens on the rising edge of anything that could be a QRS
complex, and counts as a beat only if the peak that follows is high enough.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nodes.analog import clip, smoothing
from nodes.jit import step

WINDOW_S = 64 / 360
CLOSED = -1
STILL_OPEN, RESTART, NO_BEAT, BEAT = range(4)

FLOOR_MV = 0.003
"""The least envelope that can be a beat: about a QRS complex of 20 µV."""
# Set on MIT-BIH's DS1. Shares are of a beat's usual peak.
_CENTRE_HZ, _Q, _SMOOTH_HZ = 14.0, 1.0, 9.0
_OPEN_SHARE, _BEAT_SHARE, _EARLY_SHARE, _TAIL_SHARE = 0.3, 0.3, 0.55, 0.53
_OPEN_OVER_BACKGROUND, _BEAT_OVER_BACKGROUND = 2.0, 3.7
_OVER_CLUTTER, _MOST_CLUTTER, _CLUTTER_DECAY = 1.3, 0.45, 0.97
_SURE_SHARE = 0.8
_RESTART_RATIO = 1.12
_FOLLOW = 0.08

TRIGGER = [
    *(
        (name, "f8")
        for name in ("band_1", "band_2", "envelope", "background", "tail", "level", "peak", "trough")
    ),
    ("since", "i8"),
    *((name, "f4") for name in ("clutter", "first_peak")),
    *((name, "i4") for name in ("age", "blind", "learning", "found")),
]
"""`level` is the usual peak of a beat, `clutter` that of a tall P wave, and `tail` keeps a T wave out.
`age` counts the open window's samples so far, and `since` those from the last beat's first."""


class Trigger(NamedTuple):
    """Coefficients and times, in samples at the node's rate."""

    band: tuple[float, float, float]
    smooth: float
    background: float
    tail_decay: float
    fade: float
    window: int
    rise: int  # by when a QRS complex has peaked
    refractory: int
    early: int  # until when a T wave may come
    overdue: int  # from when the level fades, for want of a beat
    learning: int  # at the start, spent finding the level


def trigger_at(rate_hz: float) -> Trigger:
    angle = 2 * math.pi * _CENTRE_HZ / rate_hz
    width = math.sin(angle) / (2 * _Q)
    return Trigger(
        band=(width / (1 + width), -2 * math.cos(angle) / (1 + width), (1 - width) / (1 + width)),
        smooth=smoothing(_SMOOTH_HZ, rate_hz),
        background=1 / (0.7 * rate_hz),
        tail_decay=math.exp(-1 / (0.15 * rate_hz)),
        fade=math.exp(-1 / (1.5 * rate_hz)),
        window=round(WINDOW_S * rate_hz),
        rise=round(0.089 * rate_hz),
        refractory=round(0.22 * rate_hz),
        early=round(0.32 * rate_hz),
        overdue=round(1.6 * rate_hz),
        learning=round(1.2 * rate_hz),
    )


@step
def listen(trigger: Trigger, state: tuple[float, float, float], sample: float) -> tuple[float, float, float]:
    """One sample through the band-pass (a biquad), the rectifier and the smoothing."""
    (gain, first, second), (band_1, band_2, envelope) = trigger.band, state
    direct = gain * sample
    passed = direct + band_1
    envelope = envelope * (1 - trigger.smooth) + trigger.smooth * abs(passed)
    # This is band_2 − first × passed, in an order that makes the next sample wait for two operations only.
    return band_2 - first * direct - first * band_1, -direct - second * passed, envelope


@step
def wait(node: Any, trigger: Trigger, envelopes: np.ndarray) -> int:
    """Count the samples that pass before the window opens."""
    blind = min(node.blind, len(envelopes))
    for at in range(min(node.learning, blind)):
        node.level = max(node.level, envelopes[at])
    node.learning = max(node.learning - blind, 0)
    node.blind -= blind
    tail, background, level, clutter = node.tail, node.background, node.level, node.clutter
    overdue, passed = trigger.overdue - node.since, len(envelopes)
    least = _least_to_open(level, clutter)
    for at in range(blind, len(envelopes)):
        envelope = envelopes[at]
        if envelope > least and envelope > max(tail, _OPEN_OVER_BACKGROUND * background):
            passed = at
            break
        tail *= trigger.tail_decay
        background = background * (1 - trigger.background) + trigger.background * envelope
        if at > overdue:
            level = max(level * trigger.fade, FLOOR_MV)
            least = _least_to_open(level, clutter)
    node.tail, node.background, node.level = tail, background, level
    node.since += passed
    return passed


@step
def open_window(node: Any) -> None:
    node.age, node.peak, node.trough = 0, 0.0, np.inf


@step
def watch(node: Any, trigger: Trigger, envelopes: np.ndarray) -> tuple[int, int]:
    """Follow an open window. Count the samples that belong to it, and say how it ends."""
    lateness = (node.since - node.age - trigger.early) / trigger.rise
    share = _EARLY_SHARE + (_BEAT_SHARE - _EARLY_SHARE) * min(max(lateness, 0.0), 1.0)
    height = max(share * node.level, min(_BEAT_OVER_BACKGROUND * node.background, _SURE_SHARE * node.level))
    peak, trough, first_peak, age = node.peak, node.trough, node.first_peak, node.age
    taken = min(len(envelopes), trigger.window - age)
    outcome = BEAT if age + taken == trigger.window else STILL_OPEN
    for at in range(taken):
        envelope = envelopes[at]
        peak, trough = max(peak, envelope), min(trough, envelope)
        if age + at <= trigger.rise:
            first_peak = np.float32(peak)
        elif envelope > _RESTART_RATIO * first_peak:
            # What opened the window is dwarfed by what has come since.
            node.clutter += 0.2 * (first_peak - node.clutter)
            taken, outcome = at, RESTART
            break
        # A bump that dies away too low is no beat, and neither is a steady hum.
        last = age + at == trigger.window - 1
        if (peak <= height and (last or envelope < 0.7 * peak)) or (last and trough > 0.7 * peak):
            # The tail keeps the same bump from opening the window again.
            node.tail = max(node.tail, 1.3 * envelope)
            taken, outcome = at + 1, NO_BEAT
            break
    node.peak, node.trough, node.first_peak = peak, trough, first_peak
    node.age += taken
    node.since += taken
    return taken, outcome


@step
def accept(node: Any, trigger: Trigger) -> None:
    """Close the window on a beat. The level moves by a bounded step, so an artefact cannot carry it off."""
    node.found = 1 if node.since > 2 * trigger.overdue else min(node.found + 1, 1000)
    share = max(_FOLLOW, 1 / (node.found + 1))
    bound = 0.5 if node.found > 4 else 4.0
    level = max(node.level, FLOOR_MV)
    node.level = level * (1 + share * clip(node.peak / level - 1, bound))
    node.tail = _TAIL_SHARE * node.peak
    node.clutter *= _CLUTTER_DECAY
    node.since, node.blind, node.age = node.age, trigger.refractory - node.age, CLOSED


@step
def resume(node: Any, trigger: Trigger) -> None:
    """Start again after a gap, at the level that was learnt before it."""
    node.band_1 = node.band_2 = node.envelope = node.tail = 0.0
    node.blind = max(node.learning, trigger.rise)
    node.since = 0


@step
def _least_to_open(level: float, clutter: float) -> float:
    over_clutter = _OVER_CLUTTER * min(clutter, _MOST_CLUTTER * level)
    return max(FLOOR_MV, _OPEN_SHARE * level, over_clutter)
