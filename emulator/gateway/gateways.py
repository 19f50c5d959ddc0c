"""One group's gateways: they number each message, and write its packet when its deadline comes."""

import math
import re
from collections import deque
from collections.abc import Callable

import numpy as np

from aggregator.wire.layout import RECORD, Batch, Layout, join
from aggregator.wire.topics import batch_node, fill
from emulator.gateway.arrivals import Arrivals
from emulator.gateway.clock import Clock
from emulator.gateway.payloads import open_payload
from emulator.gateway.publishes import Publishes
from emulator.gateway.stamps import stamp
from emulator.gateway.template import Delivery, Number, Piece, Template
from emulator.gateway.writer import DEADLINE_US, MESSAGES, START, spread
from emulator.scenario.model import Scenario
from emulator.scenario.mqtt import Mqtt
from nodes.core.errors import InputError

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
        mqtt = scenario.mqtt
        name = layout.description.group
        self._first_node = nodes.start
        self._routes = routes
        self._shared = bool(routes[0] == routes[-1])
        self._per_gateway = scenario.fleet[name].link.per_gateway
        self._where = scenario.where(f"fleet.{name}")
        self._payload = open_payload(mqtt.payload, layout)
        topic = _topic(mqtt, layout.description.run, name, shard)
        delivery = Delivery(mqtt.version, scenario.qos(name), scenario.retain(name))
        self._template = Template(name, topic, self._payload.pieces, delivery)
        self._every_us = 0
        self._per_batch = 1
        if mqtt.payload == "batch":
            self._every_us = round(mqtt.batch_every * 1e6)
            self._per_batch = max(_MOST_BATCH_BYTES // self._payload.blob_bytes, 1)
        publish_bytes = self._template.most_bytes + self._per_batch * self._payload.blob_bytes
        self._at_once = max(_BYTES_AT_ONCE // publish_bytes, 1) * self._per_batch
        if self._every_us and not self._shared:
            self._at_once = _ALL  # Any connection's batch may have a message at the very end.
        self._next_seq = np.zeros(len(nodes), dtype=np.uint32)
        self._held: deque[Arrivals] = deque()
        self._end_us: float = math.inf
        self.next_deadline_us: float = math.inf
        self.accepted = 0
        self.dropped = 0
        self.held_back = 0
        """Messages that were not published because a value in them was not known."""
        self.duplicated = 0
        """Second copies that the event `duplicates` has made. They do not count as messages."""
        self.sighted: Callable[[np.ndarray], None] | None = None
        """For a watched group: takes each message's record once, with `due` in Unix seconds."""
        self._most_packet_bytes = _ALL

    def limit_packets(self, most_bytes: int) -> None:
        """Write no larger packet from now on. Batches are cut to fit.

        A message that cannot fit raises InputError: here if its size is known, or else from `take_due`.
        """
        self._most_packet_bytes = most_bytes
        if self._every_us:
            room = most_bytes - self._template.most_bytes
            self._per_batch = max(min(self._per_batch, room // self._payload.blob_bytes), 1)

    def inject(self, event: str, node: int | None, now_us: int) -> None:
        """Let one of `MESSAGE_EVENTS` begin now, on one node or on all."""

    def accept(self, arrivals: Arrivals) -> None:
        """Hold messages until they are due. They are later than all before, and are changed in place."""
        if len(arrivals.at_us):
            self._held.append(arrivals)
            self.accepted += len(arrivals.at_us)
            self._look_ahead()

    def end_at(self, end_us: int) -> None:
        """The last batch goes when the run ends."""
        self._end_us = end_us
        self._look_ahead()

    def drop_due(self, due_us: float) -> None:
        """Drop all that is due, because the buffer is full."""
        self.dropped += sum(len(part.at_us) for part in self._remove_due(due_us, _ALL))

    def take_due(self, due_us: float, clock: Clock) -> tuple[np.ndarray, Publishes]:
        """The first of what is due, which must be something: each publish's connection, and the publishes.

        Those of one connection lie together.
        """
        parts = self._remove_due(due_us, self._at_once)
        batch, at_us = parts[0]
        if len(parts) > 1:
            batch = join([part.batch for part in parts])
            at_us = np.concatenate([part.at_us for part in parts])
        stamp(batch.records, self._next_seq, self._first_node, clock.epoch, clock.line())
        clock.to_unix(batch.records["due"])
        if self.sighted:
            self.sighted(batch.records)
        if self._shared:
            edges = np.arange(0, len(at_us) + self._per_batch, self._per_batch)
            edges[-1] = len(at_us)
        else:
            batch, at_us, edges = self._by_connection(batch, at_us)
        firsts = edges[:-1]
        nodes = batch.records["node"][firsts]
        values, blob = self._payload.values(batch, edges, clock.speed == 1)
        values["node"] = nodes
        values["gateway"] = nodes // self._per_gateway
        publishes = self._template.write(len(firsts), values, blob)
        if self._most_packet_bytes < _ALL:
            self._check_sizes(publishes)
        publishes.index[:, MESSAGES] = edges[1:] - firsts
        publishes.index[:, DEADLINE_US] = clock.wall(self._deadlines_us(at_us[firsts])) * 1e6
        return self._routes[nodes - self._first_node], publishes

    def _check_sizes(self, publishes: Publishes) -> None:
        largest = int(np.diff(publishes.index[:, START], append=len(publishes.data)).max())
        if largest > self._most_packet_bytes:
            raise InputError(
                f"{self._where}: one message makes a packet of {largest:,} bytes, "
                f"but at most {self._most_packet_bytes:,} are allowed"
            )

    def _by_connection(self, batch: Batch, at_us: np.ndarray) -> tuple[Batch, np.ndarray, np.ndarray]:
        """The messages in order of connection, and the edges between their publishes."""
        routes = self._routes[batch.records["node"] - self._first_node]
        order = routes.argsort(kind="stable")
        edges = np.arange(len(order) + 1)
        if self._every_us:
            routes = routes[order]
            places = edges[:-1]
            first_of_route = np.maximum.accumulate(places * (np.diff(routes, prepend=-1) != 0))
            edges = np.append(places[(places - first_of_route) % self._per_batch == 0], len(order))
        return batch.take(order), at_us[order], edges

    def _deadlines_us(self, at_us: np.ndarray) -> np.ndarray:
        if not self._every_us:
            return at_us
        return np.minimum((at_us // self._every_us + 1) * self._every_us, self._end_us)

    def _look_ahead(self) -> None:
        self.next_deadline_us = math.inf
        if self._held:
            self.next_deadline_us = float(self._deadlines_us(self._held[0].at_us[0]))

    def _remove_due(self, due_us: float, most: int) -> list[Arrivals]:
        latest_us = int(due_us)
        if self._every_us and due_us < self._end_us:
            latest_us -= latest_us % self._every_us + 1
        parts = []
        while self._held and most and self._held[0].at_us[0] <= latest_us:
            batch, at_us = self._held.popleft()
            count = min(int(at_us.searchsorted(latest_us, "right")), most)
            parts.append(Arrivals(batch.take(slice(count)), at_us[:count]))
            most -= count
            if count < len(at_us):
                self._held.appendleft(Arrivals(batch.take(slice(count, None)), at_us[count:]))
                break
        self._look_ahead()
        return parts


def _topic(mqtt: Mqtt, run: str, group: str, shard: int) -> list[Piece]:
    topic = fill(mqtt.topic, run=run, group=group, shard=shard)
    if mqtt.payload == "batch" and mqtt.connections != "per-node":
        topic = fill(topic, node=batch_node(shard))
    if mqtt.payload == "batch" and mqtt.connections == "shared":
        topic = fill(topic, gateway=batch_node(shard))
    literal, *rest = re.split(r"\{(node|gateway)\}", topic)
    pieces: list[Piece] = [literal.encode()]
    for name, literal in zip(rest[::2], rest[1::2], strict=True):
        pieces += [Number(name), literal.encode()]
    return pieces
