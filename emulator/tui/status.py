"""The line above every page: the time, whether the clock is kept, and the broker's state."""

from aggregator.snapshot import Snapshot
from emulator.reports import figures
from emulator.tui.lines import Line, Span, fit, joined, length
from emulator.tui.plots import bar

_ROOMY_WIDTH = 110


def status(snapshot: Snapshot, width: int) -> Line:
    """As much as fits, the most urgent first."""
    clock = [Span(figures.elapsed(snapshot.emulated_s), "title")]
    if snapshot.duration_s:
        clock.append(Span(f" of {figures.elapsed(snapshot.duration_s)}", "dim"))
        if width > _ROOMY_WIDTH:
            clock += [Span(" "), *bar(snapshot.emulated_s / snapshot.duration_s, 12, "accent")]
    pace = [_pace(snapshot)]
    broker = _broker(snapshot, width)
    parts = [clock, pace, broker]
    if sum(map(length, parts)) + 6 > width:  # A slow stage must not push the broker's state off the line.
        parts = [clock[:1], pace, broker[:1]]
    if groups := snapshot.groups.values():
        parts.append([Span(f"{sum(group.nodes for group in groups):,} nodes")])
    if snapshot.speed and snapshot.emulated_s:
        parts.append([Span(f"lag {figures.milliseconds(round(snapshot.clock.lag_s * 1e3))}", "dim")])
    if snapshot.metrics_url:
        parts.append([Span(snapshot.metrics_url, "dim")])
    return joined(parts, width)


def _pace(snapshot: Snapshot) -> Span:
    if snapshot.phase != "running":
        return Span(snapshot.phase, "dim")
    if snapshot.paused:
        return Span("‖ paused", "warn")
    if snapshot.speed is None:
        return Span(f"max speed, {figures.pace(snapshot)} on average", "accent")
    mark, ink = {True: ("● ", "good"), False: ("▲ ", "bad"), None: ("", "dim")}[snapshot.clock.kept_real_time]
    return Span(mark + figures.pace(snapshot), ink)


def _broker(snapshot: Snapshot, width: int) -> Line:
    if snapshot.broker == "none":
        return [Span("no broker", "dim")]
    if snapshot.broker_connected:
        name = snapshot.broker
        if width <= _ROOMY_WIDTH:
            name = name.split(" at ")[0]
        return [Span("● broker up", "good"), *fit([Span(f" {name}", "dim")], min(len(name) + 1, width // 3))]
    if snapshot.phase in ("starting", "compiling"):
        return [Span("broker not connected yet", "dim")]
    return [Span("▲ broker DOWN", "bad")]
