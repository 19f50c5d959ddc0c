"""One group's gateways: they number each message, and encode it when its deadline comes."""

import itertools
import math

import numpy as np

from aggregator.wire import binary, senml, text
from aggregator.wire.layout import Batch, Layout, join
from aggregator.wire.topics import batch_node, fill
from emulator.fleet.clock import Clock
from emulator.fleet.group import Arrivals
from emulator.mqtt.outlets import Publish
from emulator.scenario.model import Scenario
from nodes.jit import kernel

_MOST_BATCH_BYTES = 120_000
"""Below 128 kB, which is where hosted brokers commonly draw the line. Assumption."""
_PUBLISHES_AT_ONCE = 250


class Gateways:
    def __init__(self, scenario: Scenario, layout: Layout, nodes: range, routes: np.ndarray, shard: int):
        self._layout, self._first_node, self._routes = layout, nodes.start, routes
        self._mqtt = mqtt = scenario.mqtt
        self._name = layout.description.group
        self._per_gateway = scenario.fleet[self._name].link.per_gateway
        topic = fill(mqtt.topic, run=layout.description.run, group=self._name, shard=shard)
        self._every_us = round(mqtt.batch_every * 1e6) if mqtt.payload == "batch" else 0
        if self._every_us and mqtt.connections != "per-node":
            topic = fill(topic, node=batch_node(shard))
            topic = fill(topic, gateway=batch_node(shard)) if mqtt.connections == "shared" else topic
        self._topic = fill(topic, node="{0}", gateway="{1}").format
        self._next_seq = np.zeros(len(nodes), dtype=np.int64)
        self._held: Batch | None = None
        self._deadlines_us = np.zeros(0, dtype=np.int64)
        self.dropped = self.numbered = self.published = self.mqtt_bits = 0

    @property
    def in_flight(self) -> int:
        return len(self._deadlines_us) + self.numbered - self.published

    @property
    def next_deadline_us(self) -> float:
        return float(self._deadlines_us[0]) if len(self._deadlines_us) else math.inf

    def accept(self, arrivals: Arrivals) -> None:
        deadlines_us = arrivals.at_us
        if self._every_us:
            deadlines_us = (deadlines_us // self._every_us + 1) * self._every_us
        self._held = (
            join([self._held, arrivals.batch]) if self._held and len(self._deadlines_us) else arrivals.batch
        )
        self._deadlines_us = np.concatenate([self._deadlines_us, deadlines_us])

    def end_at(self, end_us: int) -> None:
        """The last batch goes when the run ends."""
        self._deadlines_us = np.minimum(self._deadlines_us, end_us)

    def take_due(self, due_us: float, clock: Clock, full: bool) -> tuple[list[int], list[Publish]]:
        """Some of what is due, as publishes with their connections. A full buffer drops it instead."""
        count = int(np.searchsorted(self._deadlines_us, int(due_us), "right"))
        count = count if self._every_us or full else min(count, _PUBLISHES_AT_ONCE)
        assert self._held
        batch, deadlines = self._held.take(slice(count)), clock.wall(self._deadlines_us[:count])
        self._held, self._deadlines_us = self._held.take(slice(count, None)), self._deadlines_us[count:]
        if full:
            self.dropped += count
            return [], []
        records = batch.records
        rows = records["node"].astype(np.int64) - self._first_node
        records["seq"] = number(rows, self._next_seq)
        records["t"] = np.round(clock.epoch + records["t"] / 1e6, 6)
        records["due"] = np.round(clock.wall(records["due"]), 6)
        self.numbered += count
        routes, real_time = self._routes[rows], clock.speed == 1
        if self._every_us:
            return self._batches(batch, routes, deadlines, real_time)
        if self._mqtt.payload == "packed":
            payloads = binary.encode(self._layout, batch, real_time, [1] * count)
        else:
            encode = text.encode if self._mqtt.payload == "json" else senml.encode
            payloads = list(map(encode, text.to_messages(self._layout, batch, real_time)))
        return routes.tolist(), self._publishes(records["node"], payloads, [1] * count, deadlines)

    def _batches(
        self, batch: Batch, routes: np.ndarray, deadlines: np.ndarray, real_time: bool
    ) -> tuple[list[int], list[Publish]]:
        if self._routes[0] != self._routes[-1]:
            order = np.argsort(routes, kind="stable")
            batch, routes, deadlines = batch.take(order), routes[order], deadlines[order]
        most = max(_MOST_BATCH_BYTES // binary.message_bytes(self._layout), 1)
        edges = [0, *(np.flatnonzero(np.diff(routes)) + 1).tolist(), len(routes)]
        firsts = [first for start, stop in itertools.pairwise(edges) for first in range(start, stop, most)]
        sizes = np.diff(firsts, append=len(routes)).tolist()
        payloads = binary.encode(self._layout, batch, real_time, sizes)
        return routes[firsts].tolist(), self._publishes(
            batch.records["node"][firsts], payloads, sizes, deadlines[firsts]
        )

    def _publishes(
        self, nodes: np.ndarray, payloads: list[bytes], sizes: list[int], deadlines: np.ndarray
    ) -> list[Publish]:
        return [
            Publish(self._topic(node, node // self._per_gateway), payload, self._name, size, deadline)
            for node, payload, size, deadline in zip(
                nodes.tolist(), payloads, sizes, deadlines.tolist(), strict=True
            )
        ]

    def count_sent(self, publish: Publish) -> None:
        """`mqtt` bits are whole PUBLISH packets, without TCP, TLS or acknowledgements."""
        size = (
            2
            + len(publish.topic.encode())
            + 2 * (self._mqtt.qos > 0)
            + (self._mqtt.version == "5")
            + len(publish.payload)
        )
        self.mqtt_bits += 8 * (2 + (size > 127) + (size > 16383) + size)
        self.published += publish.messages


@kernel
def number(rows: np.ndarray, next_seq: np.ndarray) -> np.ndarray:
    seq = np.empty(len(rows), dtype=np.int64)
    for index in range(len(rows)):
        seq[index] = next_seq[rows[index]]
        next_seq[rows[index]] += 1
    return seq
