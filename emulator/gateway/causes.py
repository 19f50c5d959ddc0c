"""Why a connection or a publish came to nothing: a name to count it by, words for people, and what follows."""

import errno
import functools
import re
import socket
import ssl
from typing import NamedTuple

from emulator.gateway import packets
from emulator.gateway.client import Dismissed
from emulator.gateway.dialler import OutOfPorts
from emulator.gateway.packets import ProtocolError

_PASSING_REFUSALS = (0x80, 0x83, 0x88, 0x89, 0x97, 0x9F)
"""In a CONNACK: unspecified, implementation specific, unavailable, busy, over quota, over the rate."""
_ABOUT_THE_CONNECTION = (0x00, 0x89, 0x8B, 0x8D, 0x8E, 0x93, 0x96, 0x97, 0x98, 0x9C, 0x9D, 0x9F, 0xA0)
"""Reasons of a DISCONNECT that no single message is to blame for (MQTT 5, section 3.14.2.1)."""
_UNPROVOKED = (0x8B, 0x8D, 0x8E, 0x98, 0x9C, 0x9D, 0xA0)
"""Those of them that have nothing to do with publishing at all, such as a session that was taken over."""
_NAMES_OF_ERRORS = {
    errno.ECONNREFUSED: "connection_refused",
    errno.EHOSTUNREACH: "unreachable",
    errno.ENETUNREACH: "unreachable",
    errno.EMFILE: "too_many_open_files",
    errno.ENFILE: "too_many_open_files",
}
_OTHER_NAMES = (
    *("protocol_error", "no_free_port", "untrusted_certificate", "tls", "timeout", "unknown_host", "closed"),
    *("socket_error", "hung_up", "reconnect_storm", "vanished", "other"),
)


class Reason(NamedTuple):
    """Neither part holds a credential."""

    name: str
    words: str


HUNG_UP = Reason("hung_up", "the broker hung up on this message four times, so it was given up")


def reason_of(cause: Exception, version: str) -> Reason:
    """Why an attempt failed, or a connection ended."""
    match cause:
        case Dismissed():
            return reason_of_code(cause.first_byte, cause.reason, version)
        case ProtocolError():
            return Reason("protocol_error", str(cause))
        case OutOfPorts():
            return Reason("no_free_port", str(cause))
        case ssl.SSLCertVerificationError():
            return Reason("untrusted_certificate", f"TLS: {cause.verify_message}")
        case ssl.SSLError():
            detail = getattr(cause, "reason", None) or "error"
            return Reason("tls", f"TLS: {detail.lower().replace('_', ' ')}")
        case TimeoutError():
            return Reason("timeout", cause.strerror or str(cause))
        case socket.gaierror():
            return Reason("unknown_host", cause.strerror or "unknown host")
        case ConnectionResetError() | ConnectionAbortedError() | BrokenPipeError():
            return Reason("closed", "closed by the broker")
    name = _NAMES_OF_ERRORS.get(getattr(cause, "errno", 0), "socket_error")
    return Reason(name, getattr(cause, "strerror", None) or str(cause))


@functools.cache
def reason_of_code(first_byte: int, code: int, version: str) -> Reason:
    """Of a reason code in such a packet. MQTT 3.1.1's return codes go by their successors' names."""
    words = packets.reason_name(first_byte, code)
    name = re.sub(r"[^a-z0-9]+", "_", words.lower())[:40]
    if version == "5" and "0x" not in words:
        words += f" (0x{code:02X})"
    return Reason(name, words)


def known_reasons() -> set[str]:
    """Every name that something can be counted under."""
    answers = (packets.CONNACK, packets.PUBACK, packets.DISCONNECT)
    of_codes = {reason_of_code(first_byte, code, "5").name for first_byte in answers for code in range(256)}
    return of_codes | set(_NAMES_OF_ERRORS.values()) | set(_OTHER_NAMES)


def may_pass(cause: Exception) -> bool:
    """Whether another attempt to connect, a moment later, may well succeed."""
    if isinstance(cause, Dismissed):
        return cause.reason in _PASSING_REFUSALS
    return isinstance(cause, TimeoutError | ConnectionResetError | ConnectionAbortedError)


def locks_out(cause: Exception | None) -> bool:
    """Whether it is a refusal to connect that will not pass."""
    return isinstance(cause, Dismissed) and cause.first_byte == packets.CONNACK and not may_pass(cause)


def is_personal(cause: Exception) -> bool:
    """Whether a device with another login might have been let in."""
    if isinstance(cause, ssl.SSLCertVerificationError):
        return False
    return isinstance(cause, Dismissed | ssl.SSLError)


def is_unprovoked(cause: Exception) -> bool:
    """Whether a connection would have ended so, whatever it published."""
    if isinstance(cause, Dismissed):
        return cause.reason in _UNPROVOKED
    return isinstance(cause, TimeoutError)


def suggests_poison(cause: Exception) -> bool:
    """Whether a connection may have ended because of a message that it carried."""
    if isinstance(cause, Dismissed):
        return cause.reason not in _ABOUT_THE_CONNECTION
    return isinstance(cause, ConnectionError | ssl.SSLError)
