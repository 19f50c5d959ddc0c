"""The closing summary of a run."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from aggregator.snapshot import GroupSnapshot, Snapshot, Verdict, WatchSnapshot
from emulator.reports import figures
from emulator.reports.broker_words import blind_spot, trouble_lines

_ENDINGS = {"interrupted": " (interrupted)", "failed": " (failed)"}
_BEFORE_PUBLISHING = ("dropped on node", "lost on link", "dropped at gateway", "held back", "in flight")
_WHEN_ANY = (*_BEFORE_PUBLISHING, "duplicates", "refused", "unacknowledged", "failed attempts", "disconnects")
_GROUPS_ACROSS = 5
_WIDTH_IN_A_LOG = 140


def print_summary(snapshot: Snapshot) -> None:
    """The groups' figures, what qualifies them, and the verdicts, on standard output."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _WIDTH_IN_A_LOG
    console.print(
        f"Run {snapshot.run}{_ENDINGS.get(snapshot.outcome, '')}: {snapshot.emulated_s:g} s emulated in "
        f"{snapshot.wall_s:.1f} s, {figures.pace(snapshot)}",
        style="bold",
    )
    groups = list(snapshot.groups.items())
    for first in range(0, len(groups), _GROUPS_ACROSS):
        console.print(_table(dict(groups[first : first + _GROUPS_ACROSS])))

    def say(line: str, style: str | None = None) -> None:
        console.print(line, style=style, soft_wrap=True)  # A topic stays whole, to be searched for.

    for line in _footnotes(snapshot):
        say(line, "dim")
    for name, watch in snapshot.watches.items():
        say(_watch_line(name, watch))
    if skipped := [f"{count} {why}" for why, count in snapshot.rejected.items() if count]:
        say(f"Skipped messages: {', '.join(skipped)}")
    for line in trouble_lines(snapshot):
        say(line, "red")
    for notice in snapshot.notices:
        say(notice, "yellow")
    for verdict in snapshot.verdicts:
        console.print(_verdict_line(verdict))


def _footnotes(snapshot: Snapshot) -> list[str]:
    lines = [f"Bits, power and battery are per node. Energy account: {snapshot.account}."]
    sources: dict[str, list[str]] = {}
    for name, group in snapshot.groups.items():
        if group.design:
            told = "" if group.causal else ", with an annotated trigger (the labels tell it of each beat)"
            sources.setdefault(group.signals + told, []).append(name)
    lines += [f"{', '.join(users)}: {source}" for source, users in sources.items()]
    # For the other groups this is a notice.
    all_arrived = [name for name, group in snapshot.groups.items() if group.messages["missing"] == 0]
    users_broker = snapshot.broker.partition(" ")[0] not in ("embedded", "mosquitto")
    if users_broker and (blind := blind_spot(snapshot, all_arrived)):
        lines.append(f"{blind} Here every message arrived.")
    return lines


def _watch_line(name: str, watch: WatchSnapshot) -> str:
    latency_ms = watch.latency.percentiles_ms()
    parts = [f"{watch.answered:,} answered", f"{watch.unanswered:,} unanswered within {watch.within_s:g} s"]
    rare = {
        "waiting": watch.waiting,
        "late": watch.late,
        "repeated": watch.duplicates,
        "unmatched": watch.unmatched,
    }
    parts += [f"{count:,} {what}" for what, count in rare.items() if count]
    if watch.answered:
        parts += [f"{which} {figures.milliseconds(latency_ms[which])}" for which in ("p50", "p99")]
    return f"Watch {name}: {', '.join(parts)}"


def _verdict_line(verdict: Verdict) -> Text:
    if verdict.value is None:
        shown = "unknown"
    elif isinstance(verdict.value, float):
        shown = f"{verdict.value:.6g}"
    else:
        shown = str(verdict.value).lower()
    mark = Text("pass", "green") if verdict.met else Text("FAIL", "bold red")
    return mark + Text(f"  {verdict.key} {verdict.condition}: {shown}", "default not bold")


def _table(groups: dict[str, GroupSnapshot]) -> Table:
    table = Table("", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in groups:
        table.add_column(name, justify="right", overflow="fold")
    any_refused = any(group.messages["refused"] for group in groups.values())
    columns = [_column(group, any_refused) for group in groups.values()]
    for row in dict.fromkeys(row for column in columns for row in column):
        cells = [column.get(row, figures.UNKNOWN) for column in columns]
        blank = {figures.UNKNOWN, "0"} if row in _WHEN_ANY else {figures.UNKNOWN}
        if not set(cells) <= blank:
            table.add_row(row, *cells)
    return table


def _column(group: GroupSnapshot, any_refused: bool) -> dict[str, str]:
    quality = group.quality or {}
    falls = group.falls or {}
    total = group.latency["total"].percentiles_ms()
    # What the broker refused is not shown a second time, as if it had been lost.
    absent = "lost in MQTT" if any_refused else "missing"
    counts = ("published", "acknowledged", "refused", "unacknowledged", "received", absent)

    def count(row: str) -> str:
        return figures.count(group.messages.get(row.lower().replace(" ", "_")))

    def rate(layer: str) -> str:
        if not group.node_s:
            return figures.UNKNOWN
        return figures.scaled(group.bits[layer] / group.node_s, "b/s", smallest=0)

    return {
        "nodes": f"{group.nodes:,} {group.kind}",
        "sends": group.sends,
        **{row: count(row) for row in (*counts, *_BEFORE_PUBLISHING, "duplicates")},
        "latency p50": figures.milliseconds(total["p50"]),
        "latency p99": figures.milliseconds(total["p99"]),
        **_connections(group),
        "payload": rate("payload"),
        "on air": rate("on_air"),
        "power": figures.watts(group.power_uw),
        "battery": figures.days(group.battery_days),
        "accuracy": figures.percent(quality.get("accuracy")),
        "majority baseline": figures.percent(quality.get("majority_baseline")),
        "distortion": figures.percent(group.distortion_prd),
        "fall alerts": figures.count(falls.get("alerts")),
        "false alarms": figures.count(falls.get("false_alarms")),
        **_outputs(group),
    }


def _connections(group: GroupSnapshot) -> dict[str, str]:
    connections = group.connections
    if connections is None:
        return {}
    ack = group.latency["ack"].percentiles_ms()
    return {
        "ack p50": figures.milliseconds(ack["p50"]),
        "ack p99": figures.milliseconds(ack["p99"]),
        "connections": f"{connections.up:,} of {connections.wanted:,}",
        "connect p99": figures.milliseconds(connections.connect.percentiles_ms()["p99"]),
        "failed attempts": figures.count(sum(connections.failures.values())),
        "disconnects": figures.count(sum(connections.disconnects.values())),
    }


def _outputs(group: GroupSnapshot) -> dict[str, str]:
    rows = {}
    for name, output in group.outputs.items():
        for statistic in ("mean", "min", "max"):
            rows[f"{name} {statistic}"] = figures.measure(output[statistic], output["unit"])
    for name, errors in (group.quality or {}).get("outputs", {}).items():
        rows[f"{name} mean error"] = figures.measure(errors["mean_absolute_error"], errors["unit"])
        rows[f"{name} mean baseline"] = figures.measure(errors["mean_baseline"], errors["unit"])
    return rows
