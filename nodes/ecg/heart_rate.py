"""An ECG node's summary: its heart rate, and the intervals between its beats.

The rate is 60 s over the mean of the intervals that ended in the last ten seconds, or since the last summary
if that is longer ago. On MIT-BIH's DS1 that came closer to the labels than their median, a count of beats,
or the mean of the last eight.

Two kinds of trigger are not taken for beats: one that follows a beat too closely for any heart, and an oddly
shaped one that splits an interval in two short ones, as a paced beat's T wave does. The limits were set on DS1
and on the four paced records, which are in neither split.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nodes.core.jit import kernel, step
from nodes.ecg.converter import BRIDGED_S
from nodes.parts.converter import LEAD_OFF, Readings
from nodes.parts.gaps import Gaps
from nodes.parts.offers import UNKNOWN, Column, Lists, Offer, Series
from nodes.parts.outputs import Output
from nodes.parts.summaries import NEVER, Sensed, Ticks

if TYPE_CHECKING:
    from nodes.ecg.design import EcgDesign

HEART_RATE = "heart_rate_bpm"
SHORTEST_WINDOW_S = 10.0
"""The length of a resting ECG, from which a clinic reads the rate."""
_SHORTEST_RR_S = 0.25
_T_WAVE_WITHIN_S = 0.47  # of its beat
_NEXT_BEAT_WITHIN_S = 0.5  # of a T wave
_T_WAVE_ODDER_BY = 1.25  # than both those beats, in its features' distance from the wearer's usual ones
_LONGEST_RR_S = 6.0  # Assumption: after so long without a beat, a node has lost the rhythm.
_LEAST_INTERVALS = 3  # Assumption: to give a first rate from.
_MOST_INTERVALS = 255

HEART_RATE_BPM = Output("bpm", 0, 60 / _SHORTEST_RR_S, 1)
_RR_MS = Output("ms", 0, _LONGEST_RR_S * 1000, 1)

_TRIGGER = np.dtype([("at", "i8"), ("missed", "i8"), ("oddness", "i8")])
"""A trigger's sample, the last that the node had missed by then, and its distance from the usual beat."""
_COUNTS = ("noted", "usable", "unsent", "timed", "period_sum", "period_count")
_HEART = np.dtype([("beat", _TRIGGER), ("doubt", _TRIGGER), *((name, "i8") for name in _COUNTS)])
"""`beat` is the latest, and `doubt` a trigger after it that may yet prove a T wave.
`noted` counts all that went into the node's ring, `usable` those since it found the rhythm, and `unsent` those
since its last summary. `timed` counts the intervals among the usable.
The period's sum and count are of the intervals that are both usable and unsent."""


class _Rules(NamedTuple):
    """Times are in samples."""

    rate_hz: float
    window: int  # 0 where the rate is that of the whole period
    shortest: int
    longest: int
    t_wave_within: int
    next_beat_within: int
    delay: int  # from a trigger to its reading
    distances: int  # how many of a reading's codes are distances from the usual beat


def summary_values(every_s: float) -> dict[str, Offer]:
    """The list of intervals has room for the fastest heart, up to a limit."""
    return {HEART_RATE: HEART_RATE_BPM, "rr_ms": Series(_RR_MS, _room_for(every_s))}


def _room_for(time_s: float) -> int:
    """A beat that was in doubt comes late."""
    return min(math.ceil((time_s + _NEXT_BEAT_WITHIN_S) / _SHORTEST_RR_S) + 1, _MOST_INTERVALS)


class HeartRates:
    """The `Summariser` of ECG nodes."""

    def __init__(self, design: "EcgDesign", signal: np.ndarray, nodes: int, every_s: float):
        rate_hz = design.rate_hz
        window = 0
        if every_s <= SHORTEST_WINDOW_S:
            window = round(SHORTEST_WINDOW_S * rate_hz)
        self._rules = _Rules(
            rate_hz=float(rate_hz),
            window=window,
            shortest=math.ceil(_SHORTEST_RR_S * rate_hz),
            longest=int(_LONGEST_RR_S * rate_hz),
            t_wave_within=round(_T_WAVE_WITHIN_S * rate_hz),
            next_beat_within=round(_NEXT_BEAT_WITHIN_S * rate_hz),
            delay=design.delay_samples,
            distances=len(design.features) if design.baseline else 0,
        )
        self._most = _room_for(every_s)
        self._gaps = Gaps(signal, nodes, round(BRIDGED_S * rate_hz))
        self._hearts = np.zeros(nodes, dtype=_HEART)
        self._hearts["beat"]["at"] = NEVER
        self._hearts["doubt"]["at"] = NEVER
        # The times between beats. One that is no interval, since a gap may have hidden a beat, is negative.
        ring_size = 1 << _room_for(max(every_s, SHORTEST_WINDOW_S)).bit_length()
        self._rings = np.zeros((nodes, ring_size), dtype=np.int16)

    def summarise(self, sensed: Sensed, ticks: Ticks) -> dict[str, Column]:
        """See `Summariser`."""
        readings = sensed.readings
        self._gaps.advance(sensed.spans)
        missed = self._gaps.last_missed(readings.row, readings.sample)
        count = len(ticks.row)
        rates = np.empty(count, dtype=np.int64)
        intervals = Lists(np.zeros((count, self._most), dtype=np.int64), np.empty(count, dtype=np.int64))
        _run(self._rules, self._hearts, self._rings, readings, missed, ticks, rates, intervals)
        return {HEART_RATE: rates, "rr_ms": intervals}


@kernel
def _run(
    rules: _Rules,
    hearts: np.ndarray,
    rings: np.ndarray,
    readings: Readings,
    missed: np.ndarray,
    ticks: Ticks,
    rates: np.ndarray,
    intervals: Lists,
) -> None:
    """Take each node's readings and ticks in order of time."""
    reading = tick = 0
    while reading < len(readings.row) or tick < len(ticks.row):
        if _reading_is_next(readings, reading, ticks, tick):
            row = readings.row[reading]
            if readings.mode[reading] == LEAD_OFF:
                _believe(rules, hearts[row], rings, row)
                _lose_rhythm(hearts[row])
            else:
                oddness = 0
                for feature in range(rules.distances):
                    oddness += readings.codes[reading, feature]
                _judge(rules, hearts[row], rings, row, readings.anchor[reading], missed[reading], oddness)
            reading += 1
        else:
            row = ticks.row[tick]
            heart = hearts[row]
            if ticks.sample[tick] - rules.delay - heart.doubt.at >= rules.next_beat_within:
                _believe(rules, heart, rings, row)
            rates[tick] = _rate(rules, heart, rings, row, ticks.sample[tick])
            count = _list_unsent(rules, heart, rings, row, intervals.items, tick)
            if not count and rates[tick] == UNKNOWN:
                count = UNKNOWN
            intervals.counts[tick] = count
            heart.unsent = heart.period_sum = heart.period_count = 0
            tick += 1


@step
def _reading_is_next(readings: Readings, reading: int, ticks: Ticks, tick: int) -> bool:
    if reading == len(readings.row) or tick == len(ticks.row):
        return tick == len(ticks.row)
    if readings.row[reading] != ticks.row[tick]:
        return readings.row[reading] < ticks.row[tick]
    return readings.sample[reading] <= ticks.sample[tick]


@step
def _lose_rhythm(heart: Any) -> None:
    heart.beat.at = NEVER
    heart.usable = heart.timed = heart.period_sum = heart.period_count = 0


@step
def _judge(
    rules: _Rules, heart: Any, rings: np.ndarray, row: int, at: int, missed: int, oddness: int
) -> None:
    """Settle the trigger in doubt, if there is one. Then take this one as a beat, or doubt it in turn."""
    doubt = heart.doubt
    if at - max(heart.beat.at, doubt.at) < rules.shortest:
        return
    was_t_wave = at - doubt.at < rules.next_beat_within and doubt.oddness > _T_WAVE_ODDER_BY * oddness
    if not was_t_wave:
        _believe(rules, heart, rings, row)
    doubt.at = at
    doubt.missed = missed
    doubt.oddness = oddness
    if at - heart.beat.at >= rules.t_wave_within or oddness <= _T_WAVE_ODDER_BY * heart.beat.oddness:
        _believe(rules, heart, rings, row)


@step
def _believe(rules: _Rules, heart: Any, rings: np.ndarray, row: int) -> None:
    """Take the trigger in doubt, if there is one, as a beat."""
    doubt = heart.doubt
    if doubt.at == NEVER:
        return
    elapsed = doubt.at - heart.beat.at
    if elapsed > rules.longest:
        _lose_rhythm(heart)
    else:
        if doubt.missed < heart.beat.at:
            heart.timed += 1
            heart.period_sum += elapsed
            heart.period_count += 1
        else:
            elapsed = -elapsed
        rings[row, heart.noted & (rings.shape[1] - 1)] = elapsed
        heart.noted += 1
        heart.usable += 1
        heart.unsent += 1
    heart.beat.at = doubt.at
    heart.beat.oddness = doubt.oddness
    doubt.at = NEVER


@step
def _recall(heart: Any, rings: np.ndarray, row: int, back: int) -> int:
    """The ring's newest entry, or one so many before it."""
    return rings[row, (heart.noted - 1 - back) & (rings.shape[1] - 1)]


@step
def _rate(rules: _Rules, heart: Any, rings: np.ndarray, row: int, now: int) -> int:
    if heart.timed < _LEAST_INTERVALS or now - heart.beat.at > rules.longest:
        return UNKNOWN
    total = heart.period_sum
    count = heart.period_count
    if rules.window:
        total = count = 0
        age = now - heart.beat.at
        for back in range(min(heart.usable, rings.shape[1])):
            if age >= rules.window:
                break
            elapsed = _recall(heart, rings, row, back)
            age += abs(elapsed)
            if elapsed > 0:
                total += elapsed
                count += 1
    if not total:
        return UNKNOWN
    return int(60 * rules.rate_hz * count / total + 0.5)


@step
def _list_unsent(
    rules: _Rules, heart: Any, rings: np.ndarray, row: int, lists_ms: np.ndarray, tick: int
) -> int:
    """Write the intervals since the last summary, oldest first, and count them. If too many, the newest."""
    count = 0
    for back in range(min(heart.unsent, lists_ms.shape[1]) - 1, -1, -1):
        elapsed = _recall(heart, rings, row, back)
        if elapsed > 0:
            lists_ms[tick, count] = int(elapsed * 1000 / rules.rate_hz + 0.5)
            count += 1
    return count
