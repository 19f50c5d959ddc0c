"""Reading an aiomqtt client's messages many at a time.

Left alone, it takes a turn of the event loop and several system calls for each, which would limit a
watch to a fraction of the rate. So the socket is read here, and paho is handed only the other packets.
"""

import asyncio
import io
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import aiomqtt
import paho.mqtt.client as paho

from aggregator.inflow import Arrived, Inflow

_READ_BYTES = 65_536
_MOST_READS = 64
"""At one turn. TLS and WebSockets give a record a call."""
_SORT = 0xF0
_PUBLISH = 0x30
_RETAIN = 0x01


class Reading(NamedTuple):
    """What one turn at the socket gave."""

    messages: list[tuple[bytes, bytes]]  # topics and payloads
    retained: int  # further messages, which the broker had kept
    drained: bool  # nothing more was waiting


class Intake:
    """Takes over the reading of a client that has not connected yet, and subscribes at QoS 0 or 1."""

    def __init__(self, client: aiomqtt.Client, version_5: bool, receive: Callable[[Reading], None]):
        self.ended = asyncio.Event()
        """Set when the broker has closed the connection."""
        self._paho = cast(Any, client._client)
        self._receive = receive
        self._inflow = _FlaggingInflow(version_5)
        self._handed: io.BytesIO | None = None
        self._read_socket = self._paho._sock_recv
        self._read_packet = self._paho.loop_read
        self._paho._sock_recv = self._read_handed
        self._paho.loop_read = self._take_turn

    def _take_turn(self) -> None:
        piece, drained, ended = self._read_waiting()
        self._inflow.retained.clear()
        arrived = self._inflow.feed(piece)
        flagged = zip(arrived.topics, arrived.payloads, self._inflow.retained, strict=True)
        messages = [(topic, payload) for topic, payload, retained in flagged if not retained]
        self._receive(Reading(messages, sum(self._inflow.retained), drained))
        if arrived.answers:
            self._paho._packet_queue(paho.PUBACK, b"".join(arrived.answers), 0, 1)
        for packet in arrived.others:
            self._handed = io.BytesIO(packet)
            self._read_packet()
        if ended or self._inflow.broken:
            self._handed = None
            self._read_packet()
            self.ended.set()

    def _read_waiting(self) -> tuple[bytes, bool, bool]:
        """Some of what has come, whether that is all, and whether the connection ended after it."""
        pieces = bytearray()
        for _ in range(_MOST_READS):
            try:
                piece = self._read_socket(_READ_BYTES)
            except BlockingIOError:
                return bytes(pieces), True, False
            except OSError:
                piece = b""
            if not piece:
                return bytes(pieces), True, True
            pieces += piece
            if len(pieces) >= _READ_BYTES:
                break
        return bytes(pieces), False, False

    def _read_handed(self, size: int) -> bytes:
        """With nothing handed, paho finds the connection closed."""
        if self._handed is None:
            return b""
        if piece := self._handed.read(size):
            return piece
        raise BlockingIOError


class _FlaggingInflow(Inflow):
    """It also notes each message's retain flag."""

    def __init__(self, version_5: bool):
        super().__init__(version_5)
        self.retained: list[int] = []

    def _cut(self, stream: bytes, arrived: Arrived) -> int:
        dropped = self._dropped_bytes  # from the middle of the first packet
        head_at = 0
        try:
            return super()._cut(stream, arrived)
        finally:
            while len(self.retained) < len(arrived.payloads):
                if stream[head_at] & _SORT == _PUBLISH:
                    self.retained.append(stream[head_at] & _RETAIN)
                head_at += _packet_bytes(stream, head_at) - dropped
                dropped = 0


def _packet_bytes(stream: bytes, head_at: int) -> int:
    """Of the whole packet, by its fixed header (MQTT 5, 2.1.1)."""
    size = 0
    place = 0
    while True:
        byte = stream[head_at + 1 + place]
        size |= (byte & 127) << (7 * place)
        place += 1
        if byte < 128:
            return 1 + place + size
