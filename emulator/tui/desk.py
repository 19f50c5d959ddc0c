"""The main screen: tabs, the run's state, a page and the footer, with the keys that work on every page."""

from collections.abc import Callable
from pathlib import Path
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import BindingType
from textual.containers import Horizontal
from textual.content import Content
from textual.notifications import SeverityLevel
from textual.screen import Screen
from textual.widgets import Label, Tab, Tabs

from aggregator.snapshot import NodeQuery, Snapshot
from emulator.fleet.commands import Command, Inject, NodeTrace, Watch
from emulator.reports.report import write_report
from emulator.tui.dialogs import EventMenu, NodePrompt, target_name
from emulator.tui.keys import NARROW_BELOW, KeyBar, key
from emulator.tui.pace import Pace
from emulator.tui.pages.alerts import Alerts
from emulator.tui.pages.base import ROOMY_HEIGHT, Page
from emulator.tui.pages.broker import Broker
from emulator.tui.pages.energy import Energy
from emulator.tui.pages.help import Help
from emulator.tui.pages.node import Node
from emulator.tui.pages.nodes import Nodes
from emulator.tui.pages.overview import Overview
from emulator.tui.pages.run import Run
from emulator.tui.pages.stand_in import StandIn, too_small
from emulator.tui.sheet import MARGIN, Sheet, printable
from emulator.tui.status import status
from emulator.tui.view import View
from nodes.core.errors import InputError

PAGES: tuple[type[Page], ...] = (Overview, Nodes, Node, Energy, Alerts, Run, Broker)
"""A page listed here gets a tab, a number key and a section in the help."""

_BRAND = "a2fleet"
_TITLES = [page.title for page in PAGES]
_NO_ROWS = NodeQuery(limit=1)
_CONTROLS = ("pause", "resume", "change_speed", "ask_event")
_SAY_FOR_S = 6.0


class Desk(Screen[None], inherit_bindings=False):
    """Shows the page that the view names, and asks the run for what that page needs and no more."""

    AUTO_FOCUS = ""
    BINDINGS: ClassVar[list[BindingType]] = [
        key("tab", "turn(1)", f"1–{len(PAGES)} tab", explained="Go to a page; the mouse works too"),
        key("shift+tab", "turn(-1)"),
        *(key(str(number), f"open('{title}')") for number, title in enumerate(_TITLES, 1)),
        key("escape", "back", "esc", explained="Go back"),
        key("space,p", "pause", "space", "pause", "Pause or resume"),
        key("space,p", "resume", "space", "resume", "Pause or resume"),
        key("plus,equals_sign", "change_speed(True)", "+-", "speed", "Run faster or slower"),
        key("minus", "change_speed(False)"),
        key("e", "ask_event", "e", "event", "Trigger an event on the chosen node or group"),
        key("r", "report", "r", "report", "Save a report of the run so far, in the current folder"),
        key("slash", "ask_node", "/", "go to node", "Open a node of the chosen group by its number"),
        key("t", "change_theme", "t", "theme", "Change between dark and light"),
    ]
    DEFAULT_CSS = """
    Desk {
        overflow: hidden hidden;
        #top { height: 1; background: $panel; }
        #brand { padding: 0 1; text-style: bold; }
        #run-name { padding: 0 1; color: $text-muted; }
        Tabs { width: 1fr; height: 1; }
        Underline { display: none; }
        Tab { color: $foreground; text-style: none; }
        Tab.-active { color: $background; background: $primary; text-style: bold; }
        Tab.-active:nocolor { text-style: bold reverse; }
        #status { height: 1; }
        #status.tall { height: 2; }
    }
    """

    def __init__(self, view: View, send: Callable[[Command], None]):
        super().__init__()
        self._view = view
        self._send = send
        self._pace = Pace(view, send)
        self._rows_asked = _NO_ROWS
        self._traced = Watch()
        self._pages = {page.title: page(view) for page in PAGES}
        self._pages[StandIn.title] = StandIn(view)
        self._pages[Help.title] = Help(view, PAGES)
        self._tab_of = {title: Tab(title, id=f"tab-{title}") for title in _TITLES}
        self._tabs = Tabs(*self._tab_of.values())
        self._tabs.can_focus = False
        self._brand = Label(_BRAND, id="brand")
        self._run_name = Label(id="run-name", markup=False)
        self._status = Sheet(view, id="status")
        self._key_bars = {title: KeyBar() for title in self._pages}
        for widget in (*self._pages.values(), *self._key_bars.values()):
            widget.display = False

    def compose(self) -> ComposeResult:
        yield Horizontal(self._brand, self._tabs, self._run_name, id="top")
        yield self._status
        yield from self._pages.values()
        yield from self._key_bars.values()

    def hear(self, block: NodeTrace) -> None:
        """Keep a block of the trace, unless it is of a node that is no longer on show."""
        if (block.group, block.node) == self._traced:
            self._view.tape.add(block)

    def draw(self) -> None:
        """Bring every widget up to date with the view."""
        width, height = self.app.size
        page = self._page
        if not page.display:
            for title, other in self._pages.items():
                other.display = other is page
                self._key_bars[title].display = other is page
        if self.focused is not page:
            self.set_focus(page, scroll_visible=False)
        self._draw_frame(width)
        self._trace_node(page)
        status_height = 2 if height > ROOMY_HEIGHT else 1
        self._status.set_class(status_height == 2, "tall")
        self._status.show([status(self._view.snapshot, width - 2 * MARGIN)])
        page.show(page.draw(width - 2 * MARGIN, height - status_height - 2))
        query = page.rows_wanted() or _NO_ROWS
        if query != self._rows_asked:
            self._rows_asked = query
            self._send(query)

    def toggle_help(self) -> None:
        """Open the help, or go back from it."""
        if self._view.page == Help.title:
            self._view.back()
        else:
            self._view.open(Help.title)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        if too_small(*self.app.size):
            return False
        if action in _CONTROLS and not self._view.controls:
            return False
        if action in ("pause", "resume"):
            return self._pace.paused == (action == "resume")
        return action != "change_theme" or self._view.theme != "plain"

    def on_resize(self) -> None:
        self.refresh_bindings()

    def on_tabs_tab_activated(self, event: Tabs.TabActivated) -> None:
        title = self._tabs.active.removeprefix("tab-")
        if event.tab.id == self._tabs.active and title != self._view.page:
            self._view.open(title)
            self.draw()

    def action_open(self, title: str) -> None:
        self._view.open(title)

    def action_turn(self, step: int) -> None:
        here = _TITLES.index(self._view.page) if self._view.page in _TITLES else 0
        self._view.open(_TITLES[(here + step) % len(_TITLES)])

    def action_back(self) -> None:
        self._view.back()

    def action_pause(self) -> None:
        if self._has_begun():
            self._pace.toggle_pause()
            self.refresh_bindings()

    action_resume = action_pause

    def action_change_speed(self, faster: bool) -> None:
        if self._has_begun():
            speed = self._pace.change_speed(faster)
            self._say(f"Speed {speed:g}×" if speed else "As fast as possible")

    def action_change_theme(self) -> None:
        self._view.theme = "light" if self._view.theme == "dark" else "dark"
        self.app.theme = self._view.theme

    async def action_ask_event(self) -> None:
        if self._has_begun() and self._view.snapshot.groups:
            group, node = self._page.target()
            menu = EventMenu(group, self._view.snapshot.groups[group].kind, node)
            await self.app.push_screen(menu, self._inject)

    async def action_ask_node(self) -> None:
        if self._view.snapshot.groups:
            group, _ = self._page.target()
            await self.app.push_screen(NodePrompt(self._view, group))

    def action_report(self) -> None:
        snapshot = self._view.snapshot
        if snapshot.emulated_s:
            self._say("Saving the report…")
            self.run_worker(lambda: self._save(snapshot), thread=True)
        else:
            self._say("There is nothing to report yet.")

    @property
    def _page(self) -> Page:
        has_content = self._view.snapshot.groups or self._view.page == Help.title
        if too_small(*self.app.size) or not has_content:
            return self._pages[StandIn.title]
        return self._pages[self._view.page]

    def _draw_frame(self, width: int) -> None:
        """A new label lays the screen out again, so only those that changed are set."""
        for number, (title, tab) in enumerate(self._tab_of.items(), 1):
            label = Content(f"{number} {title}")
            badge = self._pages[title].badge()
            if badge and title != self._view.page:
                label += Content.styled(f" {badge}", "bold $warning")
            if label.plain != tab.label_text:
                tab.label = label
        self._tabs.active = f"tab-{self._view.page}" if self._view.page in _TITLES else ""
        padded = [len(text) + 2 for text in (_BRAND, *(tab.label_text for tab in self._tab_of.values()))]
        self._brand.display = sum(padded) <= width
        narrow = width < NARROW_BELOW
        run = self._view.snapshot.run
        run_name = f"run {printable(run)}" if run and not narrow else ""
        if run_name != self._run_name.content:
            self._run_name.update(run_name)

    def _trace_node(self, page: Page) -> None:
        watch = Watch()
        if self._view.controls and page.traces:
            watch = Watch(self._view.group_name, self._view.node)
        if watch != self._traced:
            self._traced = watch
            self._view.tape.blocks.clear()
            self._send(watch)

    def _has_begun(self) -> bool:
        """Tells the user if not."""
        running = self._view.snapshot.phase == "running"
        if not running:
            self._say("The run has not begun yet.")
        return running

    def _say(self, text: str, severity: SeverityLevel = "information") -> None:
        self.app.clear_notifications()
        self.notify(printable(text), severity=severity, timeout=_SAY_FOR_S, markup=False)

    def _inject(self, event: Inject | None) -> None:
        if event:
            self._send(event)
            self._say(f"Triggered {event.event} on {target_name(event.group, event.node)}")

    def _save(self, snapshot: Snapshot) -> None:
        stem = f"a2fleet-{snapshot.run}-{snapshot.emulated_s:.0f}s"
        try:
            for suffix in (".json", ".html"):
                write_report(snapshot, Path(stem + suffix))
        except InputError as error:
            self.app.call_from_thread(self._say, str(error), "error")
        else:
            self.app.call_from_thread(self._say, f"Saved {stem}.html and .json")
