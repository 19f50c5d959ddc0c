"""One device's connection: it dials without blocking, carries a client's bytes, and dials again when lost."""

import contextlib
import enum
import errno
import os
import random
import socket
import ssl
from selectors import EVENT_READ, EVENT_WRITE
from typing import NamedTuple, Protocol

from emulator.gateway import packets
from emulator.gateway.client import Buffer, Client, Dismissed, Witness
from emulator.gateway.layers import Layer, Tls
from emulator.gateway.network import Address, Network
from emulator.gateway.packets import Identity, ProtocolError
from emulator.gateway.publishes import Publishes

_READ_BYTES = 65_536
_RESOLVER_WAIT_S = 0.005
_IN_PROGRESS = (0, errno.EINPROGRESS, errno.EWOULDBLOCK)


class Timing(NamedTuple):
    """How long a connection waits, and how it backs off."""

    keep_alive_s: int = 30
    dial_timeout_s: float = 5.0
    """For each of the broker's addresses."""
    connack_timeout_s: float = 10.0
    """With the handshakes of TLS and WebSockets."""
    first_retry_s: float = 0.1
    longest_retry_s: float = 5.0
    lasting_s: float = 10.0
    """A connection that was up this long starts the back-off afresh. Two that share an id never are."""


class Owner(Witness, Protocol):
    """Hears what becomes of connections, and of their publishes."""

    def connected(self, connection: "Connection", took_s: float) -> None:
        """The broker accepted it, so long after it began to dial."""

    def ended(self, connection: "Connection", cause: Exception, was_up: bool) -> None:
        """An attempt failed, or a connection was lost, by an OSError, Dismissed or ProtocolError."""


class _Stage(enum.Enum):
    RESTING = enum.auto()
    DIALLING = enum.auto()
    GREETING = enum.auto()
    UP = enum.auto()


class Connection:
    """The socket under one `Client`. Its `Network` calls it when there is something to do."""

    __slots__ = (
        "_addresses",
        "_heard_at",
        "_layers",
        "_network",
        "_owner",
        "_pinged",
        "_retry_s",
        "_since",
        "_socket",
        "_stage",
        "_ticket",
        "_timing",
        "_tls",
        "_unsent",
        "_wrote_at",
        "client",
        "has_been_up",
        "identity",
    )

    def __init__(
        self, network: Network, owner: Owner, identity: Identity, timing: Timing, tls: ssl.SSLContext | None
    ):
        self._network = network
        self._owner = owner
        self._timing = timing
        self._tls = tls
        self.identity = identity
        """Read anew for each attempt."""
        self.client = Client(network.broker.version, owner)
        self.has_been_up = False
        self._stage = _Stage.RESTING
        self._since = 0.0  # when it began to dial, and then when it came up
        self._ticket = 0  # of the one timer that counts
        self._retry_s = timing.first_retry_s
        self._addresses: tuple[Address, ...] = ()  # yet to be tried
        self._socket: socket.socket | None = None
        self._layers: tuple[Layer, ...] = ()  # from MQTT outwards
        self._unsent: Buffer | None = None
        self._heard_at = self._wrote_at = 0.0
        self._pinged = False

    def open_at(self, when: float) -> None:
        """Dial at this time of the monotonic clock."""
        self._wake_at(when)

    def send(self, publishes: Publishes) -> None:
        """Write them now, or as soon as the broker takes them."""
        if self._unsent is not None:
            self.client.enqueue(publishes)
        elif data := self.client.publish(publishes):
            self._write(data)
        else:
            self._pump()

    def close(self, farewell: bytes = b"") -> None:
        """Leave for good, with these last packets and a DISCONNECT if the socket takes them at once."""
        if self._socket and self.client.up:
            last = self._wrap(farewell + packets.bare(packets.DISCONNECT))
            with contextlib.suppress(OSError):
                self._socket.send(b"".join([self._unsent or b"", last]))
                # To close with something unread would reset the connection, and lose what is still unsent.
                self._socket.recv(_READ_BYTES)
        self._hang_up()
        self._ticket = 0

    def _wake_at(self, when: float) -> None:
        self._ticket = self._network.call_at(when, self._wake)

    def _wake(self, ticket: int) -> None:
        if ticket != self._ticket:
            return
        if self._stage is _Stage.RESTING:
            self._resolve()
        elif self._stage is _Stage.DIALLING:
            self._dial_next(TimeoutError())
        elif self._stage is _Stage.GREETING:
            self._end(TimeoutError())
        else:
            self._keep_alive()

    def _resolve(self) -> None:
        addresses = self._network.resolver.addresses()
        if addresses is None:
            self._wake_at(self._network.now + _RESOLVER_WAIT_S)
        elif isinstance(addresses, OSError):
            self._end(addresses)
        else:
            self._addresses = tuple(addresses)
            self._network.queue_to_dial(self._dial)

    def _dial(self) -> None:
        self._stage = _Stage.DIALLING
        self._since = self._network.now
        self._dial_next(OSError("the host has no address"))

    def _dial_next(self, cause: OSError) -> None:
        """Try the next address. `cause` is why the last one failed."""
        self._close_socket()
        while self._addresses:
            family, address = self._addresses[0]
            self._addresses = self._addresses[1:]
            try:
                self._socket = _start_dialling(family, address)
            except OSError as error:
                cause = error
                continue
            self._network.selector.register(self._socket, EVENT_WRITE, self._dialled)
            self._wake_at(self._network.now + self._timing.dial_timeout_s)
            return
        self._end(cause)

    def _dialled(self, _events: int) -> None:
        assert self._socket
        if code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            self._dial_next(OSError(code, os.strerror(code)))
            return
        network = self._network
        network.dialled()
        network.selector.modify(self._socket, EVENT_READ, self._serve)
        self._stage = _Stage.GREETING
        self._wake_at(network.now + self._timing.connack_timeout_s)
        if network.broker.websocket:
            from emulator.gateway.websocket import WebSocket  # Its library is slow to import.

            self._layers += (WebSocket(network.broker),)
        if self._tls:
            self._layers += (Tls(self._tls, network.broker.host),)
        self._write(packets.connect(self.identity, network.broker.version, self._timing.keep_alive_s))

    def _serve(self, events: int) -> None:
        if events & EVENT_READ and self._socket:
            self._read(self._socket)
        if events & EVENT_WRITE and self._socket:
            self._write_unsent(self._socket)
        if self.client.waiting:
            self._pump()

    def _read(self, sock: socket.socket) -> None:
        try:
            data = sock.recv(_READ_BYTES)
            if not data:
                raise ConnectionResetError("closed by the broker")
            for layer in reversed(self._layers):
                data = layer.unwrap(data)
            reply = self.client.receive(data)
        except BlockingIOError:
            return
        except (OSError, Dismissed, ProtocolError) as cause:
            if self._stage is _Stage.GREETING and self.client.up:
                self._rise()  # The CONNACK came in the same read as the end.
            self._end(cause)
            return
        self._heard_at = self._network.now
        self._pinged = False
        if self._stage is _Stage.GREETING and self.client.up:
            self._rise()
        if reply or (self._layers and any(layer.wants_to_write for layer in self._layers)):
            self._write(reply)

    def _rise(self) -> None:
        took_s = self._network.now - self._since
        self._stage = _Stage.UP
        self._since = self._heard_at = self._wrote_at = self._network.now
        self._pinged = False
        self.has_been_up = True
        self._keep_alive()
        self._owner.connected(self, took_s)

    def _pump(self) -> None:
        while self._unsent is None and (data := self.client.pull()):
            self._write(data)

    def _wrap(self, data: Buffer) -> Buffer:
        for layer in self._layers:
            data = layer.wrap(data)
        return data

    def _write(self, data: Buffer) -> None:
        sock = self._socket
        assert sock
        self._wrote_at = self._network.now
        try:
            if self._layers:
                data = self._wrap(data)
            if self._unsent is not None:
                self._unsent = b"".join([self._unsent, data])
                return
            taken = sock.send(data)
        except (BlockingIOError, ConnectionError):
            # The end of a connection is left for reading to find, since the broker may have said why.
            taken = 0
        except OSError as cause:
            self._end(cause)
            return
        if taken < len(data):
            self._unsent = memoryview(data)[taken:]
            self._network.writing += 1
            self._network.selector.modify(sock, EVENT_READ | EVENT_WRITE, self._serve)

    def _write_unsent(self, sock: socket.socket) -> None:
        assert self._unsent is not None
        try:
            taken = sock.send(self._unsent)
        except BlockingIOError:
            return
        except OSError as cause:
            self._end(cause)
            return
        # A broker that makes room is alive, though a ping may be stuck behind our data.
        self._pinged = False
        self._unsent = memoryview(self._unsent)[taken:] or None
        if self._unsent is None:
            self._network.writing -= 1
            self._network.selector.modify(sock, EVENT_READ, self._serve)

    def _keep_alive(self) -> None:
        """Ping after a silence in either direction, and give up after a second one."""
        period_s = self.client.limits.keep_alive_s
        if period_s is None:
            period_s = self._timing.keep_alive_s
        due = min(self._heard_at, self._wrote_at) + period_s
        if not period_s:
            self._ticket = 0
        elif self._pinged:
            self._end(TimeoutError("no answer to a ping"))
        elif self._network.now < due:
            self._wake_at(due)
        else:
            self._pinged = True
            self._wake_at(self._network.now + period_s)
            self._write(packets.bare(packets.PINGREQ))

    def _end(self, cause: Exception) -> None:
        timing = self._timing
        was_up = self._stage is _Stage.UP
        if was_up and self._network.now - self._since >= timing.lasting_s:
            self._retry_s = timing.first_retry_s
        self._hang_up()
        self._wake_at(self._network.now + self._retry_s * random.uniform(0.5, 1))
        self._retry_s = min(2 * self._retry_s, timing.longest_retry_s)
        self._owner.ended(self, cause, was_up)

    def _hang_up(self) -> None:
        if self._stage is _Stage.DIALLING:
            self._network.dialled()
        if self._unsent is not None:
            self._network.writing -= 1
        self._close_socket()
        self._stage = _Stage.RESTING
        self._layers = ()
        self._unsent = None
        self.client.lose_connection()

    def _close_socket(self) -> None:
        if self._socket:
            self._network.selector.unregister(self._socket)
            self._socket.close()
            self._socket = None


def _start_dialling(family: socket.AddressFamily, address: tuple[str, int]) -> socket.socket:
    sock = socket.socket(family, socket.SOCK_STREAM)
    try:
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if (code := sock.connect_ex(address)) not in _IN_PROGRESS:
            raise OSError(code, os.strerror(code))
    except OSError:
        sock.close()
        raise
    return sock
