"""One group's gateways: they number each message, and write its packet when its deadline comes."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from aggregator.wire.layout import RECORD, Batch, Layout
from emulator.gateway.arrivals import Arrivals
from emulator.gateway.clock import Clock
from emulator.gateway.disorder import Disorder, concatenated, some
from emulator.gateway.packer import Packer
from emulator.gateway.publishes import Publishes
from emulator.gateway.stamps import stamp
from emulator.gateway.template import Delivery, Template
from emulator.gateway.writer import DEADLINE_US, MESSAGES, spread
from emulator.scenario.model import Scenario

_MOST_BATCH_BYTES = 120_000
"""Below 128 kB, which is where hosted brokers commonly draw the line. Assumption."""
_ALL = 2**62
_BYTES_AT_ONCE = 1_000_000
"""So that packets are still in the processor's cache when they go to the socket."""


def load_kernels() -> None:
    """Compile the gateways' kernels, or load them from the cache. They are the same for every scenario."""
    stamp(np.zeros(0, dtype=RECORD), np.zeros(0, dtype=np.uint32), 0, 0.0, Clock(0.0, 1.0).line())
    nothing = np.zeros(0, dtype=np.uint8)
    spread(nothing, 1, nothing, 0, 1)
    Template("", [], [], Delivery("5", 0, False)).write(0, {}, nothing)


class Gateways:
    """Holds a shard's messages of one group from their arrival to their deadline."""

    def __init__(self, scenario: Scenario, layout: Layout, nodes: range, routes: np.ndarray, shard: int):
        """`routes` has each node's connection, in rising order."""
        self._first_node = nodes.start
        self._routes = routes
        self._shared = bool(routes[0] == routes[-1])
        self._packer = Packer(scenario, layout, nodes, shard)
        self._disorder = Disorder(scenario, layout.description.group, nodes)
        self._every_us = 0
        if self._packer.batches:
            self._every_us = round(scenario.mqtt.batch_every * 1e6)
        self._size_rounds(_MOST_BATCH_BYTES)
        self._next_seq = np.zeros(len(nodes), dtype=np.uint32)
        self._held: deque[Arrivals] = deque()
        self._end_us: float = math.inf
        self._dropped_when_due = 0
        self._last_held_back: Batch | None = None
        self.next_deadline_us: float = math.inf
        self.accepted = 0
        self.held_back = 0
        """Messages that were not published because a value in them was not known."""
        self.duplicated = 0
        """Second copies that the event `duplicates` has made. They do not count as messages."""
        self.sighted: Callable[[np.ndarray], None] | None = None
        """For a watched group: takes each message's record once, with `due` in Unix seconds."""

    @property
    def dropped(self) -> int:
        """Messages for which the buffer had no room."""
        return self._dropped_when_due + self._disorder.dropped

    def unknown_names(self) -> list[str]:
        """The placeholders that were not known in the last message that was held back."""
        if self._last_held_back is None:
            return []
        return self._packer.unknown_in(self._last_held_back)

    def limit_packets(self, most_bytes: int) -> None:
        """Write no larger packet from now on. Batches are cut to fit.

        A message that cannot fit raises InputError: here if no message can, or else from `take_due`.
        """
        self._packer.limit(most_bytes)
        self._size_rounds(min(most_bytes - self._packer.frame_bytes, _MOST_BATCH_BYTES))

    def inject(self, event: str, node: int | None, now_us: int) -> None:
        """Let one of `MESSAGE_EVENTS` begin now, on one node or on all."""
        self._disorder.inject(event, node, now_us)

    def accept(self, arrivals: Arrivals) -> None:
        """Hold messages until they are due. They are later than all before, and are changed in place."""
        if len(arrivals.at_us):
            self._held.append(arrivals)
            self.accepted += len(arrivals.at_us)
            self._look_ahead()

    def end_at(self, end_us: int) -> None:
        """The last batch goes when the run ends."""
        self._end_us = end_us
        self._disorder.end_at(end_us)
        self._look_ahead()

    def drop_due(self, due_us: float) -> None:
        """Drop all that is due, because the buffer is full."""
        latest_us = self._latest_us(due_us)
        self._disorder.advance(None, latest_us)
        for queue in (self._held, self._disorder.ready):
            self._dropped_when_due += sum(len(part.at_us) for part in _remove(queue, latest_us, _ALL))
        self._look_ahead()

    def take_due(self, due_us: float, clock: Clock) -> tuple[np.ndarray, Publishes]:
        """The first of what is due: each publish's connection, and the publishes.

        Those of one connection lie together. There are none if all were held back, or must wait.
        """
        latest_us = self._latest_us(due_us)
        repeats = None
        if self._disorder.is_busy(latest_us):
            messages, repeats = self._take_disordered(latest_us, clock)
        else:
            messages = self._take_numbered(latest_us, clock)
        self._look_ahead()
        if messages is None:
            return self._routes[:0], self._packer.nothing()
        clock.to_unix(messages.batch.records["due"])
        if self.sighted:
            self.sighted(messages.batch.records)
        return self._publishes(messages, repeats, clock)

    def _take_numbered(self, latest_us: int, clock: Clock) -> Arrivals | None:
        parts = _remove(self._held, latest_us, self._at_once)
        if not parts:
            return None
        messages = concatenated(parts)
        if self._packer.holds_back:
            complete = self._packer.complete(messages.batch)
            if len(lacking := np.flatnonzero(~complete)):
                self.held_back += len(lacking)
                self._last_held_back = messages.batch.take(lacking[-1:])
                messages = some(messages, np.flatnonzero(complete))
            if not len(messages.at_us):
                return None
        stamp(messages.batch.records, self._next_seq, self._first_node, clock.epoch, clock.line())
        return messages

    def _take_disordered(self, latest_us: int, clock: Clock) -> tuple[Arrivals | None, np.ndarray | None]:
        """The messages, and how often each is published."""
        disorder = self._disorder
        fresh = None
        if not disorder.ready:
            fresh = self._take_numbered(latest_us, clock)
        seen_us = latest_us
        if self._held:
            seen_us = min(latest_us, int(self._held[0].at_us[0]) - 1)
        disorder.advance(fresh, seen_us)
        messages = None
        repeats = None
        if parts := _remove(disorder.ready, latest_us, self._at_once):
            messages = concatenated(parts)
            messages.batch.records["due"] = np.rint(clock.wall(messages.at_us) * 1e6) / 1e6
            repeats = disorder.repeats(messages)
        disorder.forget_before(int(min(seen_us, disorder.next_us)))
        return messages, repeats

    def _publishes(
        self, messages: Arrivals, repeats: np.ndarray | None, clock: Clock
    ) -> tuple[np.ndarray, Publishes]:
        count = len(messages.at_us)
        order = None  # of the messages in the publishes, if that is not the order that they have
        if not self._shared:
            order = self._routes[messages.batch.records["node"] - self._first_node].argsort(kind="stable")
        if repeats is not None:
            if order is None:
                order = np.arange(count)
            order = order.repeat(repeats[order])
        if order is not None:
            messages = some(messages, order)
        batch, at_us = messages
        edges = self._edges(batch)
        firsts = edges[:-1]
        publishes = self._packer.pack(batch, edges, clock.speed == 1)
        publishes.index[:, MESSAGES] = edges[1:] - firsts
        if order is not None and len(order) > count:
            is_copy = np.diff(order, prepend=-1) == 0
            publishes.index[:, MESSAGES] -= np.add.reduceat(is_copy, firsts, dtype=np.int64)
            self.duplicated += len(order) - count
        publishes.index[:, DEADLINE_US] = clock.wall(self._deadlines_us(at_us[firsts])) * 1e6
        return self._routes[batch.records["node"][firsts] - self._first_node], publishes

    def _edges(self, batch: Batch) -> np.ndarray:
        """Between the publishes of messages that are in order of connection."""
        count = len(batch.records)
        if self._shared or self._per_batch == 1:
            edges = np.arange(0, count + self._per_batch, self._per_batch)
            edges[-1] = count
            return edges
        routes = self._routes[batch.records["node"] - self._first_node]
        places = np.arange(count)
        first_of_route = np.maximum.accumulate(places * (np.diff(routes, prepend=-1) != 0))
        return np.append(places[(places - first_of_route) % self._per_batch == 0], count)

    def _size_rounds(self, batch_bytes: int) -> None:
        """Set how many messages go into a publish, and how many are taken at once."""
        packer = self._packer
        self._per_batch = 1
        if packer.batches:
            self._per_batch = max(batch_bytes // packer.message_bytes, 1)
        publish_bytes = packer.frame_bytes + self._per_batch * packer.message_bytes
        self._at_once = max(_BYTES_AT_ONCE // publish_bytes, 1) * self._per_batch
        if packer.batches and not self._shared:
            self._at_once = _ALL  # Any connection's batch may have a message at the very end.

    def _deadlines_us(self, at_us: np.ndarray) -> np.ndarray:
        if not self._every_us:
            return at_us
        return np.minimum((at_us // self._every_us + 1) * self._every_us, self._end_us)

    def _latest_us(self, due_us: float) -> int:
        """The last time of arrival whose deadline has come."""
        latest_us = int(min(due_us, self._end_us))
        if self._every_us and due_us < self._end_us:
            latest_us -= latest_us % self._every_us + 1
        return latest_us

    def _look_ahead(self) -> None:
        next_us = self._disorder.next_us
        if self._held:
            next_us = min(next_us, self._held[0].at_us.item(0))
        if next_us > self._end_us:
            next_us = math.inf
        elif self._every_us and next_us < math.inf:
            next_us = min((next_us // self._every_us + 1) * self._every_us, self._end_us)
        self.next_deadline_us = float(next_us)


def _remove(queue: deque[Arrivals], latest_us: int, most: int) -> list[Arrivals]:
    """Take up to so many messages from the front, of those up to this time."""
    parts = []
    while queue and most and queue[0].at_us.item(0) <= latest_us:
        messages = queue.popleft()
        count = min(int(messages.at_us.searchsorted(latest_us, "right")), most)
        parts.append(some(messages, slice(count)))
        most -= count
        if count < len(messages.at_us):
            queue.appendleft(some(messages, slice(count, None)))
            break
    return parts
