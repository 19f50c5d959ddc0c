"""The table of nodes. The aggregator sorts and filters, and sends only the page on show."""

from collections.abc import Sequence
from typing import Literal, TypeVar

from aggregator.snapshot import NODE_STATES, NodeQuery, NodeRow
from emulator.reports import figures
from emulator.tui.lines import Block, Span, centred, joined, rule
from emulator.tui.pages.base import MOVES, Page, moved
from emulator.tui.pages.group import battery, state_ink
from emulator.tui.table import Cell, Column, table
from emulator.tui.view import Key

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
    Column("decision", left=True),
    Column("truth", left=True, spare=1),
)


class Nodes(Page):
    title = "Nodes"
    _sort: Sort = "node"
    _state: str | None = None
    _group: str | None = None
    _cursor, _room = 0, 1
    _chosen: NodeRow | None = None
    _matching = 0

    def keys(self) -> list[Key]:
        return [
            Key(MOVES, "↑↓", "", "Choose a node; PgUp, PgDn, Home and End go further", self._move),
            Key("right left", "←→", "page", "Turn the page", self._turn),
            Key("enter", "↵", "open", "Open the node", self._open),
            Key("s", "s", "", "Sort by worst latency, lowest battery or most missing", self._next_sort),
            Key("f", "f", "", "Filter by state, such as disconnected", self._next_state),
            Key("g", "g", "", "Filter by group", self._next_group),
        ]

    def pick(self, row: int) -> None:
        self._cursor = row

    def query(self) -> NodeQuery:
        first = self._cursor // self._room * self._room
        return NodeQuery(self._group, self._sort, self._state, first, self._room)

    def target(self) -> tuple[str, int | None]:
        return (self._chosen.group, self._chosen.node) if self._chosen else super().target()

    def draw(self, width: int, height: int) -> Block:
        self._room, page = height - 3, self.view.snapshot.page
        if self._group != self.view.only_group:
            self._group, self._cursor = self.view.only_group, 0
        settings = {
            "s": ("sort", _SORTS[self._sort]),
            "f": ("filter", self._state),
            "g": ("group", self._group),
        }
        choices = [
            [Span(key, "key", key), Span(f" {name}: ", "dim", key), Span(value or "all", "", key)]
            for key, (name, value) in settings.items()
        ]
        bar = [Span(" "), *joined(choices, 2 * width, "    ")]
        # Until its answer comes, a key leaves the rows as they were.
        if page is None or page.query.limit != self._room:
            self._chosen = None
            return [rule("Nodes", width), bar]
        if page.query == self.query():
            self._matching, self._cursor = page.matching, max(min(self._cursor, page.matching - 1), 0)
        rows, first = page.rows, page.query.offset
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
            *table(_COLUMNS, [self._row(row) for row in rows], width, self._cursor, first),
        ]

    def _row(self, row: NodeRow) -> list[Cell]:
        return [
            row.group,
            Span(f"{row.node}", "title"),
            Span(row.state, state_ink(row.state) or "dim"),
            figures.count(row.received),
            Span(figures.count(row.missing), "warn" if row.missing else ""),
            figures.milliseconds(row.latency_ms),
            figures.milliseconds(row.worst_latency_ms),
            figures.watts(row.power_uw),
            figures.UNKNOWN if row.battery is None else f"{row.battery:.0%}",
            battery(self.view.snapshot.groups[row.group], row.battery_days),
            row.decision or figures.UNKNOWN,
            Span(row.truth or figures.UNKNOWN, "dim"),
        ]

    def _move(self, key: str) -> None:
        self._cursor = moved(self._cursor, key, self._matching, self._room)

    def _turn(self, key: str) -> None:
        self._move("pagedown" if key == "right" else "pageup")

    def _open(self, _: str) -> None:
        if self._chosen:
            self.view.open_node(self._chosen.group, self._chosen.node)

    def _next_sort(self, _: str) -> None:
        self._sort, self._cursor = _after(self._sort, list(_SORTS)), 0

    def _next_state(self, _: str) -> None:
        self._state, self._cursor = _after(self._state, [None, *NODE_STATES[1:], NODE_STATES[0]]), 0

    def _next_group(self, _: str) -> None:
        self.view.only_group = _after(self._group, [None, *self.view.snapshot.groups])


def _after(current: T, choices: Sequence[T]) -> T:
    return choices[(choices.index(current) + 1) % len(choices)]
