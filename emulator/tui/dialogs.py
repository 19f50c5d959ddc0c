"""Questions asked over a page. While one is open, its keys replace the page's."""

from collections.abc import Callable

from emulator.fleet.commands import Command, Inject
from emulator.scenario.model import EVENT_KINDS
from emulator.tui.lines import Block, Span, boxed, fit
from emulator.tui.pages.base import MOVES, moved
from emulator.tui.table import pickable
from emulator.tui.view import Key, View

_EVENTS = {
    "arrhythmia": "abnormal beats for 10 s",
    "lead-off": "no signal for 10 s",
    "fall": "someone falls, once",
    "interference": "corrupted packets for 10 s",
    "out-of-range": "no link for 10 s",
    "gateway-down": "the whole gateway is off for 10 s",
}
_WIDTH = 60


class Dialog:
    def __init__(self, view: View, group: str):
        self.view, self.group, self.open = view, group, True

    def draw(self) -> Block:
        raise NotImplementedError

    def keys(self) -> list[Key]:
        return [Key("escape", "esc", "cancel", "", self._close)]

    def pick(self, row: int) -> None:
        """Take a click on a row."""

    def _close(self, _: str) -> None:
        self.open = False


class EventMenu(Dialog):
    """The events that can happen to a node or its group."""

    def __init__(self, view: View, send: Callable[[Command], None], group: str, node: int | None):
        super().__init__(view, group)
        self._send, self._node = send, node
        kind = view.snapshot.groups[group].kind
        self._events = [event for event in _EVENTS if EVENT_KINDS.get(event, kind) == kind]
        self._cursor, self._whole_group = 0, node is None

    def keys(self) -> list[Key]:
        scope = Key("tab", "tab", "one node" if self._whole_group else "whole group", "", self._change_scope)
        return [
            Key(MOVES, "↑↓", "event", "", self._move),
            Key("enter", "↵", "trigger", "", self._trigger),
            *([] if self._node is None else [scope]),
            *super().keys(),
        ]

    def pick(self, row: int) -> None:
        self._cursor = row

    def draw(self) -> Block:
        lines = [[*fit([Span(f" {event}")], 16), Span(_EVENTS[event], "dim")] for event in self._events]
        rows = [pickable(line, index, self._cursor, _WIDTH - 4) for index, line in enumerate(lines)]
        return boxed(f"Trigger an event on {self._target}", rows, _WIDTH)

    @property
    def _target(self) -> str:
        return f"all of {self.group}" if self._whole_group else f"{self.group} node {self._node}"

    def _move(self, key: str) -> None:
        self._cursor = moved(self._cursor, key, len(self._events), len(self._events))

    def _change_scope(self, _: str) -> None:
        self._whole_group = not self._whole_group

    def _trigger(self, key: str) -> None:
        event = self._events[self._cursor]
        self._send(Inject(event, self.group, None if self._whole_group else self._node))
        self.view.say(f"Triggered {event} on {self._target}")
        self._close(key)


class NodePrompt(Dialog):
    """Takes a node's number. A digit that would make it too large is ignored."""

    _typed = ""

    def keys(self) -> list[Key]:
        return [
            Key("0 1 2 3 4 5 6 7 8 9 backspace", "0–9", "", "", self._type),
            Key("enter", "↵", "open", "", self._open),
            *super().keys(),
        ]

    def draw(self) -> Block:
        line = [
            Span(f"Number, from 0 to {self._last}: ", "dim"),
            Span(self._typed, "title"),
            Span("▏", "accent"),
        ]
        return boxed(f"Go to a node of {self.group}", [line], _WIDTH)

    @property
    def _last(self) -> int:
        return self.view.snapshot.groups[self.group].nodes - 1

    def _type(self, key: str) -> None:
        if key == "backspace":
            self._typed = self._typed[:-1]
        elif (number := int(self._typed + key)) <= self._last:
            self._typed = str(number)

    def _open(self, key: str) -> None:
        if self._typed:
            self.view.open_node(self.group, int(self._typed))
        self._close(key)
