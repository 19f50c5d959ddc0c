"""One node: its signals, features and decision, its link and its energy."""

import math
from typing import ClassVar

from textual.binding import BindingType

from aggregator.snapshot import NodeQuery, NodeRow
from emulator.fleet.commands import LastReading, NodeTrace
from emulator.reports import figures, reach
from emulator.tui.keys import key, moved, moves
from emulator.tui.lines import (
    Block,
    Line,
    Span,
    beside,
    centred,
    facts,
    fill,
    fit,
    joined,
    rule,
    shares,
    wrap,
)
from emulator.tui.pages.alerts import one_nodes_alerts
from emulator.tui.pages.base import ROOMY_HEIGHT, ROOMY_WIDTH, Page
from emulator.tui.pages.energy import power_by_part
from emulator.tui.pages.group import (
    battery,
    errors,
    only_measures,
    scored_outputs,
    state_ink,
    trouble_count,
    values,
)
from emulator.tui.pages.signal import signals
from emulator.tui.plots import bar


class Node(Page):
    """The trace comes from the emulator, and the counts from the aggregator."""

    title = "Node"
    traces = True
    BINDINGS: ClassVar[list[BindingType]] = [
        key("right", "step(1)", "←→", "node", "Previous or next node"),
        key("left", "step(-1)"),
        *moves("group", "Previous or next group"),
    ]

    def rows_wanted(self) -> NodeQuery:
        return NodeQuery(self.view.group_name, offset=self.view.node, limit=1)

    def target(self) -> tuple[str, int | None]:
        return self.view.group_name, self.view.node

    def draw(self, width: int, height: int) -> Block:
        tape = self.view.tape
        block = tape.blocks[-1] if tape.blocks else None
        row = self._row
        tall = height >= ROOMY_HEIGHT
        gap: Block = [[]] * tall
        head = [self._heading(row, width), *gap]
        panels = gap + self._panels(row, block, width, 12 if tall else 7)
        room = height - len(head) - len(panels)
        return head + fill(self._signals(width, room), room) + panels

    def action_step(self, step: int) -> None:
        self.view.node = (self.view.node + step) % self.view.group.nodes

    def action_move(self, way: str) -> None:
        self.view.choose_group(moved(self.view.group_index, way, len(self.view.snapshot.groups), 5))

    @property
    def _row(self) -> NodeRow | None:
        """None until the aggregator has answered for this node."""
        page = self.view.snapshot.page
        if page and page.rows and page.query == self.rows_wanted():
            return page.rows[0]
        return None

    def _heading(self, row: NodeRow | None, width: int) -> Line:
        group = self.view.group
        about = [Span(f"{self.view.group_name} node {self.view.node}", "title")]
        if row:
            about.append(Span(row.state, state_ink(row.state) or "good"))
        about.append(Span(figures.signals(group) if group.design else group.kind, "dim"))
        if group.design and width >= ROOMY_WIDTH:
            about.append(Span(f"sends {group.sends}", "dim"))
        return joined(([span] for span in about), 4 * width)

    def _signals(self, width: int, height: int) -> Block:
        view = self.view
        if view.tape.trace:
            return signals(view.tape, width, height, view.theme != "plain")
        if not view.controls:
            why = "Signals stay with the emulator. They show in the terminal of a2fleet run."
        elif not view.group.design:
            why = "This node has no sensor; it only loads the link."
        elif view.snapshot.paused:
            why = "The run is paused. Press space to see the signal."
        elif view.tape.blocks:
            why = "This node is not sensing."
        else:
            why = "Waiting for the signal…"
        return centred(wrap(why, width, "dim"), width, height)

    def _panels(self, row: NodeRow | None, block: NodeTrace | None, width: int, height: int) -> Block:
        reading = block.reading if block else None
        with_alerts = width >= ROOMY_WIDTH or not self.view.controls
        weights = [5, 5, 6] if self.view.controls else [5]
        if with_alerts:
            weights.append(7)
        widths = shares(width, *weights)
        if self.view.controls:
            parts = {}
            if block and block.on_s:
                parts = {part: uj / block.on_s for part, uj in block.energy_uj.items()}
            blocks = [
                _features(reading, widths[0], height),
                self._state(row, block, widths[1]),
                power_by_part(parts, widths[2], height),
            ]
        else:
            blocks = [self._state(row, block, widths[0])]
        if with_alerts:
            own = [
                alert
                for alert in self.view.snapshot.alerts[::-1]
                if (alert.group, alert.node) == self.target()
            ]
            lines = one_nodes_alerts(own[:height], widths[-1]) or [[Span("None kept.", "dim")]]
            blocks.append([rule("Its alerts", widths[-1]), *lines])
        return fill(beside(blocks, widths), height)

    def _state(self, row: NodeRow | None, block: NodeTrace | None, width: int) -> Block:
        """Decision and values are of the latest reading where that is traced, else of the latest that arrived."""
        pairs: list[tuple[str, str | Span]] = []
        latest = (block.reading if block else None) or row
        group = self.view.group
        title = "Link"
        if only_measures(group):
            title = "Values and link"
        elif group.design:
            title = "Decision and link"
            pairs += _decision(latest)
        # A summary's values are no part of a reading, so they are known only once they arrive.
        known = (latest and latest.outputs) or (row and row.outputs) or None
        for name, value in values(group, known).items():
            scored = name in scored_outputs(group)
            if known or scored or reach.is_received(group):
                pairs.append((name, Span(value, "title")))
            if scored:
                pairs.append(("group error", errors(group, name)[0]))
        if block:
            pairs.append(("link queue", Span(figures.count(block.queued), "" if block.connected else "warn")))
        if row and not reach.is_received(group):
            pairs += [("battery", battery(group, row.battery_days)), ("power", figures.watts(row.power_uw))]
        elif row:
            pairs += [
                ("latency", figures.milliseconds(row.latency_ms)),
                ("received", figures.count(row.received)),
                ("battery", battery(group, row.battery_days)),
                ("power", figures.watts(row.power_uw)),
                ("worst latency", figures.milliseconds(row.worst_latency_ms)),
                ("missing", trouble_count(row.missing)),
            ]
        return [rule(title, width), *facts(pairs, width)]


def _decision(latest: LastReading | NodeRow | None) -> list[tuple[str, str | Span]]:
    if latest is None:
        return [("decision", figures.UNKNOWN), ("truth", figures.UNKNOWN)]
    right = latest.right if isinstance(latest, LastReading) else None
    mark, ink = {True: ("✓ ", "good"), False: ("✗ ", "bad"), None: ("", "")}[right]
    return [
        ("decision", Span(mark + (latest.decision or figures.UNKNOWN), ink)),
        ("truth", latest.truth or figures.UNKNOWN),
    ]


def _features(reading: LastReading | None, width: int, height: int) -> Block:
    """Each code against the range of its bits, in as many columns as they need."""
    if reading is None:
        return [rule("Features", width), [Span("None yet.", "dim")]]
    columns = math.ceil(len(reading.codes) / (height - 1)) or 1
    widths = shares(width, *[1] * columns)
    rows = math.ceil(len(reading.codes) / columns)
    digits = len(str(2 ** max(reading.bits, default=1) - 1))
    room = widths[0] - digits - 4
    lines = []
    for number, (code, bits) in enumerate(zip(reading.codes, reading.bits, strict=True), 1):
        level = bar(code / (2**bits - 1), room, "violet") if room > 1 else []
        lines.append([Span(f"{number:>2} ", "dim"), *level, Span(f" {code:>{digits}}")])
    blocks = [lines[column * rows :][:rows] for column in range(columns)]
    head = rule("Features", width, f"{sum(reading.bits)} bits")
    return [head, *(fit(line, width) for line in beside(blocks, widths))]
