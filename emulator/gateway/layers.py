"""What lies between MQTT and a socket, without I/O: TLS here, and WebSockets in `websocket`."""

import ssl
from typing import Protocol

from emulator.gateway.client import Buffer

_READ_BYTES = 16_384
"""The most that a TLS record holds."""


class Layer(Protocol):
    """It may be given data from the start, and keeps that until its handshake is done."""

    def wrap(self, data: Buffer) -> Buffer:
        """What to send for this data, after whatever the layer itself has to say."""

    def unwrap(self, data: bytes) -> bytes:
        """The data in what was received, cut anywhere. The layer may then have something to say."""

    @property
    def wants_to_write(self) -> bool:
        """Whether `wrap` has something to send even without data."""


class Tls:
    """A `Layer` that encrypts, through buffers in memory."""

    __slots__ = ("_early", "_incoming", "_outgoing", "_tls")

    def __init__(self, context: ssl.SSLContext, host: str):
        self._incoming = ssl.MemoryBIO()
        self._outgoing = ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_hostname=host)
        self._early: bytes | None = b""
        """What waits for the handshake; None after it."""
        self._shake_hands()

    @property
    def wants_to_write(self) -> bool:
        """Whether records wait, as in the handshake."""
        return self._outgoing.pending > 0

    def wrap(self, data: Buffer) -> Buffer:
        """Encrypt data, or keep it until the handshake is done."""
        if self._early is not None:
            self._early += data
        elif data:
            self._tls.write(data)
        return self._outgoing.read()

    def unwrap(self, data: bytes) -> bytes:
        """Decrypt the records that are whole."""
        self._incoming.write(data)
        if self._early is not None:
            self._shake_hands()
        parts = []
        try:
            # An empty read is the other side's farewell. The end of its socket follows.
            while self._early is None and self._incoming.pending and (part := self._tls.read(_READ_BYTES)):
                parts.append(part)
        except (ssl.SSLWantReadError, ssl.SSLZeroReturnError):
            pass
        return b"".join(parts)

    def _shake_hands(self) -> None:
        try:
            self._tls.do_handshake()
        except ssl.SSLWantReadError:
            return
        if self._early:
            self._tls.write(self._early)
        self._early = None
