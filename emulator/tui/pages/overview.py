"""Every group in a row, the chosen one in detail, and how the run stands."""

from collections.abc import Iterable
from typing import ClassVar

from textual.binding import BindingType

from aggregator.snapshot import GroupSnapshot
from aggregator.wire.summary import BATTERY
from emulator.reports import figures, reach
from emulator.tui.keys import key, moved, moves
from emulator.tui.lines import Block, Span, beside, fill, rule, shares, window, wrap
from emulator.tui.pages import group as panels
from emulator.tui.pages import history
from emulator.tui.pages.alerts import alert_table, headlines
from emulator.tui.pages.base import ROOMY_HEIGHT, ROOMY_WIDTH, Page
from emulator.tui.pages.run import expectations, notices
from emulator.tui.pages.strain import strain
from emulator.tui.recent import WINDOW_S
from emulator.tui.table import Cell, Column, table, without

_COLUMNS = (
    Column("group", left=True),
    Column("kind", left=True, spare=2),
    Column("sends", left=True, spare=3),
    Column("nodes"),
    Column("msg/s", 6, spare=-2),
    Column("payload", 9, spare=4),
    Column("on air", 9, spare=-3),
    Column("MQTT", 9, spare=6),
    Column("p50", 7, spare=1),
    Column("p95", 7, spare=5),
    Column("p99", 7),
    Column("loss", 5),
    Column("power", 7, spare=-1),
    Column("battery"),
)
_RANKS = ("p50", "p95", "p99")
_LOWEST_PLOT = 4
_GOOD_PLOT = 5
_QUALITY_LINES = 10


class Overview(Page):
    """The plots take the room that the tables leave."""

    title = "Overview"
    BINDINGS: ClassVar[list[BindingType]] = [
        *moves("group", "Choose a group"),
        key("enter", "list_nodes", "↵", "nodes", "List the group's nodes"),
    ]

    def action_pick(self, row: int) -> None:
        self.view.choose_group(row)

    def draw(self, width: int, height: int) -> Block:
        tall = height >= ROOMY_HEIGHT
        gap: Block = [[]] * tall
        details = self._details(width, tall) + gap
        standing = self._standing(width, 6 if tall else 3) + strain(self.view, width, 3 if tall else 1)
        groups = self._groups(width, height - len(details) - len(standing) - _LOWEST_PLOT * (1 + tall)) + gap
        room = height - len(groups) - len(details) - len(standing) - len(gap)
        return groups + details + fill(self._plots(width, room), room) + gap + standing

    def action_move(self, way: str) -> None:
        self.action_pick(moved(self.view.group_index, way, len(self.view.snapshot.groups), 5))

    def action_list_nodes(self) -> None:
        self.view.only_group = self.view.group_name
        self.view.open("Nodes")

    def _groups(self, width: int, height: int) -> Block:
        groups = list(self.view.snapshot.groups.items())
        cursor = self.view.group_index
        # Each accuracy on show keeps its source on show, so a row goes before a source does.
        for room in range(max(min(height - 2, len(groups)), 1), 0, -1):
            shown = window(cursor, len(groups), room)
            on_show = dict(groups[shown.start : shown.stop])
            remarks = " · ".join(
                [*figures.sources(on_show), *reach.blind_spots(on_show), *_measured(on_show)]
            )
            notes = [[Span(" "), *line] for line in wrap(remarks, width - 1, "dim")]
            if 2 + room + len(notes) <= height:
                break
        title = "Groups"
        if room < len(groups):
            title += f" {shown.start + 1}–{shown.stop} of {len(groups)}"
        note = f"rates and latency: last {WINDOW_S:g} s · power: per node"
        rows = [self._row(*groups[index]) for index in shown]
        columns = [*_COLUMNS, Column(_score_title(on_show.values())), Column("baseline")]
        if not any(map(reach.main_stage, on_show.values())):
            columns, rows = without(_RANKS, columns, rows)
        if not any(group.design for _, group in groups):
            columns, rows = without(("accuracy", "baseline"), columns, rows)
        return [rule(title, width, note), *table(columns, rows, width, cursor, shown.start), *notes]

    def _row(self, name: str, group: GroupSnapshot) -> list[Cell]:
        recent = self.view.recent[name]
        score, baseline = _score(group)
        states = group.node_states
        latency = recent.latency_ms(reach.main_stage(group))
        up = states["connected"]
        nodes = f"{up:,}" if up == group.nodes else f"{up:,}/{group.nodes:,}"
        return [
            Span(name, "title"),
            Span(group.kind, "dim"),
            Span(group.sends if group.design else "", "dim"),
            Span(nodes, "warn" if states["disconnected"] or states["flat"] else ""),
            history.message_rate(recent.per_s("published")),
            *(history.bit_rate(recent.per_s(layer)) for layer in ("payload", "on_air", "mqtt")),
            *(figures.milliseconds(latency[rank]) for rank in _RANKS),
            panels.loss(group),
            figures.watts(group.power_uw),
            panels.battery(group, group.battery_days),
            score,
            Span(baseline, "dim"),
        ]

    def _details(self, width: int, tall: bool) -> Block:
        name = self.view.group_name
        group = self.view.group
        wide = width >= ROOMY_WIDTH and tall
        widths = shares(width, 5, 3, 3, 4) if wide else shares(width, 5, 3)
        blocks = [
            panels.latency(name, group, self.view.recent[name], widths[0], tall),
            panels.messages(group, widths[1], tall),
        ]
        if wide:
            blocks += [
                panels.links(group, widths[2]),
                panels.quality(group, widths[3], max(*map(len, blocks), _QUALITY_LINES)),
            ]
        return beside(blocks, widths)

    def _plots(self, width: int, height: int) -> Block:
        if height < 2:
            return []
        names = list(self.view.snapshot.groups)
        shown = window(self.view.group_index, len(names), max((height + 1) // (_GOOD_PLOT + 1), 1))
        block: Block = []
        for place, name in enumerate(names[shown.start : shown.stop]):
            plots = _plots_of(self.view.snapshot.groups[name])[: 4 if width >= ROOMY_WIDTH else 3]
            each = (height + 1 + place) // len(shown) - 1
            block += [*history.histories(name, self.view.recent[name].points, plots, width, each), []]
        return block

    def _standing(self, width: int, height: int) -> Block:
        snapshot = self.view.snapshot
        told = notices(snapshot, width, height - 1)
        if width < ROOMY_WIDTH or height < 5:
            return expectations(snapshot, width, height) + told
        widths = shares(width, 1, 1) if snapshot.verdicts else [width]
        latest = alert_table(headlines(snapshot.alerts, height - 1), widths[-1])[1:]
        alerts = [rule("Latest alerts", widths[-1]), *(latest or [[Span("None so far.", "dim")]])]
        blocks = [expectations(snapshot, widths[0], height), alerts] if snapshot.verdicts else [alerts]
        return fill(beside(blocks, widths), height) + told


def _plots_of(group: GroupSnapshot) -> list[history.Plot]:
    """The most telling first. None would stay empty."""
    plots = [history.MESSAGES, history.ON_AIR]
    if group.connections and not reach.is_received(group):
        plots.insert(1, history.CONNECTIONS)
    if stage := reach.main_stage(group):
        plots.insert(2, history.LATENCY[stage])
    return [*plots, history.POWER]


def _output_in_table(group: GroupSnapshot) -> str | None:
    """For a group without classes, the first output that is scored."""
    if panels.only_measures(group):
        return next(iter(panels.scored_outputs(group)), None)
    return None


def _score(group: GroupSnapshot) -> tuple[str, str]:
    """The accuracy and its baseline. Without classes, an output's error and its baseline."""
    if output := _output_in_table(group):
        return panels.errors(group, output)
    scores = group.quality or {}
    return figures.percent(scores.get("accuracy")), figures.percent(scores.get("majority_baseline"))


def _score_title(groups: Iterable[GroupSnapshot]) -> str:
    measuring = [panels.only_measures(group) for group in groups if group.design]
    if not any(measuring):
        return "accuracy"
    return "error" if all(measuring) else "acc./error"


def _measured(groups: dict[str, GroupSnapshot]) -> list[str]:
    """For each group, the mean of each output that arrived, with its error where the table does not have it."""
    remarks = []
    for name, group in groups.items():
        parts = []
        for output, arrived in group.outputs.items():
            if arrived["count"] and output != BATTERY:
                parts.append(f"mean {output} {panels.mean(group, output)}")
            if output in panels.scored_outputs(group) and output != _output_in_table(group):
                error, baseline = panels.errors(group, output)
                parts.append(f"{output} error {error} (baseline {baseline})")
        if parts:
            remarks.append(f"{name}: {', '.join(parts)}")
    return remarks
