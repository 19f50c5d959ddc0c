"""Pausing a run and changing its speed."""

import math
from collections.abc import Callable

from emulator.fleet.commands import Command, SetPace
from emulator.tui.view import View

_SPEEDS = (0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 100.0, math.inf)


class Pace:
    """Remembers what was asked for, since a snapshot may be older than the last key."""

    def __init__(self, view: View, send: Callable[[Command], None]):
        self._view = view
        self._send = send
        self._asked: SetPace | None = None

    @property
    def paused(self) -> bool:
        """As last asked for."""
        return self._pace.paused

    def toggle_pause(self) -> None:
        """Pause or resume, at the same speed."""
        self._ask(self._pace._replace(paused=not self.paused))

    def change_speed(self, faster: bool) -> float | None:
        """Go one step, and give the new speed. None is as fast as possible."""
        now = self._pace.speed or math.inf
        if faster:
            speed = min((step for step in _SPEEDS if step > now), default=now)
        else:
            speed = max((step for step in _SPEEDS if step < now), default=now)
        self._ask(self._pace._replace(speed=None if speed == math.inf else speed))
        return self._pace.speed

    @property
    def _pace(self) -> SetPace:
        return self._asked or SetPace(self._view.snapshot.speed, self._view.snapshot.paused)

    def _ask(self, pace: SetPace) -> None:
        self._asked = pace
        self._send(pace)
