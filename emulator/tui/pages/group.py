"""The panels that describe one group."""

from aggregator.snapshot import GroupSnapshot
from emulator.reports import figures, reach
from emulator.tui.lines import Block, Span, facts, rule, wrap
from emulator.tui.pages.history import bit_rate
from emulator.tui.recent import WINDOW_S, Recent
from emulator.tui.table import Cell, Column, table

_LOST_BEFORE_MQTT = ("dropped_on_node", "lost_on_link", "dropped_at_gateway")
_LOSSES = (*_LOST_BEFORE_MQTT, "missing", "lost_in_mqtt", "refused")
_LABELS = {"unacknowledged": "unanswered", "lost_in_mqtt": "lost in MQTT", "duplicated": "sent twice"}


def battery(group: GroupSnapshot, days: float | None) -> str:
    """A battery life, or "mains" for a group that has no battery."""
    return "mains" if group.power_uw and group.battery_days is None else figures.days(days)


def loss(group: GroupSnapshot) -> Span:
    """The share of the messages produced that are known never to arrive."""
    counts = group.messages
    if not counts["produced"]:
        return Span(figures.UNKNOWN)
    # Where messages are received, one that was refused goes missing too.
    lost = _lost_before_mqtt(group) + max(counts["missing"] or 0, counts.get("refused") or 0)
    if not lost and reach.main_stage(group) is None:
        return Span(figures.UNKNOWN)
    return Span(figures.percent(min(lost / counts["produced"], 1)), "warn" if lost else "")


def trouble_count(count: int | None) -> Span:
    """Of things that should not happen; inked only if there are any."""
    return Span(figures.count(count), "warn" if count else "")


def percentile_table(title: str, rows: dict[str, dict[str, float | None]], width: int) -> Block:
    """A heading, and a row of percentiles in milliseconds for each name."""
    columns = [
        Column(title, 9, left=True),
        Column("p50", 7),
        Column("p95", 7, spare=2),
        Column("p99", 7),
        Column("max", 7, spare=1),
    ]
    cells: list[list[Cell]] = [
        [Span(name, "dim"), *map(figures.milliseconds, ranks.values())] for name, ranks in rows.items()
    ]
    return table(columns, cells, width)


def latency(name: str, group: GroupSnapshot, recent: Recent, width: int, whole_run: bool) -> Block:
    """Percentiles by stage of the recent past, and with `whole_run` since the start too."""
    block = [rule([Span(name, "title"), Span(" latency")], width)]
    stages = reach.stages(group)
    if not stages:
        why = "None is measured. With qos = 1, the broker's answers are timed."
        return block + wrap(why, width, "dim")
    block += percentile_table(
        f"last {WINDOW_S:g} s", {stage: recent.latency_ms(stage) for stage in stages}, width
    )
    if whole_run:
        block += percentile_table(
            "whole run", {stage: group.latency[stage].percentiles_ms() for stage in stages}, width
        )
    return block


def messages(group: GroupSnapshot, width: int, full: bool) -> Block:
    """Every count that is known if `full`, else the few that matter most."""
    pairs = []
    names = reach.counted(group)
    if not full:
        pairs.append(("lost before MQTT", trouble_count(_lost_before_mqtt(group))))
        names = _main_counts(group)
    for name in names:
        label = _LABELS.get(name, name.replace("_", " "))
        if name == "received" and full:
            label = "received (live)"
        count = group.messages[name]
        pairs.append((label, trouble_count(count) if name in _LOSSES else Span(figures.count(count))))
    return [rule([Span("messages")], width, "whole run"), *facts(pairs, width)]


def _lost_before_mqtt(group: GroupSnapshot) -> int:
    return sum(group.messages[name] or 0 for name in _LOST_BEFORE_MQTT)


def _main_counts(group: GroupSnapshot) -> list[str]:
    if not reach.is_received(group):
        return ["acknowledged", "refused", "unacknowledged"] if reach.is_answered(group) else ["published"]
    if group.messages.get("refused"):
        return ["received", "refused", "lost_in_mqtt", "duplicates"]
    return ["received", "missing", "duplicates"]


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


def scored_outputs(group: GroupSnapshot) -> list[str]:
    """The outputs that have a truth to be compared with."""
    scores = (group.quality or {}).get("outputs", {})
    return [name for name in group.outputs if scores.get(name, {}).get("scored")]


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
        if reach.is_received(group):
            pairs.append((f"mean {name}", mean(group, name)))
        if name in scored_outputs(group):
            error, baseline = errors(group, name)
            about = " " if reach.is_received(group) else name
            pairs += [(f"{about} error", error), ("  baseline", baseline)]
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
