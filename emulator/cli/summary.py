"""The closing summary of a run."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from aggregator.snapshot import GroupSnapshot, Snapshot
from emulator.reports import figures

_ENDINGS = {"interrupted": " (interrupted)", "failed": " (failed)"}
_WHEN_ANY = ("dropped on node", "lost on link", "dropped at gateway", "in flight", "duplicates")
_GROUPS_ACROSS = 5


def print_summary(snapshot: Snapshot) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 140
    console.print(
        f"Run {snapshot.run}{_ENDINGS.get(snapshot.outcome, '')}: {snapshot.emulated_s:g} s emulated in "
        f"{snapshot.wall_s:.1f} s, {figures.pace(snapshot)}",
        style="bold",
    )
    names = list(snapshot.groups)
    for first in range(0, len(names), _GROUPS_ACROSS):
        console.print(_table({name: snapshot.groups[name] for name in names[first : first + _GROUPS_ACROSS]}))
    console.print(f"Bits, power and battery are per node. Energy account: {snapshot.account}.", style="dim")
    sources: dict[str, list[str]] = {}
    for name, group in snapshot.groups.items():
        if group.design:
            told = "" if group.causal else ", with an annotated trigger (the labels tell it of each beat)"
            sources.setdefault(group.signals + told, []).append(name)
    for source, users in sources.items():
        console.print(f"{', '.join(users)}: {source}", style="dim")
    if any(snapshot.rejected.values()):
        console.print(
            "Skipped messages: " + ", ".join(f"{n} {why}" for why, n in snapshot.rejected.items() if n)
        )
    for notice in snapshot.notices:
        console.print(notice, style="yellow")
    for verdict in snapshot.verdicts:
        value = "unknown" if verdict.value is None else verdict.value
        shown = f"{value:.6g}" if isinstance(value, float) else str(value).lower()
        mark = Text("pass", "green") if verdict.met else Text("FAIL", "bold red")
        console.print(mark + Text(f"  {verdict.key} {verdict.condition}: {shown}", "default not bold"))


def _table(groups: dict[str, GroupSnapshot]) -> Table:
    table = Table("", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in groups:
        table.add_column(name, justify="right", overflow="fold")
    columns = [_column(group) for group in groups.values()]
    for row in dict.fromkeys(row for column in columns for row in column):
        cells = [column.get(row, figures.UNKNOWN) for column in columns]
        if set(cells) != {figures.UNKNOWN} and not (row in _WHEN_ANY and set(cells) == {"0"}):
            table.add_row(row, *cells)
    return table


def _column(group: GroupSnapshot) -> dict[str, str]:
    messages, quality, falls = group.messages, group.quality or {}, group.falls or {}
    total = group.latency["total"].percentiles_ms()

    def rate(layer: str) -> str:
        return figures.scaled(group.bits[layer] / group.node_s if group.node_s else None, "b/s", smallest=0)

    return {
        "nodes": f"{group.nodes:,} {group.kind}",
        "sends": group.sends,
        "published": figures.count(messages["published"]),
        "received": figures.count(messages["received"]),
        **{row: figures.count(messages[row.replace(" ", "_")]) for row in ("missing", *_WHEN_ANY)},
        "latency p50": figures.milliseconds(total["p50"]),
        "latency p99": figures.milliseconds(total["p99"]),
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


def _outputs(group: GroupSnapshot) -> dict[str, str]:
    rows = {}
    for name, output in group.outputs.items():
        for statistic in ("mean", "min", "max"):
            rows[f"{name} {statistic}"] = figures.measure(output[statistic], output["unit"])
    for name, errors in (group.quality or {}).get("outputs", {}).items():
        rows[f"{name} mean error"] = figures.measure(errors["mean_absolute_error"], errors["unit"])
        rows[f"{name} mean baseline"] = figures.measure(errors["mean_baseline"], errors["unit"])
    return rows
