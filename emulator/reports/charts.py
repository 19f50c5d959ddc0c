"""Where the marks of a chart go. `templates/charts.html` draws them as SVG."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

WIDTH = 400
HEIGHT = 230
LEFT = 64
RIGHT = 378
TOP = 12
BOTTOM = 190
MOST_SERIES = 10
"""As many as there are colours."""

_TICKS = 5
_DECADES_FOR_LOG = 1.3
_CLOCK_STEPS_S = (15, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 14400, 21600, 43200, 86400)


class Quantity(NamedTuple):
    """What an axis measures, and how its values are spoken."""

    title: str
    spoken: Callable[[float], str]
    may_be_log: bool = False
    is_clock: bool = False


class Point(NamedTuple):
    """One mark. Its note shows under the pointer."""

    x: float
    y: float
    note: str = ""
    style: str = "dot"  # dot, hollow, ringed or none
    low: float | None = None  # the spread of y
    high: float | None = None


class Series(NamedTuple):
    """Points of one colour."""

    name: str
    colour: int
    points: list[Point]
    joined: bool = True


class Axis(NamedTuple):
    """`place` turns a value into a coordinate of the picture."""

    title: str
    ticks: list[tuple[float, str]]
    place: Callable[[float], float]


class Chart(NamedTuple):
    """All that the template needs to draw one figure."""

    title: str
    x: Axis
    y: Axis
    series: list[Series]


def chart(title: str, x: Quantity, y: Quantity, series: Sequence[Series]) -> Chart | None:
    """None when there is nothing to draw."""
    drawn = [each for each in series if each.points][:MOST_SERIES]
    points = [point for each in drawn for point in each.points]
    if not points:
        return None
    heights = [value for point in points for value in (point.y, point.low, point.high) if value is not None]
    across = axis(x, [point.x for point in points], LEFT, RIGHT)
    up = axis(y, heights, BOTTOM, TOP)
    return Chart(title, across, up, drawn)


def axis(quantity: Quantity, values: Sequence[float], start: float, end: float) -> Axis:
    """Logarithmic where that is allowed and the values lie far apart; otherwise it includes zero."""
    least = min(values)
    most = max(values)
    smallest = min((value for value in values if value > 0), default=0)
    scale: Callable[[float], float] = float
    title = quantity.title
    far_apart = smallest > 0 and math.log10(most / smallest) > _DECADES_FOR_LOG
    if quantity.may_be_log and least >= 0 and far_apart:
        ticks = _log_ticks(smallest, most)
        title += " (log scale)"
        below = ticks[0] ** 2 / ticks[1]  # Zero is drawn one tick below the rest.
        if least == 0:
            ticks = [0, *ticks]
        scale = lambda value: math.log10(value or below)  # noqa: E731
    else:
        ticks = _even_ticks(min(least, 0), max(most, 0), quantity.is_clock)
    first = scale(ticks[0])
    last = most if quantity.is_clock else scale(ticks[-1])

    def place(value: float) -> float:
        return round(start + (scale(value) - first) / (last - first) * (end - start), 1)

    shown = [tick for tick in ticks if scale(tick) <= last + 1e-9]
    return Axis(title, [(place(tick), quantity.spoken(tick) if tick else "0") for tick in shown], place)


def _even_ticks(least: float, most: float, is_clock: bool) -> list[float]:
    rough = (most - least or 1) / _TICKS
    if is_clock and _CLOCK_STEPS_S[0] / 1.5 < rough <= _CLOCK_STEPS_S[-1]:
        step = float(next(step for step in _CLOCK_STEPS_S if step >= rough))
    else:
        decade = 10.0 ** math.floor(math.log10(rough))
        step = next(step * decade for step in (1, 2, 5, 10) if step * decade >= rough * (1 - 1e-9))
    first = math.floor(least / step + 1e-9)
    last = max(math.ceil(most / step - 1e-9), first + 1)
    return [index * step for index in range(first, last + 1)]


def _log_ticks(least: float, most: float) -> list[float]:
    first = math.floor(math.log10(least))
    last = math.ceil(math.log10(most))
    stride = math.ceil((last - first) / _TICKS)
    powers = itertools.takewhile(lambda power: power < last + stride, itertools.count(first, stride))
    return [10.0**power for power in powers]
