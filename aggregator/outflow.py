"""The few messages that an aggregator's connection publishes, within the broker's limits. No sockets here.

paho ignores those limits, and after a reconnection sends all that is unanswered at once.
Section numbers are those of MQTT 5.0.
"""

from typing import Any, NamedTuple

_PUBLISH = 0x30
_MOST_IDENTIFIERS = 65_535


class Limits(NamedTuple):
    """What a broker allows. The defaults are those of a CONNACK that says nothing (3.2.2.3)."""

    maximum_qos: int = 2
    retain: bool = True
    packet_bytes: int = 268_435_460
    receive_maximum: int = _MOST_IDENTIFIERS
    keep_alive_s: float = 30

    def after(self, connack: Any) -> "Limits":
        """These, with what paho's properties of a CONNACK say."""
        return Limits(
            getattr(connack, "MaximumQoS", self.maximum_qos),
            self.retain and bool(getattr(connack, "RetainAvailable", True)),
            min(getattr(connack, "MaximumPacketSize", self.packet_bytes), self.packet_bytes),
            getattr(connack, "ReceiveMaximum", self.receive_maximum),
            getattr(connack, "ServerKeepAlive", self.keep_alive_s),
        )


class Outflow:
    """One connection's outgoing messages, at QoS 1 if the broker has it. Nothing outlasts the connection."""

    def __init__(self, version_5: bool, limits: Limits):
        self._properties = b"\0" if version_5 else b""
        self._limits = limits
        self._waiting: dict[str, tuple[bytes, bool]] = {}
        self._identifier = 0
        self.unanswered: dict[bytes, str] = {}
        """The topic of each publish in flight, by packet identifier."""

    @property
    def idle(self) -> bool:
        """Whether all has gone and is answered."""
        return not self._waiting and not self.unanswered

    def size(self, topic: str, payload: bytes) -> int:
        """Of this message's packet, in bytes."""
        return len(self._packet(topic, payload, False, b"\0\0" if self._limits.maximum_qos else b""))

    def add(self, topic: str, payload: bytes, retain: bool) -> None:
        """It replaces one on the same topic that still waits."""
        self._waiting[topic] = payload, retain and self._limits.retain

    def take(self) -> bytes:
        """The packets that may go now."""
        packets = []
        while self._waiting and len(self.unanswered) < self._limits.receive_maximum:
            topic = next(iter(self._waiting))
            payload, retain = self._waiting.pop(topic)
            identifier = b""
            if self._limits.maximum_qos:
                identifier = self._free_identifier()
                self.unanswered[identifier] = topic
            packets.append(self._packet(topic, payload, retain, identifier))
        return b"".join(packets)

    def answer(self, puback: bytes) -> tuple[str | None, int]:
        """The topic that a PUBACK answers, if any, and its reason (3.4.2)."""
        body = 2
        while puback[body - 1] > 127:
            body += 1
        reason = puback[body + 2] if len(puback) > body + 2 else 0
        return self.unanswered.pop(puback[body : body + 2], None), reason

    def _free_identifier(self) -> bytes:
        while True:
            self._identifier = self._identifier % _MOST_IDENTIFIERS + 1
            # paho numbers its subscriptions upwards, so these count down.
            identifier = (_MOST_IDENTIFIERS + 1 - self._identifier).to_bytes(2)
            if identifier not in self.unanswered:
                return identifier

    def _packet(self, topic: str, payload: bytes, retain: bool, identifier: bytes) -> bytes:
        name = topic.encode()
        body = len(name).to_bytes(2) + name + identifier + self._properties + payload
        qos = 1 if identifier else 0
        header = [_PUBLISH | qos << 1 | retain]
        size = len(body)
        while size > 127:
            size, digit = divmod(size, 128)
            header.append(128 + digit)
        return bytes([*header, size]) + body
