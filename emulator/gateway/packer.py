"""One group's messages as PUBLISH packets, with its topic, payload, QoS and retain flag."""

import contextlib
import time
from collections.abc import Iterator

import numpy as np

from aggregator.wire.layout import RECORD, Batch, Layout
from emulator.gateway.own_payloads import Recoded, Topic, open_own_payload
from emulator.gateway.payloads import Payload, open_payload
from emulator.gateway.placeholders import Placeholders
from emulator.gateway.publishes import Publishes
from emulator.gateway.template import Delivery, Template
from emulator.gateway.writer import INDEX_COLUMNS, START
from emulator.scenario.forms import names_in
from emulator.scenario.model import Scenario
from nodes.core.errors import InputError
from nodes.scoring.truth import UNSCORED

_MOST_TOPIC_BYTES = 0xFFFF


class Packer:
    """For a shard's part of one group. Raises InputError for a template that the group cannot fill."""

    def __init__(self, scenario: Scenario, layout: Layout, nodes: range, shard: int):
        mqtt = scenario.mqtt
        self._scenario = scenario
        self._layout = layout
        self._nodes = nodes
        self._name = name = layout.description.group
        group = scenario.fleet[name]
        format_name = group.format_name(mqtt.payload)
        self.batches = format_name == "batch"
        placeholders = Placeholders(scenario, layout, nodes, shard)
        topic_key = f"fleet.{name}.topic" if group.topic else f"mqtt.topic, for the group {name},"
        with self._blaming(topic_key):
            batches_of = mqtt.connections if self.batches else None
            self._topic = Topic(scenario.topic(name), placeholders, batches_of, shard)
        self._payload: Payload
        names = self._topic.names
        if group.has_own_format:
            names = names + names_in(group.template)
            payload_key = "payload_text" if group.payload is None else "payload"
            with self._blaming(f"fleet.{name}.{payload_key}"):
                self._payload = open_own_payload(group, placeholders)
        else:
            self._payload = open_payload(format_name, layout, placeholders)
        self.holds_back = group.if_unknown == "hold"
        self._fill_all = placeholders.filler(names)
        self._fill_each = {each: placeholders.filler([each]) for each in names}
        delivery = Delivery(mqtt.version, scenario.qos(name), scenario.retain(name))
        self._template = Template(name, self._topic.pieces, self._payload.pieces, delivery)
        if self._template.most_topic_bytes > _MOST_TOPIC_BYTES:
            raise InputError(
                f"{self._where}: its topic can pass the {_MOST_TOPIC_BYTES:,} bytes that MQTT allows"
            )
        self.message_bytes = self._payload.blob_bytes
        """What each message adds to a packet, beyond `frame_bytes`. It is exact for batches."""
        self.frame_bytes = self._template.most_bytes
        """The most that a packet has beside that."""
        self._most_packet_bytes: int | None = None
        # So that no kernel is loaded once the clock runs.
        self._fill_all(self._sample(), True)
        if format_name == "senml" or layout.summary:
            layout.codes(self._sample())

    def limit(self, most_bytes: int) -> None:
        """Raise InputError for a larger packet: now if even a bare message makes one, or else when it comes."""
        self._most_packet_bytes = most_bytes
        if not isinstance(self._payload, Recoded):  # Another package's encoder gets only real messages.
            self.pack(self._sample(), np.arange(2), True)

    def complete(self, batch: Batch) -> np.ndarray:
        """Which messages have every value of their topic and payload."""
        return self._fill_all(batch, True).complete()

    def unknown_in(self, batch: Batch) -> list[str]:
        """The placeholders that are null in any of these messages."""
        return [name for name, fill in self._fill_each.items() if not fill(batch, True).complete().all()]

    def pack(self, batch: Batch, edges: np.ndarray, real_time: bool) -> Publishes:
        """A packet for the messages from each edge to the next. Its index lacks `MESSAGES` and `DEADLINE_US`."""
        values, blob = self._payload.values(batch, edges, real_time)
        if self._topic.names:
            firsts = batch.take(edges[:-1]) if self.batches else batch
            values |= self._topic.fill(firsts, real_time).columns
        publishes = self._template.write(len(edges) - 1, values, blob)
        if self._most_packet_bytes is not None and len(publishes.data) > self._most_packet_bytes:
            largest = int(np.diff(publishes.index[:, START], append=len(publishes.data)).max())
            if largest > self._most_packet_bytes:
                raise InputError(
                    f"{self._where}: a single message makes a packet of {largest:,} bytes or more, but the broker "
                    f"or mqtt.max_packet allows {self._most_packet_bytes:,}"
                )
        return publishes

    def nothing(self) -> Publishes:
        """No packets."""
        index = np.zeros((0, INDEX_COLUMNS), dtype=np.int64)
        return Publishes(self._name, self._scenario.qos(self._name), bytearray(), index)

    @property
    def _where(self) -> str:
        return self._scenario.where(f"fleet.{self._name}")

    def _sample(self) -> Batch:
        """A message of the group's main kind, with the shortest numbers."""
        layout = self._layout
        records = np.zeros(1, dtype=RECORD)
        records["node"] = self._nodes.start
        records["t"] = records["due"] = int(time.time())
        records["kind"] = min(layout.fields)
        records["truth"] = UNSCORED
        payload = np.zeros((1, layout.payload_bytes), dtype=np.uint8)
        return Batch(records, payload, np.full((1, layout.episode_slots, 4), UNSCORED, dtype=np.int32))

    @contextlib.contextmanager
    def _blaming(self, key: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._where}: {error}") from error
        except ValueError as error:
            raise InputError(f"{self._scenario.where(key)} {error}") from None
