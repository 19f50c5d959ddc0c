"""Plots of the recent past."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from emulator.reports import figures
from emulator.tui.lines import Block, Span, beside, rule, shares
from emulator.tui.plots import Curve, plot
from emulator.tui.recent import Point

_SHORTEST_S = 20.0


def bit_rate(bits_per_s: float | None) -> str:
    """With an SI prefix. Rounding never turns a little into none."""
    if bits_per_s and bits_per_s < 0.01:
        return "<0.01 b/s"
    return figures.scaled(bits_per_s and round(bits_per_s, 2), "b/s", smallest=0)


def message_rate(per_s: float | None) -> str:
    """With an SI prefix and no unit."""
    return figures.scaled(per_s and round(per_s, 2), "", smallest=0)


class Plot(NamedTuple):
    """Figures of a `Point` on one scale."""

    title: str
    label: Callable[[float], str]
    curves: list[tuple[str, str, str]]  # the figure, its legend and its ink; the last is on top


def _percentiles(title: str, prefix: str) -> Plot:
    return Plot(
        title, figures.milliseconds, [(f"{prefix}p50", "p50", "dim"), (f"{prefix}p99", "p99", "violet")]
    )


MESSAGES = Plot("messages/s", message_rate, [("published", "", "accent")])
ON_AIR = Plot("on air", bit_rate, [("on_air", "", "teal")])
POWER = Plot("power", figures.watts, [("power", "", "amber")])
LATENCY = {"total": _percentiles("latency", "total "), "ack": _percentiles("ack", "ack ")}
CONNECTIONS = Plot("connections", message_rate, [("wanted", "wanted", "dim"), ("up", "up", "good")])
ANSWERS = Plot("msg/s", message_rate, [("acknowledged", "acked", "good"), ("refused", "refused", "bad")])
BACKLOG = Plot("backlog", message_rate, [("backlog", "", "amber")])
WATCH_LATENCY = _percentiles("latency", "")
WATCH_ANSWERS = Plot(
    "msg/s", message_rate, [("answered", "answered", "good"), ("unanswered", "unanswered", "bad")]
)


def history(name: str, points: Sequence[Point], what: Plot, width: int, height: int) -> Block:
    """One plot, under a heading that starts with `name`."""
    times = np.array([point.emulated_s for point in points])
    span_s = _SHORTEST_S
    if points:
        span_s = max(times[-1] - times[0], _SHORTEST_S)
    at = 1 - (times[-1:] - times) / span_s
    curves = [
        Curve(at, np.array([point.value(figure) for point in points]), ink) for figure, _, ink in what.curves
    ]
    title = [Span(f"{name} " if name else "", "title"), Span(what.title)]
    title += [Span(f" {legend}", ink) for _, legend, ink in what.curves if legend]
    heading = rule(title, width, f"last {figures.elapsed(span_s)}")
    return [heading, *plot(curves, width, height - 1, what.label)]


def histories(name: str, points: Sequence[Point], plots: Sequence[Plot], width: int, height: int) -> Block:
    """Plots side by side. The first bears the name."""
    widths = shares(width, *[1] * len(plots))
    blocks = [
        history("" if index else name, points, what, widths[index], height)
        for index, what in enumerate(plots)
    ]
    return beside(blocks, widths)
