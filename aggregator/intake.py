"""Data payloads of any format, sorted by group as they come and turned into arrays together."""

from collections import defaultdict
from collections.abc import Iterator

from aggregator.wire import binary, senml, text
from aggregator.wire.layout import Batch, Layout
from aggregator.wire.limits import MOST_MESSAGE_BYTES

_BINARY_START = binary.MAGIC[0]
_SENML_START = ord("[")

_Source = tuple[str, bool]
"""A group, and whether its run was at speed 1."""


class Intake:
    """What does not fit the run is counted in `rejected`."""

    def __init__(self, run: str, rejected: dict[str, int]):
        self._run = run
        self._rejected = rejected
        self._layouts: dict[str, Layout] = {}
        self._readers: dict[str, text.Reader] = {}
        self._packed: dict[bytes, tuple[_Source, int]] = {}
        """By the head of a payload with one message: its source, and the message's size."""
        self._texts: dict[_Source, list[text.Message]] = defaultdict(list)
        self._bodies: dict[_Source, list[bytes | memoryview]] = defaultdict(list)
        self.waiting_bytes = 0

    def expect(self, layout: Layout) -> None:
        """Take this group's messages from now on."""
        group = layout.description.group
        self._layouts[group] = layout
        self._readers[group] = text.Reader(layout)
        self._packed = {head: known for head, known in self._packed.items() if known[0][0] != group}
        if layout.description.run == self._run:
            for real_time in (False, True):
                head = binary.head(layout, real_time, 1)
                self._packed[head] = (group, real_time), binary.message_bytes(layout)

    def add(self, payloads: list[bytes]) -> None:
        """Decode payloads as far as their group."""
        self.waiting_bytes += sum(map(len, payloads))
        for payload in payloads:
            if len(payload) > MOST_MESSAGE_BYTES:
                self._rejected["oversized"] += 1
                continue
            try:
                start = payload[0]
                if start == _BINARY_START:
                    self._add_binary(payload)
                    continue
                message = senml.decode(payload) if start == _SENML_START else text.decode(payload)
            except (ValueError, IndexError, RecursionError):
                self._rejected["malformed"] += 1
                continue
            if message.run == self._run and message.group in self._layouts:
                self._texts[message.group, message.real_time].append(message)
            else:
                self._rejected["foreign"] += 1

    def batches(self) -> Iterator[tuple[str, bool, Batch]]:
        """Give up all that waits: each batch with its group, and whether the run was at speed 1."""
        self.waiting_bytes = 0
        while self._texts:
            (group, real_time), messages = self._texts.popitem()
            batch = self._readers[group].to_batch(messages)
            self._rejected["malformed"] += len(messages) - len(batch.records)
            yield group, real_time, batch
        while self._bodies:
            (group, real_time), bodies = self._bodies.popitem()
            yield group, real_time, binary.decode(self._layouts[group], bodies)

    def _add_binary(self, payload: bytes) -> None:
        head_bytes = binary.NAME_START + payload[binary.NAME_BYTES_AT]
        known = self._packed.get(payload[:head_bytes])
        if known and len(payload) == head_bytes + known[1]:
            self._bodies[known[0]].append(payload[head_bytes:])
            return
        run, group, real_time = binary.read_head(payload)
        if run == self._run and group in self._layouts:
            body = binary.read_body(self._layouts[group], payload)
            self._bodies[group, real_time].append(body)
        else:
            self._rejected["foreign"] += 1
