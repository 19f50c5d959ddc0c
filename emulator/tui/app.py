"""The app: it follows a monitor, hands keys to the page on show, and draws."""

import functools
import time
from pathlib import Path
from typing import ClassVar

from textual import events
from textual.app import App, ComposeResult
from textual.binding import BindingType

from aggregator.snapshot import NodeQuery, Snapshot
from emulator.cli.interrupts import Interrupts
from emulator.fleet.commands import Watch
from emulator.fleet.monitor import Monitor
from emulator.fleet.remote import Remote
from emulator.fleet.workers import unexpected
from emulator.studies.report import write_report
from emulator.tui import frame
from emulator.tui.controls import EventMenu, Pace
from emulator.tui.lines import Block, Span, centred, fill, wrap
from emulator.tui.pages.alerts import Alerts
from emulator.tui.pages.base import Page
from emulator.tui.pages.energy import Energy
from emulator.tui.pages.help import Help
from emulator.tui.pages.node import Node
from emulator.tui.pages.nodes import Nodes
from emulator.tui.pages.overview import Overview
from emulator.tui.pages.run import Run
from emulator.tui.sheet import Sheet
from emulator.tui.view import Key, View
from nodes.errors import InputError

_PAGES = (Overview, Nodes, Node, Energy, Alerts, Run)
_LOOK_EVERY_S = 0.025
_DRAW_EVERY_S = 0.19
_NO_ROWS = NodeQuery(limit=1)


def show(monitor: Monitor | Remote, *, controls: bool, interrupts: Interrupts) -> None:
    """Returns, with the terminal restored, when the user quits, the run ends or a signal comes."""
    app = FleetApp(monitor, controls, interrupts)
    app.run()
    if app.fault:
        raise unexpected(app.fault)


class FleetApp(App[None], inherit_bindings=False):
    TITLE = "a2fleet"
    ENABLE_COMMAND_PALETTE = False
    ALLOW_SELECT = False
    BINDINGS: ClassVar[list[BindingType]] = []

    def __init__(self, monitor: Monitor | Remote, controls: bool, interrupts: Interrupts):
        self.view = View(controls)
        super().__init__(ansi_color=self.view.theme == "plain")
        self.sheet = Sheet()
        self.fault: Exception | None = None
        self._monitor, self._interrupts = monitor, interrupts
        self._pages: dict[str, Page] = {page.title: page(self.view) for page in _PAGES}
        self._pages[Help.title] = Help(self.view, self._all_keys)
        self._pace = Pace(self.view, monitor.send)
        self._menu: EventMenu | None = None
        self._query, self._watch = _NO_ROWS, Watch()
        self._stale, self._drawn_at = True, 0.0

    def compose(self) -> ComposeResult:
        yield self.sheet

    def on_mount(self) -> None:
        self.set_interval(_LOOK_EVERY_S, self._look)

    def on_resize(self) -> None:
        self._stale, self._drawn_at = True, 0.0

    def on_key(self, event: events.Key) -> None:
        self._press(event.key)

    def on_mouse_scroll_down(self) -> None:
        self._press("down")

    def on_mouse_scroll_up(self) -> None:
        self._press("up")

    def on_click(self, event: events.Click) -> None:
        clicked = self.sheet.click_at(event.screen_x, event.screen_y)
        if isinstance(clicked, str):
            self._press(clicked)
        elif clicked is not None:
            (self._menu or self._page).pick(clicked)
            self._draw()
            if event.chain == 2:
                self._press("enter")

    def _handle_exception(self, error: Exception) -> None:
        """In place of Textual's traceback, which shows local variables."""
        self.fault = self.fault or error
        self.exit()

    @property
    def _page(self) -> Page:
        return self._pages[self.view.page]

    @property
    def _has_page(self) -> bool:
        return bool(self.view.snapshot.groups) or self.view.page == Help.title

    def _look(self) -> None:
        monitor, view = self._monitor, self.view
        if self._interrupts.at or monitor.wait(0):
            self.exit()
            return
        while monitor.traces:
            if (block := monitor.traces.popleft())[:2] == self._watch:
                view.tape.add(block)
                self._stale = True
        if (latest := monitor.latest) is not view.snapshot:
            # The answer to a key does not wait its turn.
            if latest.page and latest.page.query != (view.snapshot.page and view.snapshot.page.query):
                self._drawn_at = 0.0
            view.take(latest)
            self._stale = True
        if time.monotonic() - self._drawn_at >= (_DRAW_EVERY_S if self._stale else 1):
            self._draw()

    def _draw(self) -> None:
        self._stale, self._drawn_at = False, time.monotonic()
        (width, height), view = self.size, self.view
        watch = Watch(view.group_name, view.node) if view.controls and view.page == Node.title else Watch()
        if watch != self._watch and self._has_page:
            self._watch = watch
            view.tape.blocks.clear()
            self._monitor.send(watch)
        small = width < frame.SMALLEST[0] or height < frame.SMALLEST[1]
        self.sheet.show(frame.too_small(width, height) if small else self._framed(width, height), view.theme)
        if self._has_page and (query := self._page.query() or _NO_ROWS) != self._query:
            self._query = query
            self._monitor.send(query)

    def _framed(self, width: int, height: int) -> Block:
        view, inner = self.view, width - 2
        head = [frame.status(view, inner), *[[]] * (height > 30)]
        room = height - len(head) - 2
        body = (
            self._page.draw(inner, room)
            if self._has_page
            else frame.before_the_start(view.snapshot, inner, room)
        )
        over = wrap(view.said.text, inner, view.said.ink) if view.said else []
        if self._menu:
            over = centred(menu := self._menu.draw(), inner, len(menu))
            body = [[Span(span.text, "faint") for span in line] for line in body]
        return [
            frame.tabs(view, [page.title for page in _PAGES], width),
            *([Span(" "), *line] for line in head + fill(body, room - len(over)) + over),
            frame.footer(self._own_keys(), self._common_keys()[-2 if self._menu else 0 :], width),
        ]

    def _press(self, name: str) -> None:
        if name == "ctrl+c":
            self._interrupts.note()
        for key in self._own_keys() + self._common_keys()[-2 if self._menu else 0 :]:
            if name in key.names.split():
                key.act(name)
                if self._menu and (not self._menu.open or self.view.page == Help.title):
                    self._menu = None
                self._draw()
                break

    def _own_keys(self) -> list[Key]:
        return self._menu.keys() if self._menu else self._page.keys() if self._has_page else []

    def _common_keys(self) -> list[Key]:
        view = self.view
        steering = [
            *self._pace.keys(),
            Key("e", "e", "event", "Trigger an event on the chosen node or group", self._open_menu),
        ]
        numbers = " ".join(str(number + 1) for number in range(len(_PAGES)))
        return [
            Key(
                f"{numbers} tab shift+tab",
                f"1–{len(_PAGES)} tab",
                "",
                "Go to a page; the mouse works too",
                self._go,
            ),
            Key(
                "escape",
                "esc",
                "back" * (view.page in (Node.title, Help.title)),
                "Go back",
                lambda _: view.back(),
            ),
            *steering * view.controls,
            Key("r", "r", "report", "Save a report of the run so far, in the current folder", self._report),
            *[Key("t", "t", "theme", "Change between dark and light", self._change_theme)]
            * (view.theme != "plain"),
            Key("question_mark f1", "?", "help", "Show or close this help", self._help),
            Key("q ctrl+q", "q", "quit", "Stop, and print the summary", lambda _: self.exit()),
        ]

    def _all_keys(self) -> dict[str, list[Key]]:
        own = {page.title: self._pages[page.title].keys() for page in _PAGES}
        return {"Keys": self._common_keys(), **own}

    def _go(self, key: str) -> None:
        titles = [page.title for page in _PAGES]
        here = titles.index(self.view.page) if self.view.page in titles else 0
        there = int(key) - 1 if key.isdigit() else here + (1 if key == "tab" else -1)
        self.view.open(titles[there % len(titles)])

    def _help(self, _: str) -> None:
        self.view.back() if self.view.page == Help.title else self.view.open(Help.title)

    def _change_theme(self, _: str) -> None:
        self.view.theme = "light" if self.view.theme == "dark" else "dark"

    def _open_menu(self, _: str) -> None:
        if self.view.snapshot.phase == "running" and self.view.snapshot.groups:
            self._menu = EventMenu(self.view, self._monitor.send, *self._page.target())

    def _report(self, _: str) -> None:
        if not self.view.snapshot.emulated_s:
            self.view.say("There is nothing to report yet.")
            return
        self.view.say("Saving the report…")
        self.run_worker(functools.partial(self._save, self.view.snapshot), thread=True)

    def _save(self, snapshot: Snapshot) -> None:
        stem = f"a2fleet-{snapshot.run}-{snapshot.emulated_s:.0f}s"
        try:
            for suffix in (".json", ".html"):
                write_report(snapshot, Path(stem + suffix))
        except InputError as error:
            self.view.say(str(error), "bad")
        else:
            self.view.say(f"Saved {stem}.html and .json", "good")
