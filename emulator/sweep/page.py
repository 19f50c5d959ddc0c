"""A sweep as a page: its answer, the trade-offs, and the table."""

import contextlib
from collections.abc import Callable
from typing import Any

from emulator.reports import figures
from emulator.reports.charts import MOST_SERIES, Chart, Point, Quantity, Series, chart
from emulator.reports.quantities import plain
from emulator.reports.rendering import render
from emulator.sweep import table
from emulator.sweep.results import Results, Row, as_typed
from nodes.core.units import parse_seconds

_TRADE_OFFS = (("latency_ms.total.p99", "power_uw"), ("power_uw", "quality.accuracy"))
_ALONG_A_KEY = ("power_uw", "latency_ms.total.p99", "lost", "quality.accuracy")


def sweep_page(results: Results, command: str) -> str:
    """HTML that needs no other file. `command` repeats the sweep."""
    mood, headline = _verdict(results)
    return render(
        "sweep.html",
        results=results,
        mood=mood,
        headline=headline,
        command=command,
        conclusions=table.conclusions(results),
        footnotes=table.footnotes(results),
        table=table.tabulate(results),
        plots={group: _Plots(results, group).charts() for group in table.shown_groups(results)[:MOST_SERIES]},
    )


def _verdict(results: Results) -> tuple[str, str]:
    if results.error:
        return "bad", "The sweep failed"
    if results.outcome != "done":
        return "mixed", "Interrupted; the results are partial"
    meeting = sum(row.meets for row in results.rows)
    tried = sum(row.outcome == "done" for row in results.rows)
    if not results.judged:
        return "neutral", f"{meeting} setting{'s' * (meeting != 1)} compared"
    if not meeting:
        return "bad", "Fail: no setting meets the expectations"
    return "good", f"Pass: {meeting} of {tried} setting{'s' * (tried != 1)} met the expectations"


class _Plots:
    """Of one group. A line runs along the numeric key that has the most values; the other keys name it."""

    def __init__(self, results: Results, group: str):
        self._results = results
        self._group = group
        self._rows = [row for row in results.rows if row.outcome == "done"]
        self._short = dict(zip(results.keys, table.short_keys(results.keys), strict=True))
        numeric = {key: {_number(row.setting[key]) for row in self._rows} for key in results.keys}
        numeric = {key: values for key, values in numeric.items() if None not in values and len(values) > 1}
        self._along = max(numeric, key=lambda key: len(numeric[key]), default=None)

    def charts(self) -> list[Chart | None]:
        """The trade-offs, and then each figure that changes along the numeric key."""
        charts = [self._trade_off(x, y) for x, y in _TRADE_OFFS if y == "power_uw" or self._changes(y)]
        if self._along:
            charts += [self._against(self._along, y) for y in _ALONG_A_KEY if self._changes(y)]
        return charts

    def _mean(self, row: Row, column: str) -> float | None:
        spread = table.figure(row, self._group, column)
        return spread.mean if spread else None

    def _changes(self, column: str) -> bool:
        """By enough to show in the table."""
        means = (self._mean(row, column) for row in self._rows)
        return len({table.COLUMNS[column].spoken(mean) for mean in means if mean is not None}) > 1

    def _trade_off(self, x: str, y: str) -> Chart | None:
        return self._chart(table.COLUMNS[x], lambda row: self._mean(row, x), y)

    def _against(self, key: str, y: str) -> Chart | None:
        is_time = any(isinstance(row.setting[key], str) for row in self._rows)
        spoken = _spoken_seconds if is_time else plain
        return self._chart(Quantity(self._short[key], spoken, True), lambda row: _number(row.setting[key]), y)

    def _chart(self, across: Quantity, x_of: Callable[[Row], float | None], column: str) -> Chart | None:
        lines: dict[str, list[Point]] = {}
        for row in sorted(self._rows, key=lambda row: _number(row.setting.get(self._along or "")) or 0):
            x = x_of(row)
            y = table.figure(row, self._group, column)
            if x is not None and y:
                point = Point(x, y.mean, row.label, self._style(row), y.least, y.most)
                lines.setdefault(self._line_name(row), []).append(point)
        series = [Series(name, colour, points) for colour, (name, points) in enumerate(lines.items())]
        if len(series) > MOST_SERIES:
            series = [Series("", 0, [point for points in lines.values() for point in points], joined=False)]
        upright = table.COLUMNS[column]
        return chart(f"{upright.title.capitalize()} against {across.title}", across, upright, series)

    def _line_name(self, row: Row) -> str:
        others = {key: value for key, value in row.setting.items() if key != self._along}
        return ", ".join(f"{self._short[key]} {as_typed(value)}" for key, value in others.items())

    def _style(self, row: Row) -> str:
        if self._results.is_chosen(row):
            return "ringed"
        return "dot" if row.meets else "hollow"


def _spoken_seconds(seconds: float) -> str:
    return figures.milliseconds(seconds * 1e3)


def _number(value: Any) -> float | None:
    """A number, or a time in seconds. "1M" is a PHY, not a minute."""
    if type(value) in (int, float):
        return float(value)
    if isinstance(value, str) and value.islower():
        with contextlib.suppress(ValueError):
            return parse_seconds(value)
    return None
