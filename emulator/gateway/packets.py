"""The MQTT 3.1.1 and 5 packets that a publishing client writes and reads, one at a time or in runs."""

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

# The first bytes of packets.
CONNECT = 0x10
CONNACK = 0x20
PUBLISH = 0x30
PUBACK = 0x40
PUBREC = 0x50
PUBREL = 0x62
PUBCOMP = 0x70
PINGREQ = 0xC0
PINGRESP = 0xD0
DISCONNECT = 0xE0

FIRST_FAILURE = 0x80
"""Reason codes from here on are failures."""
UNSPECIFIED_ERROR = 0x80
BAD_CREDENTIALS = 0x86
NOT_AUTHORIZED = 0x87
RETAIN_NOT_SUPPORTED = 0x9A
QOS_NOT_SUPPORTED = 0x9B

LAST_ID = 0xFFFF
ID_HIGH_BYTES = b"".join(bytes([high]) * 256 for high in range(256))
ID_LOW_BYTES = bytes(range(256)) * 256

_LEVELS = {"3.1.1": 4, "5": 5}
_REASONS_OF_RETURN_CODES = {0: 0, 1: 0x84, 2: 0x85, 3: 0x88, 4: BAD_CREDENTIALS, 5: NOT_AUTHORIZED}
_LONGEST_RUN = 1024
_SESSION_EXPIRY_INTERVAL = 0x11


class ProtocolError(Exception):
    """The other side does not speak the protocol."""


class Will(NamedTuple):
    """What the broker publishes for a client that vanishes."""

    topic: str
    payload: bytes
    qos: int
    retain: bool


@dataclass(frozen=True, slots=True)
class Identity:
    """Who one connection says that it is."""

    client_id: str
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    will: Will | None = None


class Limits(NamedTuple):
    """What a broker's CONNACK allows. The defaults are those of MQTT 5, section 3.2.2.3."""

    receive_maximum: int = LAST_ID
    keep_alive_s: int | None = None
    maximum_qos: int = 2
    packet_bytes: int | None = None
    retain: bool = True


def connect(
    identity: Identity, version: str, keep_alive_s: int, clean_start: bool = True, session_expiry_s: int = 0
) -> bytes:
    """A CONNECT. Only MQTT 5 can say when a session expires."""
    flags = clean_start << 1
    payload = _sized(identity.client_id.encode())
    if will := identity.will:
        flags |= 0x04 | will.qos << 3 | will.retain << 5
        payload += _no_properties(version) + _sized(will.topic.encode()) + _sized(will.payload)
    if identity.username is not None:
        flags |= 0x80
        payload += _sized(identity.username.encode())
        if identity.password is not None:
            flags |= 0x40
            payload += _sized(identity.password.encode())
    header = _sized(b"MQTT") + bytes([_LEVELS[version], flags]) + keep_alive_s.to_bytes(2)
    properties = _no_properties(version)
    if version == "5" and session_expiry_s:
        properties = bytes([5, _SESSION_EXPIRY_INTERVAL]) + session_expiry_s.to_bytes(4)
    return _packet(CONNECT, header + properties + payload)


def publish(topic: str, payload: bytes, version: str, qos: int, retain: bool) -> bytes:
    """A PUBLISH whose identifier, if it has one, is still zero."""
    header = _sized(topic.encode()) + bytes(2 * (qos > 0)) + _no_properties(version)
    return _packet(PUBLISH | qos << 1 | retain, header + payload)


def bare(first_byte: int) -> bytes:
    """A PINGREQ or a DISCONNECT."""
    return bytes([first_byte, 0])


def answers(first_byte: int, first_id: int, count: int = 1) -> bytearray:
    """Successful answers, such as PUBRELs, for consecutive identifiers."""
    return _run_like(bytes([first_byte, 2, 0, 0]), first_id, count)


def find_body(data: bytes, start: int) -> tuple[int, int] | None:
    """Where the body of the packet at `start` begins and will end; None if its header is incomplete."""
    size = 0
    for digit, byte in enumerate(data[start + 1 : start + 5]):
        size |= (byte & 0x7F) << 7 * digit
        if byte < 0x80:
            body = start + 2 + digit
            return body, body + size
    if len(data) >= start + 5:
        raise ProtocolError("a packet's length is malformed")
    return None


def count_alike(data: bytes, start: int, end: int, first_id: int) -> int:
    """How many answers from the one at `start` on differ only in identifiers that count up."""
    size = end - start
    count = min((len(data) - start) // size, LAST_ID + 1 - first_id, _LONGEST_RUN)
    if count == 1 or data[start + 1] >= 0x80:
        return 1
    expected = _run_like(data[start:end], first_id, count)
    if data.startswith(expected, start):
        return count
    difference = int.from_bytes(expected) ^ int.from_bytes(data[start : start + len(expected)])
    equal_bytes = len(expected) - (difference.bit_length() + 7) // 8
    return equal_bytes // size


@functools.lru_cache(maxsize=16)
def read_connack(body: bytes, version: str) -> tuple[int, Limits]:
    """Its reason, as a code of MQTT 5, and the broker's limits."""
    if len(body) < 2:
        raise ProtocolError("a CONNACK is too short")
    reason = body[1]
    if version != "5" or reason < FIRST_FAILURE:
        # A broker that has no MQTT 5 says so with a return code of MQTT 3.1.1.
        reason = _REASONS_OF_RETURN_CODES.get(reason, UNSPECIFIED_ERROR)
    if reason or version != "5" or len(body) == 2:
        return reason, Limits()
    properties = Properties(PacketTypes.CONNACK)
    try:
        properties.unpack(body[2:])
    except Exception:  # paho raises whatever its parsing runs into.
        raise ProtocolError("a CONNACK's properties are malformed") from None
    if not getattr(properties, "ReceiveMaximum", 1) or not getattr(properties, "MaximumPacketSize", 1):
        raise ProtocolError("a CONNACK allows no publish at all")
    return reason, Limits(
        receive_maximum=getattr(properties, "ReceiveMaximum", LAST_ID),
        keep_alive_s=getattr(properties, "ServerKeepAlive", None),
        maximum_qos=getattr(properties, "MaximumQoS", 2),
        packet_bytes=getattr(properties, "MaximumPacketSize", None),
        retain=bool(getattr(properties, "RetainAvailable", 1)),
    )


@functools.cache
def reason_name(first_byte: int, reason: int) -> str:
    """The specification's words for a reason code in such a packet."""
    try:
        return str(ReasonCode(first_byte >> 4, identifier=reason))
    except (KeyError, ValueError):
        return f"Reason 0x{reason:02X}"


def _run_like(answer: bytes, first_id: int, count: int) -> bytearray:
    run = bytearray(answer) * count
    run[2 :: len(answer)] = ID_HIGH_BYTES[first_id : first_id + count]
    run[3 :: len(answer)] = ID_LOW_BYTES[first_id : first_id + count]
    return run


def _packet(first_byte: int, body: bytes) -> bytes:
    header = [first_byte]
    size = len(body)
    while size > 0x7F:
        header.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes([*header, size]) + body


def _sized(data: bytes) -> bytes:
    return len(data).to_bytes(2) + data


def _no_properties(version: str) -> bytes:
    return bytes(version == "5")
