"""The table of nodes. The aggregator sorts and filters, and sends only the page on show."""

from collections.abc import Sequence
from typing import ClassVar, Literal, TypeVar

from textual.binding import BindingType

from aggregator.snapshot import NODE_STATES, NodeQuery, NodeRow
from emulator.reports import figures, reach
from emulator.tui.keys import key, moved, moves
from emulator.tui.lines import Block, Line, Span, centred, joined, rule
from emulator.tui.pages.base import Page
from emulator.tui.pages.group import battery, only_measures, state_ink, trouble_count, values
from emulator.tui.table import Cell, Column, table, without
from emulator.tui.view import View

Sort = Literal["node", "latency", "battery", "missing"]
T = TypeVar("T")

_SORTS: dict[Sort, str] = {
    "node": "number",
    "latency": "worst latency",
    "battery": "lowest battery",
    "missing": "most missing",
}
_COLUMNS = (
    Column("group", left=True),
    Column("node"),
    Column("state", 9, left=True),
    Column("received", spare=3),
    Column("missing"),
    Column("latency", 7, spare=4),
    Column("worst", 7),
    Column("power", 7, spare=2),
    Column("charge", spare=5),
    Column("battery", 7),
)
_DECISION_COLUMNS = (Column("decision", left=True), Column("truth", left=True, spare=1))
_OF_RECEIVED = ("received", "missing", "latency", "worst", "decision", "truth")


class Nodes(Page):
    """The cursor counts through all the nodes that match, and so turns the pages."""

    title = "Nodes"
    BINDINGS: ClassVar[list[BindingType]] = [
        *moves(explained="Choose a node; PgUp, PgDn, Home and End go further"),
        key("right", "move('pagedown')", "←→", "page", "Turn the page"),
        key("left", "move('pageup')"),
        key("enter", "open", "↵", "open", "Open the node"),
        key("s", "next_sort", "s", explained="Sort by worst latency, lowest battery or most missing"),
        key("f", "next_state", "f", explained="Filter by state, such as disconnected"),
        key("g", "next_group", "g", explained="Filter by group"),
    ]

    def __init__(self, view: View):
        super().__init__(view)
        self._sort: Sort = "node"
        self._state: str | None = None
        self._group: str | None = None
        self._cursor = 0
        self._room = 1
        self._chosen: NodeRow | None = None
        self._matching = 0

    def action_pick(self, row: int) -> None:
        self._cursor = row

    def rows_wanted(self) -> NodeQuery:
        first = self._cursor // self._room * self._room
        return NodeQuery(self._group, self._sort, self._state, first, self._room)

    def target(self) -> tuple[str, int | None]:
        if self._chosen:
            return self._chosen.group, self._chosen.node
        return super().target()

    def draw(self, width: int, height: int) -> Block:
        self._room = height - 3
        page = self.view.snapshot.page
        if self._group != self.view.only_group:
            self._group = self.view.only_group
            self._cursor = 0
        choices = [
            _choice("s", "sort", _SORTS[self._sort], "next_sort"),
            _choice("f", "filter", self._state, "next_state"),
            _choice("g", "group", self._group, "next_group"),
        ]
        bar = [Span(" "), *joined(choices, 2 * width, "    ")]
        # Until its answer comes, a key leaves the rows as they were.
        if page is None or page.query.limit != self._room:
            self._chosen = None
            return [rule("Nodes", width), bar]
        if page.query == self.rows_wanted():
            self._matching = page.matching
            self._cursor = max(min(self._cursor, page.matching - 1), 0)
        rows = page.rows
        first = page.query.offset
        self._chosen = rows[self._cursor - first] if 0 <= self._cursor - first < len(rows) else None
        if not rows:
            return [
                rule("Nodes", width),
                bar,
                *centred([[Span("No node matches.", "dim")]], width, self._room),
            ]
        return [
            rule("Nodes", width, f"{first + 1:,}–{first + len(rows):,} of {page.matching:,}"),
            bar,
            *self._table(rows, width, first),
        ]

    def _table(self, rows: list[NodeRow], width: int, first: int) -> Block:
        """Decisions and values have columns only if a group on show has them."""
        groups = [self.view.snapshot.groups[row.group] for row in rows]
        columns = list(_COLUMNS)
        cells = [self._row(row) for row in rows]
        outputs = dict.fromkeys(name for group in groups for name in group.outputs)
        for place, name in enumerate(outputs):
            columns.append(Column(name, spare=1 if place else 0))
            for line, row, group in zip(cells, rows, groups, strict=True):
                line.append(values(group, row.outputs).get(name, ""))
        if not all(map(only_measures, groups)):
            columns += _DECISION_COLUMNS
            for line, row in zip(cells, rows, strict=True):
                line += [row.decision or figures.UNKNOWN, Span(row.truth or figures.UNKNOWN, "dim")]
        if not any(map(reach.is_received, groups)):
            columns, cells = without({*_OF_RECEIVED, *outputs}, columns, cells)
        return table(columns, cells, width, self._cursor, first)

    def _row(self, row: NodeRow) -> list[Cell]:
        group = self.view.snapshot.groups[row.group]
        received = reach.is_received(group)
        return [
            row.group,
            Span(f"{row.node}", "title"),
            Span(row.state, state_ink(row.state) or "dim"),
            figures.count(row.received if received else None),
            trouble_count(row.missing if received else None),
            figures.milliseconds(row.latency_ms),
            figures.milliseconds(row.worst_latency_ms),
            figures.watts(row.power_uw),
            figures.UNKNOWN if row.battery is None else f"{row.battery:.0%}",
            battery(group, row.battery_days),
        ]

    def action_move(self, way: str) -> None:
        self._cursor = moved(self._cursor, way, self._matching, self._room)

    def action_open(self) -> None:
        if self._chosen:
            self.view.open_node(self._chosen.group, self._chosen.node)

    def action_next_sort(self) -> None:
        self._sort = _after(self._sort, list(_SORTS))
        self._cursor = 0

    def action_next_state(self) -> None:
        self._state = _after(self._state, [None, *NODE_STATES[1:], NODE_STATES[0]])
        self._cursor = 0

    def action_next_group(self) -> None:
        self.view.only_group = _after(self._group, [None, *self.view.snapshot.groups])


def _choice(letter: str, name: str, value: str | None, action: str) -> Line:
    return [Span(letter, "key", action), Span(f" {name}: ", "dim", action), Span(value or "all", "", action)]


def _after(current: T, choices: Sequence[T]) -> T:
    return choices[(choices.index(current) + 1) % len(choices)]
