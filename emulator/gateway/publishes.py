"""PUBLISH packets that lie end to end, and travel, wait and are answered together."""

import numpy as np

from emulator.gateway import packets
from emulator.gateway.writer import DEADLINE_US, ID_AT, INDEX_COLUMNS, MESSAGES, PAYLOAD_AT, START, TOPIC_AT

_DUPLICATE = 0x08


class Publishes:
    """One or more packets of one group and QoS. Their identifiers, once given, are consecutive."""

    __slots__ = ("count", "data", "first_id", "group", "index", "qos", "repeated", "strikes")

    def __init__(self, group: str, qos: int, data: bytearray | memoryview, index: np.ndarray):
        self.group = group
        """Empty for what is no node's data, such as a status or a ledger."""
        self.qos = qos
        self.data = data
        self.index = index
        """As in `writer`. Its places count from the buffer that `data` was cut from."""
        self.count = len(index)
        self.first_id = 0
        self.repeated = False
        """Whether they were sent before, on a connection that was lost."""
        self.strikes = 0
        """How often the broker hung up while it owed their answer."""

    @classmethod
    def single(cls, topic: str, payload: bytes, version: str, qos: int, retain: bool = False) -> "Publishes":
        """A publish that is no node's data."""
        data = packets.publish(topic, payload, version, qos, retain)
        index = np.zeros((1, INDEX_COLUMNS), dtype=np.int64)
        index[0, PAYLOAD_AT] = len(data) - len(payload)
        index[0, ID_AT] = index[0, PAYLOAD_AT] - (version == "5") - 2 * (qos > 0)
        index[0, TOPIC_AT] = index[0, ID_AT] - len(topic.encode())
        return cls("", qos, bytearray(data), index)

    @property
    def deadline(self) -> float:
        """When the first was due, on the shard's clock."""
        return self.index.item(0, DEADLINE_US) / 1e6

    @property
    def messages(self) -> int:
        """How many of the nodes' messages they hold."""
        return int(self.index[:, MESSAGES].sum())

    def topic(self, row: int) -> str:
        """Of one packet; -1 is the last."""
        base = self.index.item(0, START)
        start = self.index.item(row, TOPIC_AT) - base
        end = self.index.item(row, ID_AT) - base
        return bytes(self.data[start:end]).decode(errors="replace")

    def part(self, first: int, stop: int) -> "Publishes":
        """The packets from `first` to before `stop`, without a copy."""
        base = self.index.item(0, START)
        start = self.index.item(first, START) - base
        end = len(self.data)
        if stop < self.count:
            end = self.index.item(stop, START) - base
        part = Publishes(self.group, self.qos, memoryview(self.data)[start:end], self.index[first:stop])
        part.first_id = self.first_id + first
        part.repeated = self.repeated
        part.strikes = self.strikes
        return part

    def identify(self, first_id: int) -> None:
        """Write packet identifiers from this one up."""
        self.first_id = first_id
        base = self.index.item(0, START)
        if self.count == 1:
            at = self.index.item(0, ID_AT) - base
            self.data[at] = first_id >> 8
            self.data[at + 1] = first_id & 0xFF
            return
        data = np.frombuffer(self.data, dtype=np.uint8)
        places = self.index[:, ID_AT] - base
        data[places] = np.frombuffer(packets.ID_HIGH_BYTES, np.uint8, self.count, first_id)
        data[places + 1] = np.frombuffer(packets.ID_LOW_BYTES, np.uint8, self.count, first_id)

    def repeat(self) -> None:
        """Mark them as sent before."""
        self.repeated = True
        starts = self.index[:, START]
        np.frombuffer(self.data, dtype=np.uint8)[starts - starts[0]] |= _DUPLICATE

    def contents(self) -> list[tuple[str, bytes]]:
        """Each one's topic and payload."""
        if not self.count:
            return []
        data = bytes(self.data)
        places = self.index[:, [START, TOPIC_AT, ID_AT, PAYLOAD_AT]] - self.index[0, START]
        starts, topics_at, ids_at, payloads_at = places.T.tolist()
        ends = [*starts[1:], len(data)]
        return [
            (data[topic_at:id_at].decode(), data[payload_at:end])
            for topic_at, id_at, payload_at, end in zip(topics_at, ids_at, payloads_at, ends, strict=True)
        ]
