"""The bytes that a broker sends, cut into messages many at a time. No sockets here.

paho takes several system calls and some 20 µs for each packet, so it is left only the rare ones.
Section numbers are those of MQTT 5.0.
"""

from typing import NamedTuple

from aggregator.wire.limits import MOST_MESSAGE_BYTES

_CONNACK, _PUBLISH, _PUBREL = 0x20, 0x30, 0x62
_PUBACK, _PUBREC, _PUBCOMP = b"\x40\x02", b"\x50\x02", b"\x70\x02"
_QOS, _QOS_1, _QOS_2, _DUP = 0x06, 0x02, 0x04, 0x08

MOST_PACKET_BYTES = 2 * MOST_MESSAGE_BYTES
"""Of a longer packet the middle is not kept. What is left of it is still too long for a message."""


class Arrived(NamedTuple):
    """The packets that a piece of the stream completed, each sort in order."""

    topics: list[bytes]
    payloads: list[bytes]
    answers: list[bytes]  # PUBACK, PUBREC and PUBCOMP packets to send
    others: list[bytes]  # whole packets that are neither PUBLISH nor PUBREL


class Inflow:
    """One session's incoming side. A message at QoS 2 is handed on when it arrives, once (4.3.3)."""

    def __init__(self, version_5: bool):
        self._version_5 = version_5
        self._unreleased: set[bytes] = set()
        self.restart()

    def restart(self) -> None:
        """Begin a new connection's stream."""
        self.broken = False
        """Whether something came that is not MQTT. Nothing after it is read."""
        self._pieces: list[bytes] = []
        self._held_bytes = 0
        self._dropped_bytes = 0
        self._missing_bytes = 0

    def feed(self, piece: bytes) -> Arrived:
        """Take the next bytes of the stream, cut anywhere."""
        arrived = Arrived([], [], [], [])
        if self.broken:
            return arrived
        self._missing_bytes -= len(piece)
        if self._missing_bytes > 0 and self._held_bytes > MOST_PACKET_BYTES:
            self._dropped_bytes += len(piece)
            return arrived
        self._pieces.append(piece)
        self._held_bytes += len(piece)
        if self._missing_bytes <= 0:
            stream = b"".join(self._pieces)
            try:
                rest = stream[self._cut(stream, arrived) :]
            except (ValueError, IndexError):
                self.broken = True
                rest = b""
            self._pieces = [rest] if rest else []
            self._held_bytes = len(rest)
        return arrived

    def _cut(self, stream: bytes, arrived: Arrived) -> int:
        """Put the whole packets into `arrived`, and give where the rest begins.

        This loop runs for each message, so the common cases call no function of ours.
        """
        topics, payloads, answers, _ = arrived
        version_5 = self._version_5
        filled = len(stream)
        dropped = self._dropped_bytes
        self._dropped_bytes = self._missing_bytes = 0
        end = 0
        while end + 1 < filled:
            start = end
            head = stream[start]
            size = stream[start + 1]
            body = start + 2
            if size > 127:
                if body < filled and stream[body] < 128:
                    size += (stream[body] - 1) * 128
                    body += 1
                else:
                    try:
                        size, body = _variable_integer(stream, start + 1)
                    except IndexError:
                        return start
            end = body + size - dropped
            dropped = 0
            if end > filled:
                self._missing_bytes = end - filled
                return start
            if head & 0xF0 != _PUBLISH:
                self._take_other(stream[start:end], body - start, arrived)
                continue

            topic_end = body + 2 + stream[body] * 256 + stream[body + 1]
            qos = head & _QOS
            payload = topic_end + 2 if qos else topic_end
            if version_5:
                if not stream[payload]:
                    payload += 1
                elif size <= MOST_PACKET_BYTES:
                    properties_bytes, payload = _variable_integer(stream, payload)
                    payload += properties_bytes
            if payload > end:
                raise ValueError("a PUBLISH is shorter than its header")
            if qos == _QOS_1:
                answers.append(_PUBACK + stream[topic_end : topic_end + 2])
            elif qos and not self._is_first_copy(head, stream[topic_end : topic_end + 2], answers):
                continue
            topics.append(stream[body + 2 : topic_end])
            payloads.append(stream[payload:end])
        return end

    def _is_first_copy(self, head: int, identifier: bytes, answers: list[bytes]) -> bool:
        if head & _QOS != _QOS_2:
            raise ValueError("there is no QoS 3")
        answers.append(_PUBREC + identifier)
        repeated = head & _DUP and identifier in self._unreleased
        self._unreleased.add(identifier)
        return not repeated

    def _take_other(self, packet: bytes, body: int, arrived: Arrived) -> None:
        if len(packet) > MOST_PACKET_BYTES:
            raise ValueError("only a PUBLISH can be so long")
        if packet[0] == _PUBREL:
            identifier = packet[body : body + 2]
            if len(identifier) < 2:
                raise ValueError("a PUBREL has no packet identifier")
            self._unreleased.discard(identifier)
            arrived.answers.append(_PUBCOMP + identifier)
            return
        if packet[0] == _CONNACK and not packet[body] & 1:
            self._unreleased.clear()  # The broker has no session of ours (3.2.2.1.1).
        arrived.others.append(packet)


def _variable_integer(stream: bytes, at: int) -> tuple[int, int]:
    """Its value and its end (1.5.5). Raises IndexError if the stream ends first."""
    value = 0
    for place in range(4):
        value |= (stream[at + place] & 127) << (7 * place)
        if stream[at + place] < 128:
            return value, at + place + 1
    raise ValueError("a length has more than four bytes")
