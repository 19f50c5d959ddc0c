"""Every name that a failure, a disconnection or a refusal can be counted under."""

from emulator.gateway import packets
from emulator.gateway.causes import reason_of_code

_WITHOUT_A_CODE = (
    *("closed", "timeout", "connection_refused", "unreachable", "unknown_host", "socket_error"),
    *("no_free_port", "too_many_open_files", "tls", "untrusted_certificate", "protocol_error"),
    *("hung_up", "reconnect_storm", "vanished", "other"),
)


def reason_names() -> set[str]:
    """Those of MQTT's reason codes, and our own."""
    answers = (packets.CONNACK, packets.PUBACK, packets.DISCONNECT)
    of_codes = {reason_of_code(first_byte, code, "5").name for first_byte in answers for code in range(256)}
    return of_codes | set(_WITHOUT_A_CODE)
