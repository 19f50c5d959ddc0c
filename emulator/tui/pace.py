"""The keys that pause a run and change its speed."""

import math
from collections.abc import Callable

from emulator.fleet.commands import Command, SetPace
from emulator.tui.view import Key, View

_SPEEDS = (0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 100.0, math.inf)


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
        else:
            self._view.say("The run has not begun yet.")
