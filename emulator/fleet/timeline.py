"""Things that happen to some of a group's nodes at a given time."""

import heapq
import itertools
from functools import partial

import numpy as np

from emulator.firmware.base import Sender, SensorSender
from emulator.firmware.plan import Plan
from emulator.link.base import Link, Trouble
from emulator.scenario.chosen import chosen_rows, injected_rows
from emulator.scenario.events import INJECTED_S, events_of

_TROUBLES = {
    "interference": Trouble.INTERFERENCE,
    "out-of-range": Trouble.OUT_OF_RANGE,
    "gateway-down": Trouble.GATEWAY_DOWN,
}


class Timeline:
    """Events may overlap: a trouble lasts while any event holds it, and the latest signal wins."""

    def __init__(self, plan: Plan, nodes: range, sender: Sender, link: Link):
        self._plan = plan
        self._nodes = nodes
        self._sender = sender
        self._link = link
        self._due: list[tuple[int, int, partial[None]]] = []
        self._order = itertools.count(1)
        self._holding: dict[Trouble, np.ndarray] = {}
        self._diverted_by = np.zeros(len(nodes), dtype=np.int32)
        self._played_once = {name for name, event in events_of(plan.settings.kind).items() if event.once}
        for index, entry in enumerate(plan.scenario.timeline):
            if entry.group == plan.name:
                rows = chosen_rows(plan.scenario, index, nodes)
                self._schedule(entry.event, rows, round(entry.at * 1e6), entry.duration)

    @property
    def next_us(self) -> float:
        """When an event next begins or ends."""
        return self._due[0][0] if self._due else np.inf

    def apply(self, now_us: int) -> None:
        """Begin and end the events whose time has come."""
        while self.next_us <= now_us:
            heapq.heappop(self._due)[2]()

    def inject(self, event: str, node: int | None, now_us: int) -> None:
        """Let an event begin now, on one node or on all."""
        rows = injected_rows(self._plan.settings, event, node, self._nodes)
        duration_s = None if event in self._played_once else INJECTED_S
        self._schedule(event, rows, now_us, duration_s)

    def _schedule(self, event: str, rows: np.ndarray, at_us: int, duration_s: float | None) -> None:
        if not len(rows):
            return
        sender = self._sender
        number = next(self._order)
        if event in _TROUBLES:
            begin, end = (partial(self._hold, _TROUBLES[event], rows, change) for change in (1, -1))
        elif isinstance(sender, SensorSender) and event in sender.bank.clips:
            begin, end = (partial(self._divert, sender, rows, clip, number) for clip in (event, None))
            if event in self._played_once and duration_s is None:
                duration_s = (sender.bank.length[sender.bank.clips[event]] + 0.5) / sender.design.rate_hz
        else:
            return
        heapq.heappush(self._due, (at_us, number, begin))
        if duration_s is not None:
            heapq.heappush(self._due, (at_us + round(duration_s * 1e6), number, end))

    def _hold(self, trouble: Trouble, rows: np.ndarray, change: int) -> None:
        holding = self._holding.setdefault(trouble, np.zeros(len(self._nodes), dtype=np.int32))
        holding[rows] += change
        self._link.set_trouble(rows[holding[rows] == (change > 0)], trouble, change > 0)

    def _divert(self, sender: SensorSender, rows: np.ndarray, clip: str | None, number: int) -> None:
        if clip is None:
            rows = rows[self._diverted_by[rows] == number]
        self._diverted_by[rows] = number
        sender.divert(rows, clip)
