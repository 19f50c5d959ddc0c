"""An ECG node's summary: its heart rate, and the intervals between its beats.

The rate is 60 s over the mean of the intervals that ended in the last ten seconds, or since the last summary
if that is longer ago. On MIT-BIH's DS1 that came closer to the labels than their median, a count of beats,
or the mean of the last eight.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nodes.core.jit import kernel, step
from nodes.ecg.converter import BRIDGED_S
from nodes.parts.converter import LEAD_OFF, Readings
from nodes.parts.gaps import Gaps
from nodes.parts.offers import UNKNOWN, Column, Lists, Offer, Series
from nodes.parts.outputs import Output
from nodes.parts.summaries import NEVER, Sensed, Ticks

HEART_RATE = "heart_rate_bpm"
SHORTEST_WINDOW_S = 10.0
"""The length of a resting ECG, from which a clinic reads the rate."""
_SHORTEST_RR_S = 0.2  # The trigger is blind for longer.
_LONGEST_RR_S = 6.0  # Assumption: after so long without a beat, a node has lost the rhythm.
_LEAST_INTERVALS = 3  # Assumption: to give a first rate from.
_MOST_INTERVALS = 255

HEART_RATE_BPM = Output("bpm", 0, 60 / _SHORTEST_RR_S, 1)
_RR_MS = Output("ms", 0, _LONGEST_RR_S * 1000, 1)

_HEART = np.dtype(
    [(name, "i8") for name in ("beat", "noted", "usable", "unsent", "timed", "period_sum", "period_count")]
)
"""`beat` is the latest one's sample. `noted` counts all that went into the node's ring, `usable` those since
it found the rhythm, and `unsent` those since its last summary. `timed` counts the intervals among the usable.
The period's sum and count are of the intervals that are both usable and unsent."""


class _Rules(NamedTuple):
    """Times are in samples."""

    rate_hz: float
    window: int  # 0 where the rate is that of the whole period
    longest: int


def summary_values(every_s: float) -> dict[str, Offer]:
    """The list of intervals has room for the fastest heart, up to a limit."""
    return {HEART_RATE: HEART_RATE_BPM, "rr_ms": Series(_RR_MS, _room_for(every_s))}


def _room_for(time_s: float) -> int:
    return min(math.ceil(time_s / _SHORTEST_RR_S) + 1, _MOST_INTERVALS)


class HeartRates:
    """The `Summariser` of ECG nodes."""

    def __init__(self, signal: np.ndarray, nodes: int, rate_hz: float, every_s: float):
        window = 0
        if every_s <= SHORTEST_WINDOW_S:
            window = round(SHORTEST_WINDOW_S * rate_hz)
        self._rules = _Rules(float(rate_hz), window, int(_LONGEST_RR_S * rate_hz))
        self._most = _room_for(every_s)
        self._gaps = Gaps(signal, nodes, round(BRIDGED_S * rate_hz))
        self._hearts = np.zeros(nodes, dtype=_HEART)
        self._hearts["beat"] = NEVER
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
                _lose_rhythm(hearts[row])
            else:
                _note_beat(rules, hearts[row], rings, row, readings.anchor[reading], missed[reading])
            reading += 1
        else:
            row = ticks.row[tick]
            heart = hearts[row]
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
    heart.beat = NEVER
    heart.usable = heart.timed = heart.period_sum = heart.period_count = 0


@step
def _note_beat(rules: _Rules, heart: Any, rings: np.ndarray, row: int, beat: int, missed: int) -> None:
    elapsed = beat - heart.beat
    if elapsed > rules.longest:
        _lose_rhythm(heart)
    else:
        if missed < heart.beat:
            heart.timed += 1
            heart.period_sum += elapsed
            heart.period_count += 1
        else:
            elapsed = -elapsed
        rings[row, heart.noted & (rings.shape[1] - 1)] = elapsed
        heart.noted += 1
        heart.usable += 1
        heart.unsent += 1
    heart.beat = beat


@step
def _recall(heart: Any, rings: np.ndarray, row: int, back: int) -> int:
    """The ring's newest entry, or one so many before it."""
    return rings[row, (heart.noted - 1 - back) & (rings.shape[1] - 1)]


@step
def _rate(rules: _Rules, heart: Any, rings: np.ndarray, row: int, now: int) -> int:
    if heart.timed < _LEAST_INTERVALS or now - heart.beat > rules.longest:
        return UNKNOWN
    total = heart.period_sum
    count = heart.period_count
    if rules.window:
        total = count = 0
        age = now - heart.beat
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
    return int(min(60 * rules.rate_hz * count / total, 60 / _SHORTEST_RR_S) + 0.5)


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
