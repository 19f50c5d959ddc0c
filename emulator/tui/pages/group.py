"""The panels that describe one group."""

from collections.abc import Callable

import numpy as np

from aggregator.snapshot import STAGES, GroupSnapshot
from emulator.reports import figures
from emulator.tui.lines import Block, Span, facts, rule, wrap
from emulator.tui.plots import Curve, plot
from emulator.tui.recent import WINDOW_S, Recent
from emulator.tui.table import Cell, Column, table

_LOSSES = ("dropped_on_node", "lost_on_link", "dropped_at_gateway", "missing")
_SHORTEST_PLOT_S = 20.0


def bit_rate(bits_per_s: float | None) -> str:
    """With an SI prefix. Rounding never turns a little into none."""
    if bits_per_s and bits_per_s < 0.01:
        return "<0.01 b/s"
    return figures.scaled(bits_per_s and round(bits_per_s, 2), "b/s", smallest=0)


def message_rate(per_s: float | None) -> str:
    """With an SI prefix and no unit."""
    return figures.scaled(per_s and round(per_s, 2), "", smallest=0)


def battery(group: GroupSnapshot, days: float | None) -> str:
    """A battery life, or "mains" for a group that has no battery."""
    return "mains" if group.power_uw and group.battery_days is None else figures.days(days)


def loss(group: GroupSnapshot) -> Span:
    """The share of the messages produced that will never arrive."""
    produced = group.messages["produced"]
    lost = sum(group.messages[name] or 0 for name in _LOSSES)
    return Span(figures.percent(min(lost / produced, 1) if produced else None), "warn" if lost else "")


_PLOTS: dict[str, tuple[dict[str, str], Callable[[float], str]]] = {
    "messages/s": ({"messages_per_s": "accent"}, message_rate),
    "on air": ({"on_air_per_s": "teal"}, bit_rate),
    "latency": ({"p50_ms": "dim", "p99_ms": "violet"}, figures.milliseconds),
    "power": ({"power_uw": "amber"}, figures.watts),
}
PLOTS = tuple(_PLOTS)


def history(name: str, recent: Recent, what: str, width: int, height: int) -> Block:
    """One of PLOTS, under a heading that starts with `name`."""
    inks, label = _PLOTS[what]
    times = np.array([point.emulated_s for point in recent.points])
    span_s = max(np.ptp(times) if len(times) else 0, _SHORTEST_PLOT_S)
    at = 1 - (times[-1:] - times) / span_s
    curves = [
        Curve(at, np.array([getattr(point, field) for point in recent.points]), ink)
        for field, ink in inks.items()
    ]
    title = [Span(f"{name} " if name else "", "title"), Span(what)]
    if len(inks) > 1:
        title += [Span(" " + field.removesuffix("_ms"), ink) for field, ink in inks.items()]
    return [rule(title, width, f"last {figures.elapsed(span_s)}"), *plot(curves, width, height - 1, label)]


def latency(name: str, group: GroupSnapshot, recent: Recent, width: int, whole_run: bool) -> Block:
    """Percentiles by stage of the recent past, and with `whole_run` since the start too."""

    def stages(title: str, percentiles: Callable[[str], dict[str, float | None]]) -> Block:
        columns = [Column(title, 9, left=True), Column("p50", 7), Column("p95", 7, spare=2), Column("p99", 7)]
        rows: list[list[Cell]] = [
            [Span(stage, "dim"), *map(figures.milliseconds, percentiles(stage).values())] for stage in STAGES
        ]
        return table([*columns, Column("max", 7, spare=1)], rows, width)

    block = [
        rule([Span(name, "title"), Span(" latency")], width),
        *stages(f"last {WINDOW_S:g} s", recent.latency_ms),
    ]
    if whole_run:
        block += stages("whole run", lambda stage: group.latency[stage].percentiles_ms())
    return block


def messages(group: GroupSnapshot, width: int, full: bool) -> Block:
    """Every count if `full`, else the four that matter most."""

    def counted(name: str) -> tuple[str, Span]:
        count = group.messages[name]
        label = "received (live)" if name == "received" and full else name.replace("_", " ")
        return label, Span(figures.count(count), "warn" if count and name in _LOSSES else "")

    if full:
        pairs = [counted(name) for name in group.messages]
    else:
        before = sum(group.messages[name] or 0 for name in _LOSSES[:-1])
        pairs = [counted(name) for name in ("received", "missing", "duplicates")]
        pairs.insert(0, ("lost before MQTT", Span(figures.count(before), "warn" if before else "")))
    return [rule([Span("messages")], width, "whole run"), *facts(pairs, width)]


def links(group: GroupSnapshot, width: int) -> Block:
    """Nodes by state, and what their links have done."""
    goodput_kbps = group.link["goodput_kbps"]
    pairs = [
        *((state, state_count(state, count)) for state, count in group.node_states.items()),
        ("disconnects", Span(figures.count(group.link["disconnects"]))),
        ("retransmissions", Span(figures.count(group.link["retransmissions"]))),
        ("goodput per node", Span(bit_rate(goodput_kbps and goodput_kbps * 1e3))),
    ]
    return [rule([Span("links")], width, group.link_model), *facts(pairs, width)]


def state_ink(state: str) -> str:
    """No ink for a node that is connected."""
    return {"disconnected": "warn", "flat": "bad", "waiting": "dim"}.get(state, "")


def state_count(state: str, count: int) -> Span:
    """Inked only if there are any."""
    return Span(figures.count(count), state_ink(state) if count else "")


def only_measures(group: GroupSnapshot) -> bool:
    """Whether its sensor gives values and has no classes."""
    return bool(group.outputs) and not group.decisions


def values(group: GroupSnapshot, latest: dict[str, float] | None) -> dict[str, str]:
    """One node's latest value of each output, with its unit."""
    known = latest or {}
    return {name: figures.measure(known.get(name), output["unit"]) for name, output in group.outputs.items()}


def errors(group: GroupSnapshot, name: str) -> tuple[str, str]:
    """An output's mean absolute error, and that of always answering the mean."""
    scores = (group.quality or {}).get("outputs", {}).get(name, {})
    unit = group.outputs[name]["unit"]
    error = figures.measure(scores.get("mean_absolute_error"), unit)
    return error, figures.measure(scores.get("mean_baseline"), unit)


def mean(group: GroupSnapshot, name: str) -> str:
    """Of all the values of an output that arrived."""
    return figures.measure(group.outputs[name]["mean"], group.outputs[name]["unit"])


def quality(group: GroupSnapshot, width: int, height: int) -> Block:
    """How right the decisions and values are, beside the source of the signals."""
    scores = group.quality or {}
    pairs = [
        (name, figures.percent(share))
        for name, share in (
            ("accuracy", scores.get("accuracy")),
            ("majority baseline", scores.get("majority_baseline")),
            ("sensitivity", scores.get("sensitivity")),
            ("specificity", scores.get("specificity")),
            ("beats found", scores.get("detection", {}).get("sensitivity")),
            ("distortion", group.distortion_prd),
        )
        if share is not None
    ]
    if group.falls:
        pairs += [
            ("fall alerts", figures.count(group.falls["alerts"])),
            ("false alarms", figures.count(group.falls["false_alarms"])),
        ]
    for name in group.outputs:
        error, baseline = errors(group, name)
        pairs += [(f"mean {name}", mean(group, name)), ("  error", error), ("  baseline", baseline)]
    note = ""
    source = "No sensor, only load on the link."
    if group.design:
        counts = [
            part["scored"] for part in (scores, *scores.get("outputs", {}).values()) if "scored" in part
        ]
        note = f"{max(counts):,} scored" if counts else "no labels"
        source = figures.signals(group)
    title = "values" if only_measures(group) else "decisions"
    source_lines = wrap(source, width, "dim")
    shown = pairs[: max(height - 1 - len(source_lines), 0)]
    return [rule([Span(title)], width, note), *facts(shown, width), *source_lines][:height]
