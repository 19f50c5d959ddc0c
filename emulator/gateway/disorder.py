"""The timeline's events on messages: duplicates, late and swapped messages, and wrong clocks.

What befalls a message depends only on its node, its number and its emulated time.
"""

import heapq
import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from aggregator.wire.layout import join
from emulator.gateway.arrivals import Arrivals
from emulator.scenario.chosen import chosen_rows, injected_rows
from emulator.scenario.events import INJECTED_S, MESSAGE_EVENTS
from emulator.scenario.model import Scenario

_NEVER = 2**62
_INJECTED_AMOUNTS_S = {"late": 5.0, "wrong-clock": 3600.0}


class _Spell(NamedTuple):
    """One event, on some nodes, for some time."""

    from_us: int
    to_us: int
    event: str
    nodes: np.ndarray  # in rising order, and at least one
    amount_us: int  # a delay or an offset

    @property
    def over_us(self) -> int:
        """When it has touched its last message. Those behind late ones wait for them."""
        return self.to_us + self.amount_us if self.event == "late" else self.to_us

    def hits(self, messages: Arrivals) -> np.ndarray:
        """Which of these messages it touches."""
        node = messages.batch.records["node"]
        chosen = self.nodes.take(self.nodes.searchsorted(node), mode="clip") == node
        return chosen & (messages.at_us >= self.from_us) & (messages.at_us < self.over_us)


def concatenated(parts: list[Arrivals]) -> Arrivals:
    """One or more parts, end to end."""
    if len(parts) == 1:
        return parts[0]
    return Arrivals(join([part.batch for part in parts]), np.concatenate([part.at_us for part in parts]))


def some(messages: Arrivals, which: np.ndarray | slice) -> Arrivals:
    """The messages at these places."""
    return Arrivals(messages.batch.take(which), messages.at_us[which])


class Disorder:
    """Takes a shard's numbered messages of one group in order of time, and gives them in the order to publish.

    A message that it keeps waiting gets a later `at_us`, and the wait is added to its `link_ms`.
    """

    def __init__(self, scenario: Scenario, name: str, nodes: range):
        self._group = scenario.fleet[name]
        self._nodes = nodes
        self._most_bytes = scenario.mqtt.buffer
        self._active: list[_Spell] = []
        self._coming: list[tuple[int, int, _Spell]] = []
        self._order = itertools.count()
        self._late: list[tuple[int, int, Arrivals]] = []  # a heap of parts, each in order of time
        self._late_bytes = 0
        self._swaps = _Swaps(nodes)
        self.ready: deque[Arrivals] = deque()
        """What has been let go, for the caller to take."""
        self.dropped = 0
        """Late messages for which the buffer had no room."""
        for index, entry in enumerate(scenario.timeline):
            if entry.group == name and entry.event in MESSAGE_EVENTS:
                rows = chosen_rows(scenario, index, nodes)
                amount_s = entry.delay or entry.offset or 0.0
                self._schedule(entry.event, rows, round(entry.at * 1e6), entry.duration, amount_s)

    def inject(self, event: str, node: int | None, now_us: int) -> None:
        """Let an event begin now, on one node or on all."""
        rows = injected_rows(self._group, event, node, self._nodes)
        self._schedule(event, rows, now_us, INJECTED_S, _INJECTED_AMOUNTS_S.get(event, 0.0))

    def end_at(self, end_us: int) -> None:
        """No message waits for its successor past the run's end. Late ones stay in flight."""
        self._swaps.end_at(end_us)

    @property
    def next_us(self) -> float:
        """When the next message that it holds is due."""
        times = [self._swaps.next_us]
        if self._late:
            times.append(self._late[0][0])
        if self.ready:
            times.append(self.ready[0].at_us[0])
        return min(times)

    def is_busy(self, until_us: int) -> bool:
        """Whether messages up to this time must pass through it."""
        while self._coming and self._coming[0][0] <= until_us:
            self._active.append(heapq.heappop(self._coming)[2])
        return bool(self._active or self._late or self.ready or self._swaps.next_us < math.inf)

    def advance(self, fresh: Arrivals | None, until_us: int) -> None:
        """Take the messages that arrived up to `until_us`, and make those ready that are due by then."""
        if fresh:
            self._mistime(fresh)
            self._delay(fresh)
        due = self._remove_due(until_us)
        due = self._swaps.apply(due, self._spells("out-of-order"), until_us)
        if due and len(due.at_us):
            self.ready.append(due)

    def repeats(self, messages: Arrivals) -> np.ndarray:
        """How often each of these ready messages is published."""
        twice = np.zeros(len(messages.at_us), dtype=np.bool_)
        for spell in self._spells("duplicates"):
            twice |= spell.hits(messages)
        return 1 + twice

    def forget_before(self, now_us: int) -> None:
        """No message from before this time will come or be taken any more."""
        self._active = [spell for spell in self._active if spell.over_us > now_us]

    def _schedule(
        self, event: str, rows: np.ndarray, at_us: int, duration_s: float | None, amount_s: float
    ) -> None:
        if len(rows):
            to_us = _NEVER if duration_s is None else at_us + round(duration_s * 1e6)
            nodes = (rows + self._nodes.start).astype(np.uint32)
            spell = _Spell(at_us, to_us, event, nodes, round(amount_s * 1e6))
            heapq.heappush(self._coming, (at_us, next(self._order), spell))

    def _spells(self, event: str) -> list[_Spell]:
        return [spell for spell in self._active if spell.event == event]

    def _mistime(self, fresh: Arrivals) -> None:
        """Where events overlap, the one that began last sets the clock. None shows a time before 1970."""
        if spells := self._spells("wrong-clock"):
            offset_us = np.zeros(len(fresh.at_us))
            for spell in spells:
                offset_us[spell.hits(fresh)] = spell.amount_us
            records = fresh.batch.records
            records["t"] = np.maximum(np.rint(records["t"] * 1e6) + offset_us, 0) / 1e6

    def _delay(self, fresh: Arrivals) -> None:
        """Where events overlap, the longest delay holds. A node's messages keep their order."""
        at_us = fresh.at_us.copy()
        for spell in self._spells("late"):
            delayed_us = np.minimum(fresh.at_us, spell.to_us) + spell.amount_us
            np.maximum(at_us, delayed_us, out=at_us, where=spell.hits(fresh))
        is_late = at_us > fresh.at_us
        if not is_late.any():
            self._keep(fresh)
            return
        self._keep(some(fresh, np.flatnonzero(~is_late)))
        late = np.flatnonzero(is_late)
        room = max(int(self._most_bytes - self._late_bytes) // _bytes_each(fresh), 0)
        self.dropped += len(late[room:])
        late = late[:room]
        self._keep(some(_moved(fresh, at_us), late[at_us[late].argsort(kind="stable")]))

    def _keep(self, part: Arrivals) -> None:
        if len(part.at_us):
            heapq.heappush(self._late, (int(part.at_us[0]), next(self._order), part))
            self._late_bytes += len(part.at_us) * _bytes_each(part)

    def _remove_due(self, until_us: int) -> Arrivals | None:
        parts = []
        while self._late and self._late[0][0] <= until_us:
            part = heapq.heappop(self._late)[2]
            self._late_bytes -= len(part.at_us) * _bytes_each(part)
            count = int(part.at_us.searchsorted(until_us, "right"))
            parts.append(some(part, slice(count)))
            self._keep(some(part, slice(count, None)))
        if not parts:
            return None
        due = concatenated(parts)
        if len(parts) == 1:
            return due
        return some(due, np.lexsort((due.batch.records["seq"], due.at_us)))


class _Swaps:
    """A message with an even number waits for its node's next, and follows it; or for the event's end."""

    def __init__(self, nodes: range):
        self._nodes = nodes
        self._waiting: Arrivals | None = None  # a place for each node
        self._until_us = np.zeros(0, dtype=np.int64)  # _NEVER where none waits
        self._end_us = _NEVER - 1
        self.next_us: float = math.inf
        """No wait ends before this."""

    def end_at(self, end_us: int) -> None:
        """End every wait by this time."""
        self._end_us = end_us
        if self.next_us < math.inf:
            self._until_us[(self._until_us > end_us) & (self._until_us < _NEVER)] = end_us
            self.next_us = min(self.next_us, end_us)

    def apply(self, due: Arrivals | None, spells: list[_Spell], now_us: int) -> Arrivals | None:
        """The messages to publish by now, in order. `due` are those that would be without swaps."""
        if not spells and self.next_us == math.inf:
            return due
        rows = self._rows_to_wake(due, now_us)
        parts = []
        limits_us = []
        if self._waiting and len(rows):
            parts.append(some(self._waiting, rows))
            limits_us.append(self._until_us[rows])
            self._until_us[rows] = _NEVER
        if self.next_us <= now_us:
            soonest_us = int(self._until_us.min())
            self.next_us = soonest_us if soonest_us < _NEVER else math.inf
        if due:
            parts.append(due)
            limits_us.append(self._limits_us(due, spells))
        if not parts:
            return None
        return self._swap(concatenated(parts), np.concatenate(limits_us), now_us)

    def _rows_to_wake(self, due: Arrivals | None, now_us: int) -> np.ndarray:
        rows = np.zeros(0, dtype=np.int64)
        if self._waiting and due:
            rows = np.unique(due.batch.records["node"]) - self._nodes.start
            rows = rows[self._until_us[rows] < _NEVER]
        if self.next_us <= now_us:
            rows = np.union1d(rows, np.flatnonzero(self._until_us <= now_us))
        return rows

    def _limits_us(self, due: Arrivals, spells: list[_Spell]) -> np.ndarray:
        """Until when each may wait."""
        limits_us = due.at_us.copy()
        even = due.batch.records["seq"] % 2 == 0
        for spell in spells:
            np.maximum(limits_us, min(spell.to_us, self._end_us), out=limits_us, where=even & spell.hits(due))
        return limits_us

    def _swap(self, messages: Arrivals, limits_us: np.ndarray, now_us: int) -> Arrivals:
        node = messages.batch.records["node"]
        by_node = node.argsort(kind="stable")
        followed = node[by_node[:-1]] == node[by_node[1:]]
        next_us = np.full(len(node), _NEVER)
        next_us[by_node[:-1][followed]] = messages.at_us[by_node[1:][followed]]
        at_us = np.minimum(limits_us, next_us)
        # Within a microsecond, the order is that of the numbers, with each pair that was swapped reversed.
        rank = 2 * messages.batch.records["seq"].astype(np.int64) + 3 * (next_us < limits_us)
        waits = at_us > now_us
        if waits.any():
            self._hold(some(messages, np.flatnonzero(waits)), at_us[waits])
        going = np.flatnonzero(~waits)
        return some(_moved(messages, at_us), going[np.lexsort((rank[going], at_us[going]))])

    def _hold(self, messages: Arrivals, until_us: np.ndarray) -> None:
        if self._waiting is None:
            self._waiting = some(messages, np.zeros(len(self._nodes), dtype=np.int64))
            self._until_us = np.full(len(self._nodes), _NEVER)
        rows = messages.batch.records["node"] - self._nodes.start
        for places, array in zip(_arrays(self._waiting), _arrays(messages), strict=True):
            places[rows] = array
        self._until_us[rows] = until_us
        self.next_us = min(self.next_us, int(until_us.min()))


def _moved(messages: Arrivals, at_us: np.ndarray) -> Arrivals:
    """The same messages at later times. Their records are changed in place."""
    messages.batch.records["link_ms"] += (at_us - messages.at_us) / 1e3
    return Arrivals(messages.batch, at_us)


def _arrays(messages: Arrivals) -> list[np.ndarray]:
    return [array for array in (*messages.batch, messages.at_us) if array is not None]


def _bytes_each(messages: Arrivals) -> int:
    return sum(array.nbytes for array in _arrays(messages)) // len(messages.at_us)
