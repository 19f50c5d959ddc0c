"""From a column of times to a sample rate, evenly spaced values and gaps."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nodes.core.errors import InputError
from nodes.signals.formats.base import Channel, Samples
from nodes.signals.measures import SECONDS
from nodes.signals.recording import ReadOptions, check_size, missing

CLOCK_TIME = "h:m:s"
"""The unit of a column of dates or times of day, which has been turned into seconds."""
TIME_NAME = re.compile(r"time|zeit|temps|tiempo|elapsed|epoch|date|datum|^ts?$", re.IGNORECASE)
_COUNTER_NAME = re.compile(
    r"(sample|frame|row)s?[\W_]*(#|no|nr|number|index)?|index|idx|seq|nr?|#|id", re.IGNORECASE
)

_LIKELY_HZ = (10, 5000)
"""Less than a factor of 1000 wide, so that at most one unit of time fits a column without one."""
_GAP_TICKS = 3.5
"""A longer step is a gap. Across a shorter one, where a sample or two were dropped, values are interpolated."""
_CHUNK = 1 << 20
_DAY_S = 86_400


class Timestamps(NamedTuple):
    """A column of times. Its unit is empty if its heading gives none."""

    column: int
    name: str
    unit: str


def split_columns(
    headings: Sequence[Channel], starts: Sequence[np.ndarray]
) -> tuple[Timestamps | None, list[int]]:
    """The best column of times and the columns that are signals, from each one's heading and first values."""
    clocks = []
    signals = []
    for column, ((name, unit), start) in enumerate(zip(headings, starts, strict=True)):
        steps = np.diff(start[np.isfinite(start)])
        rising = (steps >= 0).all() and (steps > 0).sum() >= max(len(steps) / 10, 3)
        timed = unit in SECONDS or unit == CLOCK_TIME or (not unit and TIME_NAME.search(name))
        if timed or (rising and not name and len(headings) > 1):
            rank = (not rising, unit not in SECONDS, bool((steps == 1).all()), unit == CLOCK_TIME)
            clocks.append((rank, Timestamps(column, name or f"column {column + 1}", unit)))
        elif not (_COUNTER_NAME.fullmatch(name) and (steps >= 0).mean() > 0.95):
            signals.append(column)
    if not clocks:
        return None, signals
    _, best = min(clocks)
    return best, signals


def evenly_spaced(
    path: Path,
    values: np.ndarray,
    times: np.ndarray,
    clock: Timestamps,
    options: ReadOptions,
    stated_hz: float | None,
) -> Samples:
    """The values on an even grid. `times` is overwritten; `stated_hz` is a rate that the file gives in words."""
    if not (timed := np.isfinite(times)).all():
        values = values[timed]
        times = times[timed]
    _check_order(path, times, clock)
    steps = np.diff(times[:_CHUNK])
    if not (steps > 0).any():
        return Samples(values, stated_hz, "the file")
    # A tick is the usual step: one sample, or more where times are rounded coarsely.
    tick = float(np.percentile(steps[steps > 0], 90, method="lower"))
    period, starts = _period_and_runs(times, tick)
    unit = options.time_unit or clock.unit or _only_likely_unit(period)
    if not unit and stated_hz is None:
        raise InputError(
            f"{path}: its times ({clock.name}) have no unit, and steps of {period:.4g} do not tell it; "
            f"if they count samples, {missing('rate', '250Hz')}; else give their unit likewise, as time_unit"
        )
    if unit:
        rate_hz = 1 / (period * SECONDS.get(unit, 1.0))
        origin = f"the times ({clock.name}, in {unit})"
    else:
        rate_hz = stated_hz or 0.0
        origin = f"the times ({clock.name}) and the rate that the file states"
    # A stated or whole rate is preferred if it drifts from the times by less than half a tick in all.
    span = times[-1] - times[0]
    for exact_hz in (stated_hz, round(rate_hz)):
        if exact_hz and abs(exact_hz / rate_hz - 1) * span < tick / 2:
            period = period * rate_hz / exact_hz
            rate_hz = float(exact_hz)
            break
    length = round(span / period) + 1
    if length > 2 * len(times) and len(starts) > 2 + len(times) / rate_hz:
        raise InputError(
            f"{path}: its times ({clock.name}) come in bursts, as when packets are stamped on arrival, "
            f"so they do not tell the sample rate; {missing('rate', '250Hz')}"
        )
    if len(starts) == 1 and _is_even(times, period, tick):
        return Samples(values, rate_hz, origin)
    check_size(length * values.shape[1], f"{path}, with the gaps in its times,")
    grid, uneven = _on_grid(values, times, starts, length, period, tick)
    if uneven:
        return Samples(grid, rate_hz, origin, ("uneven times were interpolated",))
    return Samples(grid, rate_hz, origin)


def _only_likely_unit(period: float) -> str:
    if abs(period - 1) < 1e-3:  # milliseconds at 1 kHz, or a count of samples at any rate
        return ""
    lowest_hz, highest_hz = _LIKELY_HZ
    for unit in ("s", "ms", "us", "ns"):
        if lowest_hz <= 1 / (period * SECONDS[unit]) <= highest_hz:
            return unit
    return ""


def _check_order(path: Path, times: np.ndarray, clock: Timestamps) -> None:
    for row in np.flatnonzero(times[1:] < times[:-1]) + 1:
        past_midnight = clock.unit == CLOCK_TIME and _DAY_S / 2 < times[row - 1] - times[row] < _DAY_S
        if not past_midnight:
            raise InputError(
                f"{path}: its times ({clock.name}) go backwards at sample {row + 1:,}. Put the rows in order; "
                f"or, if they are evenly spaced whatever their times, {missing('rate', '250Hz')}"
            )
        times[row:] += _DAY_S


def _period_and_runs(times: np.ndarray, tick: float) -> tuple[float, list[int]]:
    """The mean step where no sample was dropped, and the row on which each run between gaps starts."""
    total = 0.0
    count = 0
    starts = [0]
    for first in range(0, len(times), _CHUNK):
        steps = np.diff(times[first : first + _CHUNK + 1])
        usual = steps[steps <= 1.6 * tick]
        total += usual.sum()
        count += len(usual)
        starts += (np.flatnonzero(steps > _GAP_TICKS * tick) + first + 1).tolist()
    return float(total / count), starts


def _is_even(times: np.ndarray, period: float, tick: float) -> bool:
    """Whether rounding or jitter explains all that sets these times off an even grid."""
    for first in range(0, len(times), _CHUNK):
        part = times[first : first + _CHUNK]
        off_grid = part - times[0] - np.arange(first, first + len(part)) * period
        if abs(off_grid).max() > 0.99 * tick:
            return False
    return True


def _on_grid(
    values: np.ndarray, times: np.ndarray, starts: list[int], length: int, period: float, tick: float
) -> tuple[np.ndarray, bool]:
    grid = np.full((length, values.shape[1]), np.nan, dtype=np.float32)
    uneven = False
    for start, end in zip(starts, [*starts[1:], len(times)], strict=True):
        if _is_even(times[start:end], period, tick):
            place = grid[round((times[start] - times[0]) / period) :][: end - start]
            place[:] = values[start : start + len(place)]
            continue
        uneven = True
        for first in range(start, end, _CHUNK):
            rows = slice(first, min(first + _CHUNK + 1, end))
            # Rows that share a time are spread out up to the next time.
            distinct, at = np.unique((times[rows] - times[0]) / period, return_index=True)
            places = np.interp(np.arange(rows.stop - first), at, distinct)
            wanted = np.arange(round(places[0]), min(round(places[-1]) + 1, length))
            for column in range(values.shape[1]):
                grid[wanted, column] = np.interp(wanted, places, values[rows, column])
    return grid, uneven
