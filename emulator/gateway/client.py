"""One MQTT client as a state machine without I/O: bytes from the broker go in, bytes for it come out."""

from collections import deque
from typing import Protocol

from emulator.gateway import packets
from emulator.gateway.packets import FIRST_FAILURE, LAST_ID, PUBACK, PUBCOMP, PUBREC, Limits, ProtocolError
from emulator.gateway.publishes import Publishes

_WINDOWS = {1: 500, 2: 20}
"""Unanswered publishes at each QoS. Mosquitto by default refuses a 21st at QoS 2."""
_WRITE_BYTES = 65_536
"""Waiting publishes are gathered into one write until it is this large."""
_LARGEST_PACKET_BYTES = 2_000_000
_STRIKES_TO_GO_ALONE = 2
"""After so many hang-ups, unanswered publishes go one by one, to find the one that causes them."""
_STRIKES_TO_GIVE_UP = 4
_NO_LIMITS = Limits()
_PLAIN_PUBACK = int.from_bytes(packets.answers(PUBACK, 0))

Buffer = bytes | bytearray | memoryview


class Dismissed(Exception):
    """The broker ended the connection, in a CONNACK or a DISCONNECT."""

    def __init__(self, first_byte: int, reason: int):
        super().__init__(packets.reason_name(first_byte, reason))
        self.first_byte = first_byte
        self.reason = reason


class Witness(Protocol):
    """Hears what becomes of publishes. Each is sent once and, above QoS 0, answered at most once."""

    def sent(self, publishes: Publishes) -> None:
        """They are on their way for the first time."""

    def answered(self, publishes: Publishes, reason: int) -> None:
        """The broker has had its last word on them."""

    def abandoned(self, publishes: Publishes) -> None:
        """The broker hangs up on this one each time, so it will not be sent again."""


class Client:
    """Keeps publishes in order across connections, and within the broker's Receive Maximum."""

    __slots__ = (
        "_last_sent",
        "_next_id",
        "_persistent",
        "_released",
        "_resumed",
        "_unanswered",
        "_unread",
        "_version",
        "_witness",
        "in_flight",
        "limits",
        "pings",
        "sending",
        "up",
        "waiting",
    )

    def __init__(self, version: str, witness: Witness, persistent: bool = False):
        self._version = version
        self._witness = witness
        self._persistent = persistent
        self._resumed = False  # whether the broker still had the session
        self._last_sent: Publishes | None = None  # data at QoS 0
        self.up = False
        self.sending = False
        """Cleared to let what is in flight finish, while the rest waits for the next connection."""
        self.limits = _NO_LIMITS
        self.waiting: deque[Publishes] | None = None
        """None when nothing waits, since even an empty deque takes 600 bytes."""
        self.in_flight = 0
        self.pings = 0
        """Those that have no answer yet."""
        self._unanswered: list[Publishes] = []
        self._released: list[Publishes] = []  # at QoS 2, between PUBREC and PUBCOMP
        self._next_id = 1
        self._unread = b""

    def publish(self, publishes: Publishes) -> Buffer | None:
        """Their bytes if all can go now. Otherwise they wait, for `pull`."""
        lone = publishes.count == 1 and not self.in_flight
        if self.sending and not self.waiting and (lone or publishes.count <= self._room(publishes)):
            return self._launch(publishes)
        self.enqueue(publishes)
        return None

    def enqueue(self, publishes: Publishes, *, first: bool = False) -> None:
        """Let them wait, behind the others or ahead of them."""
        if self.waiting is None:
            self.waiting = deque()
        if first:
            self.waiting.appendleft(publishes)
        else:
            self.waiting.append(publishes)

    def pull(self) -> Buffer | None:
        """The bytes of the next waiting publishes that can go now."""
        waiting = self.waiting
        parts = []
        size = 0
        while self.sending and waiting and size < _WRITE_BYTES and (room := self._room(waiting[0])) > 0:
            publishes = waiting.popleft()
            if room < publishes.count:
                waiting.appendleft(publishes.part(room, publishes.count))
                publishes = publishes.part(0, room)
            parts.append(self._launch(publishes))
            size += len(publishes.data)
        if not waiting:
            self.waiting = None
        if len(parts) == 1:
            return parts[0]
        return b"".join(parts) or None

    def receive(self, data: bytes) -> bytes:
        """Take bytes from the broker, cut anywhere, and give the reply. Raises Dismissed or ProtocolError."""
        flights = self._unanswered
        lone = len(data) == 4 and len(flights) == self.in_flight == 1 and not self._unread
        if lone and int.from_bytes(data) == _PLAIN_PUBACK | flights[0].first_id:
            # What a device with a connection of its own hears nearly every time.
            self.in_flight = 0
            self._witness.answered(flights.pop(), 0)
            return b""
        data = self._unread + data
        size = len(data)
        start = 0
        reply = b""
        while start + 2 <= size:
            first_byte = data[start]
            if not self.up and first_byte != packets.CONNACK:
                raise ProtocolError("the first packet is no CONNACK")
            body = start + 2
            end = body + data[start + 1]
            if end - body >= 0x80:
                if not (found := packets.find_body(data, start)):
                    break
                body, end = found
                if end - start > _LARGEST_PACKET_BYTES:
                    raise ProtocolError("a packet is too large")
            if end > size:
                break
            if first_byte in (PUBACK, PUBREC, PUBCOMP) and end - body >= 2:
                first_id = data[body] << 8 | data[body + 1]
                reason = data[body + 2] if end - body > 2 else 0
                count = 1
                if end < size:
                    count = packets.count_alike(data, start, end, first_id)
                reply += self._take_answers(first_byte, first_id, count, reason)
                start += count * (end - start)
            else:
                reply += self._take_packet(first_byte, data[body:end])
                start = end
        self._unread = data[start:]
        return reply

    def lose_connection(self, *, suspicious: bool = False) -> None:
        """Unanswered data will be published again, first. What is no node's data is forgotten.

        `suspicious` says that a publish may have made the broker hang up.
        """
        if suspicious:
            self._strike()
        if self.up and self.waiting:
            self.waiting = deque(publishes for publishes in self.waiting if publishes.group)
        self._send_again(self._unanswered)
        if not self._persistent:
            self._send_again(self._released)
        self.in_flight = 0
        self.pings = 0
        self._last_sent = None
        self._unread = b""
        self.up = False
        self.sending = False

    @property
    def owes(self) -> bool:
        """Whether any publish has yet to be sent or answered."""
        return bool(self.waiting or self._unanswered or self._released)

    @property
    def sent_blind(self) -> bool:
        """Whether this connection has carried data at QoS 0, which gets no answer."""
        return self._last_sent is not None

    def ping(self) -> bytes:
        """A PINGREQ. A broker answers it only once it has read all that went before."""
        self.pings += 1
        return packets.bare(packets.PINGREQ)

    def last_topic(self) -> str | None:
        """Of the oldest unanswered publish, past which the broker got no further, or of the last at QoS 0."""
        if self._unanswered:
            return self._unanswered[0].topic(0)
        if self._last_sent:
            return self._last_sent.topic(-1)
        return None

    def window(self, qos: int) -> int:
        """How many publishes may be unanswered, at QoS 1 or 2."""
        return min(_WINDOWS[qos], self.limits.receive_maximum)

    def _room(self, publishes: Publishes) -> int:
        """How many publishes like these may go now."""
        if not publishes.qos:
            return publishes.count
        if any(each.strikes >= _STRIKES_TO_GO_ALONE for each in (publishes, *self._unanswered[:1])):
            return int(not self.in_flight)
        room = self.window(publishes.qos) - self.in_flight
        if self._resumed and publishes.repeated:
            return room
        room = min(room, LAST_ID + 1 - self._next_id)
        if self.in_flight:
            # After a full round of identifiers, one may still be in use.
            for flights in (self._unanswered, self._released):
                if flights:
                    room = min(room, (flights[0].first_id - self._next_id) % LAST_ID)
        return room

    def _launch(self, publishes: Publishes) -> Buffer:
        if publishes.qos:
            # In a session that goes on, a publish keeps its identifier (MQTT 5, section 4.4).
            if not (self._resumed and publishes.repeated):
                publishes.identify(self._next_id)
                self._next_id = (self._next_id + publishes.count - 1) % LAST_ID + 1
            self._unanswered.append(publishes)
            self.in_flight += publishes.count
        elif publishes.group:
            self._last_sent = publishes
        if not publishes.repeated:
            self._witness.sent(publishes)
        return publishes.data

    def _take_answers(self, first_byte: int, first_id: int, count: int, reason: int) -> bytes | bytearray:
        flights = self._released if first_byte == PUBCOMP else self._unanswered
        answered = _remove(flights, first_id, count)
        if first_byte == PUBREC and reason < FIRST_FAILURE:
            self._released += answered
            return packets.answers(packets.PUBREL, first_id, count)
        if first_byte == PUBCOMP:
            reason = 0  # The PUBREC has accepted them, whatever the broker has forgotten since.
        for publishes in answered:
            self.in_flight -= publishes.count
            self._witness.answered(publishes, reason)
        return b""

    def _begin_session(self, present: bool) -> bytes:
        """Gives the PUBRELs that a session which goes on still owes."""
        self.up = True
        self.sending = True
        self._resumed = present and self._persistent
        if not self._resumed:
            self._send_again(self._released)
        self.in_flight = sum(publishes.count for publishes in self._released)
        return b"".join(packets.answers(packets.PUBREL, each.first_id, each.count) for each in self._released)

    def _send_again(self, flights: list[Publishes]) -> None:
        while flights:
            publishes = flights.pop()
            if publishes.group:
                publishes.repeat()
                self.enqueue(publishes, first=True)

    def _strike(self) -> None:
        """Of several publishes, any may have made the broker hang up. Only one that went alone is given up."""
        flights = self._unanswered
        if self.in_flight > 1:
            for publishes in flights:
                publishes.strikes = min(publishes.strikes + 1, _STRIKES_TO_GO_ALONE)
        elif flights:
            flights[0].strikes += 1
            if flights[0].strikes >= _STRIKES_TO_GIVE_UP:
                self._witness.abandoned(flights.pop())

    def _take_packet(self, first_byte: int, body: bytes) -> bytes | bytearray:
        if not self.up:
            reason, self.limits = packets.read_connack(body, self._version)
            if reason:
                raise Dismissed(first_byte, reason)
            return self._begin_session(present=bool(body[0] & 1))
        if first_byte == packets.DISCONNECT:
            raise Dismissed(first_byte, int.from_bytes(body[:1]))
        if first_byte & 0xF0 == packets.PUBLISH:
            # Some brokers subscribe their clients unasked. Such messages are acknowledged and ignored.
            if qos := first_byte >> 1 & 3:
                id_at = 2 + int.from_bytes(body[:2])
                return packets.answers(
                    PUBACK if qos == 1 else PUBREC, int.from_bytes(body[id_at : id_at + 2])
                )
        elif first_byte == packets.PUBREL:
            return packets.answers(PUBCOMP, int.from_bytes(body[:2]))
        elif first_byte == packets.PINGRESP:
            self.pings = max(self.pings - 1, 0)
        else:
            raise ProtocolError(f"a packet that begins with 0x{first_byte:02X} is out of place")
        return b""


def _remove(flights: list[Publishes], first_id: int, count: int) -> list[Publishes]:
    """Take out the publishes with these identifiers, in whatever order the broker answers."""
    if flights and flights[0].first_id == first_id and flights[0].count == count:
        return [flights.pop(0)]
    removed = []
    left = count
    place = 0
    while left and place < len(flights):
        flight = flights[place]
        first = max(first_id - flight.first_id, 0)
        stop = min(first_id + count - flight.first_id, flight.count)
        if first >= stop:
            place += 1
            continue
        kept = [flight.part(*ends) for ends in ((0, first), (stop, flight.count)) if ends[0] < ends[1]]
        removed.append(flight.part(first, stop) if kept else flight)
        flights[place : place + 1] = kept
        place += len(kept)
        left -= stop - first
    return removed
