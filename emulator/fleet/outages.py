"""The events that befall connections: reconnection storms, and devices that vanish."""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from emulator.gateway.arrivals import Arrivals
from emulator.gateway.broker_outlet import BrokerOutlet
from emulator.scenario.chosen import chosen_rows, injected_rows
from emulator.scenario.events import CONNECTION_EVENTS, INJECTED_S
from emulator.scenario.model import Scenario

_REASONS = {"reconnect-storm": "reconnect_storm", "vanish": "vanished"}


class _Silence(NamedTuple):
    group: str
    routes: np.ndarray
    from_us: int
    until_us: float


class Outages:
    """An event befalls a connection if it befalls any of its nodes. One is away while any event holds it."""

    def __init__(self, scenario: Scenario, nodes: dict[str, range], outlet: BrokerOutlet):
        self._scenario = scenario
        self._nodes = nodes
        self._outlet = outlet
        self._due: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._holds: Counter[int] = Counter()
        self._silences: list[_Silence] = []
        for index, entry in enumerate(scenario.timeline):
            if entry.event in CONNECTION_EVENTS and entry.group in nodes:
                rows = chosen_rows(scenario, index, nodes[entry.group])
                self._schedule(entry.event, entry.group, rows, round(entry.at * 1e6), entry.duration)

    def inject(self, event: str, group: str, node: int | None, at_us: int) -> None:
        """A storm is over at once. Devices vanish for long enough that the broker's keep-alive runs out."""
        if group not in self._nodes:
            return
        duration_s = None
        if event == "vanish":
            duration_s = max(INJECTED_S, 2 * self._scenario.mqtt.keep_alive)
        rows = injected_rows(self._scenario.fleet[group], event, node, self._nodes[group])
        self._schedule(event, group, rows, at_us, duration_s)

    def apply(self, now_us: float) -> None:
        """Do what is due."""
        while self._due and self._due[0][0] <= now_us:
            heapq.heappop(self._due)[2]()

    def silenced(self, group: str, arrivals: Arrivals) -> np.ndarray | None:
        """Whether each message falls due on a device that has vanished; None if none can."""
        at_us = arrivals.at_us
        silenced = None
        for silence in self._silences:
            if silence.group == group and silence.from_us <= at_us[-1] and at_us[0] < silence.until_us:
                rows = arrivals.batch.records["node"] - self._nodes[group].start
                hit = np.isin(self._outlet.routes(group)[rows], silence.routes)
                hit &= (silence.from_us <= at_us) & (at_us < silence.until_us)
                silenced = hit if silenced is None else silenced | hit
        return silenced

    def _schedule(
        self, event: str, group: str, rows: np.ndarray, at_us: int, duration_s: float | None
    ) -> None:
        routes = np.unique(self._outlet.routes(group)[rows])
        until_us = at_us + (duration_s or 0) * 1e6
        if event == "vanish":
            if duration_s is None:
                until_us = math.inf
            self._silences.append(_Silence(group, routes, at_us, until_us))
        self._at(at_us, partial(self._begin, event, routes.tolist()))
        self._at(until_us, partial(self._end, routes.tolist(), until_us))

    def _at(self, at_us: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._due, (at_us, next(self._order), action))

    def _begin(self, event: str, routes: list[int]) -> None:
        self._holds.update(routes)
        self._outlet.send_away(routes, _REASONS[event], silently=event == "vanish")

    def _end(self, routes: list[int], now_us: float) -> None:
        self._holds.subtract(routes)
        self._outlet.call_back([route for route in routes if not self._holds[route]])
        self._silences = [silence for silence in self._silences if silence.until_us > now_us]
