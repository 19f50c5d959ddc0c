"""The pages in their frame, and the keys that work on all of them. It knows no terminal."""

from collections.abc import Callable
from pathlib import Path

from aggregator.snapshot import NodeQuery, Snapshot
from emulator.fleet.commands import Command, NodeTrace, Watch
from emulator.reports.report import write_report
from emulator.tui import frame
from emulator.tui.dialogs import Dialog, EventMenu, NodePrompt
from emulator.tui.lines import Block, Span, centred, fill, wrap
from emulator.tui.pace import Pace
from emulator.tui.pages.alerts import Alerts
from emulator.tui.pages.base import ROOMY_HEIGHT, Page
from emulator.tui.pages.energy import Energy
from emulator.tui.pages.help import Help
from emulator.tui.pages.node import Node
from emulator.tui.pages.nodes import Nodes
from emulator.tui.pages.overview import Overview
from emulator.tui.pages.run import Run
from emulator.tui.view import Key, View
from nodes.core.errors import InputError

_PAGES = (Overview, Nodes, Node, Energy, Alerts, Run)
_TITLES = [page.title for page in _PAGES]
_PAGE_KEYS = " ".join([*(str(number + 1) for number in range(len(_PAGES))), "tab", "shift+tab"])
_NO_ROWS = NodeQuery(limit=1)


class Desk:
    def __init__(
        self,
        view: View,
        send: Callable[[Command], None],
        leave: Callable[[], None],
        in_background: Callable[[Callable[[], None]], object],
    ):
        self._view, self._send, self._in_background = view, send, in_background
        self._pages: dict[str, Page] = {page.title: page(view) for page in _PAGES}
        self._pages[Help.title] = Help(view, self._all_keys)
        self._pace = Pace(view, send)
        self._dialog: Dialog | None = None
        self._query, self._watch = _NO_ROWS, Watch()
        self._too_small = False
        self._ever = [
            Key("question_mark f1", "?", "help", "Show or close this help", self._help),
            Key("q ctrl+q", "q", "quit", "Stop, and print the summary", lambda _: leave()),
        ]

    def hear(self, block: NodeTrace) -> None:
        if (block.group, block.node) == self._watch:
            self._view.tape.add(block)

    def press(self, name: str) -> bool:
        """False for a key that means nothing here."""
        for key in self._ever + ([] if self._too_small else self._keys()):
            if name in key.names.split():
                key.act(name)
                return True
        return False

    def pick(self, row: int) -> None:
        (self._dialog or self._page).pick(row)

    def draw(self, width: int, height: int) -> Block:
        """Also asks the run for the trace and the rows that the page needs, and for no others."""
        view = self._view
        if self._dialog and not (self._dialog.open and self._dialog.group in view.snapshot.groups):
            self._dialog = None
        self._too_small = width < frame.SMALLEST[0] or height < frame.SMALLEST[1]
        if self._too_small:
            return frame.too_small(width, height)
        traced = view.controls and view.page == Node.title and self._has_page
        if (watch := Watch(view.group_name, view.node) if traced else Watch()) != self._watch:
            self._watch = watch
            view.tape.blocks.clear()
            self._send(watch)
        head = [frame.status(view, width - 2), *[[]] * (height > ROOMY_HEIGHT)]
        body = self._body(width - 2, height - len(head) - 2)
        if self._has_page and (query := self._page.query() or _NO_ROWS) != self._query:
            self._query = query
            self._send(query)
        return [
            frame.tabs(view, _TITLES, width),
            *([Span(" "), *line] for line in head + body),
            frame.footer(self._keys(), self._ever, width),
        ]

    @property
    def _page(self) -> Page:
        return self._pages[self._view.page]

    @property
    def _has_page(self) -> bool:
        return bool(self._view.snapshot.groups) or self._view.page == Help.title

    def _body(self, width: int, height: int) -> Block:
        view, said = self._view, self._view.said
        if self._has_page:
            body = self._page.draw(width, height)
        else:
            body = frame.before_the_start(view.snapshot, width, height)
        over = wrap(said.text, width, said.ink) if said else []
        if self._dialog:
            over = centred(box := self._dialog.draw(), width, len(box))
            body = [[Span(span.text, "faint") for span in line] for line in body]
        return fill(body, height - len(over)) + over

    def _keys(self) -> list[Key]:
        if self._dialog:
            return self._dialog.keys()
        return (self._page.keys() if self._has_page else []) + self._common_keys()

    def _common_keys(self) -> list[Key]:
        view = self._view
        keys = [
            Key(_PAGE_KEYS, f"1–{len(_PAGES)} tab", "", "Go to a page; the mouse works too", self._go),
            Key("escape", "esc", "back" if view.page == Help.title else "", "Go back", lambda _: view.back()),
        ]
        if view.controls:
            event = Key("e", "e", "event", "Trigger an event on the chosen node or group", self._ask_event)
            keys += [*self._pace.keys(), event]
        keys += [
            Key("r", "r", "report", "Save a report of the run so far, in the current folder", self._report),
            Key("slash", "/", "go to node", "Open a node of the chosen group by its number", self._ask_node),
        ]
        if view.theme != "plain":
            keys.append(Key("t", "t", "theme", "Change between dark and light", self._change_theme))
        return keys

    def _all_keys(self) -> dict[str, list[Key]]:
        return {"Keys": self._common_keys() + self._ever} | {
            title: self._pages[title].keys() for title in _TITLES
        }

    def _go(self, key: str) -> None:
        here = _TITLES.index(self._view.page) if self._view.page in _TITLES else 0
        there = int(key) - 1 if key.isdigit() else here + (1 if key == "tab" else -1)
        self._view.open(_TITLES[there % len(_TITLES)])

    def _help(self, _: str) -> None:
        self._dialog = None
        if self._view.page == Help.title:
            self._view.back()
        else:
            self._view.open(Help.title)

    def _change_theme(self, _: str) -> None:
        self._view.theme = "light" if self._view.theme == "dark" else "dark"

    def _ask_event(self, _: str) -> None:
        if self._view.snapshot.phase == "running" and self._view.snapshot.groups:
            self._dialog = EventMenu(self._view, self._send, *self._page.target())

    def _ask_node(self, _: str) -> None:
        if self._view.snapshot.groups:
            self._dialog = NodePrompt(self._view, self._page.target()[0])

    def _report(self, _: str) -> None:
        snapshot = self._view.snapshot
        self._view.say("Saving the report…" if snapshot.emulated_s else "There is nothing to report yet.")
        if snapshot.emulated_s:
            self._in_background(lambda: self._save(snapshot))

    def _save(self, snapshot: Snapshot) -> None:
        stem = f"a2fleet-{snapshot.run}-{snapshot.emulated_s:.0f}s"
        try:
            for suffix in (".json", ".html"):
                write_report(snapshot, Path(stem + suffix))
        except InputError as error:
            self._view.say(str(error), "bad")
        else:
            self._view.say(f"Saved {stem}.html and .json", "good")
