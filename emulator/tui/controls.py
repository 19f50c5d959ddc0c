"""The keys that steer a run: its pace, and events."""

import math
from collections.abc import Callable

from emulator.fleet.commands import Command, Inject, SetPace
from emulator.scenario.model import EVENT_KINDS
from emulator.tui.lines import Block, Span, boxed, fit
from emulator.tui.pages.base import MOVES, moved
from emulator.tui.table import pickable
from emulator.tui.view import Key, View

_SPEEDS = (0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 100.0, math.inf)
_EVENTS = {
    "arrhythmia": "abnormal beats for 10 s",
    "lead-off": "no signal for 10 s",
    "fall": "someone falls, once",
    "interference": "corrupted packets for 10 s",
    "out-of-range": "no link for 10 s",
    "gateway-down": "the whole gateway is off for 10 s",
}
_MENU_WIDTH = 56


class Pace:
    """Remembers what was asked for, since a snapshot may be older than the last key."""

    def __init__(self, view: View, send: Callable[[Command], None]):
        self._view, self._send = view, send
        self._asked: SetPace | None = None

    @property
    def _pace(self) -> SetPace:
        return self._asked or SetPace(self._view.snapshot.speed, self._view.snapshot.paused)

    def keys(self) -> list[Key]:
        return [
            Key(
                "space p", "space", "resume" if self._pace.paused else "pause", "Pause or resume", self._pause
            ),
            Key("plus equals_sign minus", "+-", "speed", "Run faster or slower", self._change_speed),
        ]

    def _pause(self, _: str) -> None:
        self._ask(self._pace._replace(paused=not self._pace.paused))

    def _change_speed(self, key: str) -> None:
        now = self._pace.speed or math.inf
        if key == "minus":
            speed = max((step for step in _SPEEDS if step < now), default=now)
        else:
            speed = min((step for step in _SPEEDS if step > now), default=now)
        self._view.say("As fast as possible" if speed == math.inf else f"Speed {speed:g}×")
        self._ask(self._pace._replace(speed=None if speed == math.inf else speed))

    def _ask(self, pace: SetPace) -> None:
        if self._view.snapshot.phase == "running":
            self._asked = pace
            self._send(pace)


class EventMenu:
    """The events that can happen to a node or its group. While it is open, its keys are the only ones."""

    def __init__(self, view: View, send: Callable[[Command], None], group: str, node: int | None):
        self.open = True
        self._view, self._send, self._group, self._node = view, send, group, node
        kind = view.snapshot.groups[group].kind
        self._events = [event for event in _EVENTS if EVENT_KINDS.get(event, kind) == kind]
        self._cursor, self._whole_group = 0, node is None

    def keys(self) -> list[Key]:
        scope = Key("tab", "tab", "one node" if self._whole_group else "whole group", "", self._change_scope)
        return [
            Key(MOVES, "↑↓", "event", "", self._move),
            Key("enter", "enter", "trigger", "", self._trigger),
            *([] if self._node is None else [scope]),
            Key("escape e", "esc", "cancel", "", self._close),
        ]

    def pick(self, row: int) -> None:
        self._cursor = row

    def draw(self) -> Block:
        lines = [[*fit([Span(f" {event}")], 16), Span(_EVENTS[event], "dim")] for event in self._events]
        rows = [pickable(line, index, self._cursor, _MENU_WIDTH - 4) for index, line in enumerate(lines)]
        return boxed(f"Trigger an event on {self._target}", rows, _MENU_WIDTH)

    @property
    def _target(self) -> str:
        return f"all of {self._group}" if self._whole_group else f"{self._group} node {self._node}"

    def _move(self, key: str) -> None:
        self._cursor = moved(self._cursor, key, len(self._events), len(self._events))

    def _change_scope(self, _: str) -> None:
        self._whole_group = not self._whole_group

    def _trigger(self, key: str) -> None:
        event = self._events[self._cursor]
        self._send(Inject(event, self._group, None if self._whole_group else self._node))
        self._view.say(f"Triggered {event} on {self._target}")
        self._close(key)

    def _close(self, _: str) -> None:
        self.open = False
