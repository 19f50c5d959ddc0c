"""Falls, abnormal beats, lost links and flat batteries, the newest first."""

from collections import Counter
from collections.abc import Sequence
from typing import ClassVar

from textual.binding import BindingType

from aggregator.snapshot import Alert
from emulator.reports import figures
from emulator.tui.keys import key, moved, moves
from emulator.tui.lines import Block, Span, centred, joined, rule, window
from emulator.tui.pages.base import Page
from emulator.tui.table import Cell, Column, table
from emulator.tui.view import View

_INKS = {"fall": "bad", "abnormal beat": "", "lead off": "warn", "link lost": "warn", "battery flat": "bad"}
_ROUTINE = "abnormal beat"
"""A ward's abnormal beats never stop, so they do not count as news."""
_COLUMNS = (
    Column("time", 5),
    Column("alert", 13, left=True),
    Column("group", left=True),
    Column("node"),
    Column("truth", left=True),
    Column("after the fall", left=True, spare=1),
)


class Alerts(Page):
    """A list with a cursor, which opens the node of an alert."""

    title = "Alerts"
    BINDINGS: ClassVar[list[BindingType]] = [
        *moves(explained="Choose an alert"),
        key("enter", "open", "↵", "open", "Open its node"),
        key("f", "filter", "f", "filter", "Show one sort of alert"),
    ]

    def __init__(self, view: View):
        super().__init__(view)
        self._only: str | None = None
        self._held: int | None = None
        """The number of the alert under the cursor, which stays on it as newer ones come. None: the newest."""
        self._listed: Sequence[Alert] = ()
        self._cursor = 0
        self._room = 0

    def badge(self) -> str:
        unseen = (alert for alert in self.view.snapshot.alerts if alert.number > self.view.alerts_seen)
        news = sum(alert.what != _ROUTINE for alert in unseen)
        return f"+{news}" if news else ""

    def action_pick(self, row: int) -> None:
        self._held = self._listed[row].number if row else None

    def target(self) -> tuple[str, int | None]:
        if not self._listed:
            return super().target()
        return self._listed[self._cursor].group, self._listed[self._cursor].node

    def draw(self, width: int, height: int) -> Block:
        alerts = self.view.snapshot.alerts
        self._room = height - 3
        self.view.alerts_seen = alerts[-1].number if alerts else -1
        self._listed = listed = [alert for alert in reversed(alerts) if self._only in (None, alert.what)]
        newer = 0 if self._held is None else sum(alert.number > self._held for alert in listed)
        self._cursor = max(min(newer, len(listed) - 1), 0)
        counts = Counter[str | None](alert.what for alert in alerts) + Counter({None: len(alerts)})
        sorts = [
            [Span(f" {what or 'all'} {counts[what]} ", "tab" if what == self._only else "dim", "filter")]
            for what in (None, *self._sorts)
        ]
        head = [rule("Alerts", width, "the latest of each sort are kept"), joined(sorts, 2 * width, "")]
        if not listed:
            return head + centred([[Span("None so far.", "dim")]], width, height - 2)
        shown = window(self._cursor, len(listed), self._room)
        return head + alert_table(listed[shown.start : shown.stop], width, self._cursor, shown.start)

    @property
    def _sorts(self) -> list[str]:
        """The usual ones, and any that a plug-in has raised."""
        raised = {alert.what for alert in self.view.snapshot.alerts} | {self._only}
        return [*_INKS, *sorted(what for what in raised if what and what not in _INKS)]

    def action_move(self, way: str) -> None:
        self.action_pick(moved(self._cursor, way, len(self._listed), self._room))

    def action_open(self) -> None:
        group, node = self.target()
        if node is not None:
            self.view.open_node(group, node)

    def action_filter(self) -> None:
        sorts = [None, *self._sorts, None]
        self._only = sorts[sorts.index(self._only) + 1]
        self._held = None


def headlines(alerts: Sequence[Alert], count: int) -> list[Alert]:
    """The latest few, newest first. Abnormal beats, which never stop, get only the room that is left."""
    by_weight = sorted(alerts, key=lambda alert: (alert.what != _ROUTINE, alert.number))
    return sorted(by_weight[-count:], reverse=True)


def alert_table(alerts: Sequence[Alert], width: int, cursor: int | None = None, first: int = 0) -> Block:
    """A heading and a row for each. `cursor` and `first` are as for `table`."""
    return table(_COLUMNS, [_row(alert) for alert in alerts], width, cursor, first)


def one_nodes_alerts(alerts: Sequence[Alert], width: int) -> Block:
    """Without a heading, the group and the node."""
    rows = [[*row[:2], *row[4:]] for row in map(_row, alerts)]
    return table([*_COLUMNS[:2], *_COLUMNS[4:]], rows, width)[1:]


def _row(alert: Alert) -> list[Cell]:
    return [
        Span(figures.elapsed(alert.emulated_s), "dim"),
        Span(alert.what, _INKS.get(alert.what, "warn")),
        alert.group,
        f"{alert.node}",
        Span(f"labelled {alert.truth}" if alert.truth else "", "dim"),
        Span("" if alert.delay_s is None else f"{alert.delay_s:.1f} s later", "dim"),
    ]
