"""One device's connection: it dials without blocking, carries a client's bytes, and dials again when lost."""

import contextlib
import enum
import math
import os
import random
import socket
from selectors import EVENT_READ, EVENT_WRITE
from typing import NamedTuple, Protocol

from emulator.gateway import packets
from emulator.gateway.causes import suggests_poison
from emulator.gateway.client import Buffer, Client, Dismissed, Witness
from emulator.gateway.devices import Device
from emulator.gateway.dialler import OutOfPorts
from emulator.gateway.layers import Layer, Tls
from emulator.gateway.network import Address, Network
from emulator.gateway.packets import ProtocolError
from emulator.gateway.publishes import Publishes

_READ_BYTES = 65_536
_RESOLVER_WAIT_S = 0.005
_ADDRESS_TIMEOUT_S = 5.0
"""For one of the broker's addresses, while there is another to try."""
_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 5.0
_LASTING_S = 10.0
"""A connection that was up this long starts the back-off afresh. Two that share an id never are."""
_FINISHING_S = 2.0
"""How long a planned leave waits for answers, and then for the broker to close."""
_LONGEST_TIMER_S = 60.0
"""Outdated timers stay until they are due, so this bounds their number."""
_MOST_UNSENT_REPLY_BYTES = 300_000
"""A broker that leaves more unread has used up its packet identifiers."""


class Settings(NamedTuple):
    """What a connection asks of the broker, and how long it waits to be let in."""

    keep_alive_s: int = 30
    connect_timeout_s: float = 10.0
    """From dialling to the CONNACK."""
    clean_start: bool = True
    session_expiry_s: int = 0


class Owner(Protocol):
    """Hears what becomes of connections."""

    def connected(self, connection: "Connection", took_s: float) -> None:
        """The broker accepted it, so long after it began to dial."""

    def failed(self, connection: "Connection", cause: Exception) -> None:
        """An attempt came to nothing, by an OSError, Dismissed or ProtocolError."""

    def lost(self, connection: "Connection", cause: Exception, topic: str | None) -> None:
        """It was up, and ended against our will. `topic` is its client's `last_topic`."""

    def left(self, connection: "Connection", reason: str | None) -> None:
        """It was up, and we ended it: for the reason that it was sent away with, or to renew its login."""


class _Stage(enum.Enum):
    RESTING = enum.auto()
    QUEUED = enum.auto()
    DIALLING = enum.auto()
    GREETING = enum.auto()
    UP = enum.auto()
    FINISHING = enum.auto()  # still up, but only for what is in flight
    PARTING = enum.auto()  # the DISCONNECT is on its way


class Connection:
    """The socket under one `Client`. Its `Network` calls it when there is something to do."""

    __slots__ = (
        "_addresses",
        "_heard_at",
        "_layers",
        "_moved_at",
        "_network",
        "_owner",
        "_pinged_at",
        "_renew_at",
        "_retry_s",
        "_settings",
        "_silent_socket",
        "_since",
        "_socket",
        "_stage",
        "_ticket",
        "_unsent",
        "_unsent_reply_bytes",
        "_wrote_at",
        "away",
        "client",
        "device",
        "opened",
        "setback",
    )

    def __init__(self, network: Network, owner: Owner, witness: Witness, device: Device, settings: Settings):
        self._network = network
        self._owner = owner
        self._settings = settings
        self.device = device
        self.client = Client(network.broker.version, witness, persistent=not settings.clean_start)
        self.opened = False
        self.away: str | None = None
        """Why it was sent away, until `come_back`."""
        self.setback: Exception | None = None
        """Why it is down, unless that was planned or it has yet to try."""
        self._stage = _Stage.RESTING
        self._since = 0.0  # when it began to dial, and then when it came up
        self._ticket = 0  # of the one timer that counts
        self._retry_s = _FIRST_RETRY_S
        self._renew_at = math.inf
        self._addresses: tuple[Address, ...] = ()  # yet to be tried
        self._socket: socket.socket | None = None
        self._silent_socket: socket.socket | None = None  # of a device that has vanished
        self._layers: tuple[Layer, ...] = ()  # from MQTT outwards
        self._unsent: Buffer | None = None
        self._unsent_reply_bytes = 0
        self._heard_at = 0.0
        self._wrote_at = 0.0
        self._moved_at = 0.0  # when the broker last made room for what waits
        self._pinged_at: float | None = None

    @property
    def owes(self) -> bool:
        """Whether the broker has yet to take or answer something."""
        return self.client.owes or self._unsent is not None

    def is_flowing(self, patience_s: float) -> bool:
        """Whether there is reason to think that what waits will go soon."""
        if self.client.up:
            return self._network.now - self._moved_at < patience_s
        return not self.setback and not self.away

    def open_at(self, when: float) -> None:
        """Dial at this time of the monotonic clock."""
        self.opened = True
        if not self.away:
            self._wake_at(when)

    def hurry(self) -> None:
        """Cut a back-off short, and start it afresh."""
        if self._stage is _Stage.RESTING and self.setback and not self.away:
            self._retry_s = _FIRST_RETRY_S
            self._wake_at(self._network.now)

    def send(self, publishes: Publishes) -> None:
        """Write them now, or as soon as the broker takes them."""
        if self._unsent is not None:
            self.client.enqueue(publishes)
        elif data := self.client.publish(publishes):
            self._write(data)
        else:
            self._pump()

    def ask_for_receipt(self) -> bool:
        """Ping, if only that can show that the broker has read the data. Gives whether it did."""
        if self._stage is not _Stage.UP or not self.client.sent_blind:
            return False
        self._write(self.client.ping())
        return True

    def drop(self, reason: str) -> None:
        """Close the socket without a DISCONNECT, and stay away."""
        self.away = reason
        self._leave()

    def vanish(self, reason: str) -> None:
        """Once what is in flight is answered, fall silent with the socket open, and stay away."""
        self.away = reason
        if self._stage is _Stage.UP:
            self._finish()
        elif self._stage is not _Stage.FINISHING:
            self._leave()

    def come_back(self) -> None:
        """Dial at once, after `drop` or `vanish`."""
        self._leave()
        self._close_silent_socket()
        self.away = None
        self.setback = None
        if self.opened:
            self._wake_at(self._network.now)

    def close(self, farewell: bytes = b"") -> None:
        """Leave for good, with these last packets and a DISCONNECT if the socket takes them at once."""
        if self._socket and self._stage in (_Stage.UP, _Stage.FINISHING) and not self.away:
            with contextlib.suppress(OSError):
                last = self._wrap(farewell + packets.bare(packets.DISCONNECT))
                self._socket.send(b"".join([self._unsent or b"", last]))
                # To close with something unread would reset the connection, and lose what is still unsent.
                self._socket.recv(_READ_BYTES)
        self._hang_up()
        self._close_silent_socket()

    def _wake_at(self, when: float) -> None:
        self._ticket = self._network.call_at(when, self._wake)

    def _wake(self, ticket: int) -> None:
        if ticket != self._ticket:
            return
        match self._stage:
            case _Stage.RESTING:
                self._resolve()
            case _Stage.DIALLING:
                self._dial_next(TimeoutError("no answer to dialling"))
            case _Stage.GREETING:
                self._end(TimeoutError("no CONNACK within connect_timeout"))
            case _Stage.UP:
                self._keep_alive()
            case _Stage.FINISHING:
                self._finished()
            case _Stage.PARTING:
                self._renew()

    def _resolve(self) -> None:
        addresses = self._network.resolver.addresses()
        if addresses is None:
            self._wake_at(self._network.now + _RESOLVER_WAIT_S)
        elif isinstance(addresses, OSError):
            self._end(addresses)
        else:
            self._addresses = tuple(addresses)
            self._stage = _Stage.QUEUED
            self._network.queue_to_dial(self._dial)

    def _dial(self) -> None:
        if self._stage is not _Stage.QUEUED:  # It was sent away meanwhile.
            self._network.dialled()
            return
        self._stage = _Stage.DIALLING
        self._since = self._network.now
        self._dial_next(OSError("the host has no address"))

    def _dial_next(self, cause: OSError) -> None:
        """Try the next address. `cause` is why the last one failed."""
        self._close_socket()
        network = self._network
        left_s = self._since + self._settings.connect_timeout_s - network.now
        while self._addresses:
            family, address = self._addresses[0]
            self._addresses = self._addresses[1:]
            try:
                self._socket = network.dialler.start(family, address)
            except OSError as error:
                if not isinstance(cause, ConnectionRefusedError | OutOfPorts) or isinstance(
                    error, OutOfPorts
                ):
                    cause = error
                continue
            if self._addresses:
                left_s = min(left_s / 2, _ADDRESS_TIMEOUT_S)
            network.selector.register(self._socket, EVENT_WRITE, self._dialled)
            self._wake_at(network.now + left_s)
            return
        self._end(cause)

    def _dialled(self, _events: int) -> None:
        assert self._socket
        if code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            self._dial_next(OSError(code, os.strerror(code)))
            return
        network = self._network
        settings = self._settings
        network.dialled()
        network.selector.modify(self._socket, EVENT_READ, self._serve)
        self._stage = _Stage.GREETING
        self._wake_at(self._since + settings.connect_timeout_s)
        try:
            self._layers = self._make_layers()
        except OSError as cause:
            self._end(cause)
            return
        identity, renew_in_s = self.device.login()
        self._renew_at = network.now + (renew_in_s or math.inf)
        session = (settings.keep_alive_s, settings.clean_start, settings.session_expiry_s)
        self._write(packets.connect(identity, network.broker.version, *session))

    def _make_layers(self) -> tuple[Layer, ...]:
        broker = self._network.broker
        layers: list[Layer] = []
        if broker.websocket:
            from emulator.gateway.websocket import WebSocket  # Its library is slow to import.

            layers.append(WebSocket(broker))
        if context := self._network.certificates.context(self.device.cert_file, self.device.key_file):
            layers.append(Tls(context, broker.host))
        return tuple(layers)

    def _serve(self, events: int) -> None:
        if events & EVENT_READ and self._socket:
            self._read(self._socket)
        if events & EVENT_WRITE and self._socket:
            self._write_unsent(self._socket)
        if self.client.waiting:
            self._pump()
        if not self.client.sending and self._stage is _Stage.FINISHING:
            self._finish_if_answered()

    def _read(self, sock: socket.socket) -> None:
        client = self.client
        was_up = client.up
        try:
            data = sock.recv(_READ_BYTES)
            if not data:
                raise ConnectionResetError("closed by the broker")
            if self._layers:
                for layer in reversed(self._layers):
                    data = layer.unwrap(data)
            reply = client.receive(data)
        except BlockingIOError:
            return
        except (OSError, Dismissed, ProtocolError) as cause:
            if client.up and not was_up:
                self._rise()  # The CONNACK came in the same read as the end.
            self._end(cause)
            return
        self._heard_at = self._network.now
        self._pinged_at = None
        if client.up and not was_up:
            self._rise()
        if reply or (self._layers and any(layer.wants_to_write for layer in self._layers)):
            self._write(reply)

    def _rise(self) -> None:
        now = self._network.now
        took_s = now - self._since
        self._stage = _Stage.UP
        self._since = self._heard_at = self._wrote_at = self._moved_at = now
        self._pinged_at = None
        self._renew_at = max(self._renew_at, now + _FIRST_RETRY_S)
        self.setback = None
        self._keep_alive()
        self._owner.connected(self, took_s)

    def _pump(self) -> None:
        while self._unsent is None and (data := self.client.pull()):
            self._moved_at = self._network.now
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
                self._unsent_reply_bytes += len(data)
                self._unsent = b"".join([self._unsent, data])
                if self._unsent_reply_bytes > _MOST_UNSENT_REPLY_BYTES:
                    self._end(ProtocolError("the broker writes and does not read"))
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
            self._unsent_reply_bytes = 0
            self._moved_at = self._network.now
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
        self._pinged_at = None
        self._moved_at = self._network.now
        self._network.late_writes += 1
        self._unsent = memoryview(self._unsent)[taken:] or None
        if self._unsent is None:
            self._network.writing -= 1
            self._network.selector.modify(sock, EVENT_READ, self._serve)

    def _keep_alive(self) -> None:
        """Ping after a silence in either direction, and give up after a second one. Renew a login in time."""
        now = self._network.now
        period_s: float | None = self.client.limits.keep_alive_s
        if period_s is None:
            period_s = self._settings.keep_alive_s
        period_s = period_s or math.inf
        due = (self._pinged_at or min(self._heard_at, self._wrote_at)) + period_s
        latest = min(self._renew_at, now + _LONGEST_TIMER_S)
        if now >= self._renew_at:
            self._finish()
        elif now < due:
            self._wake_at(min(due, latest))
        elif self._pinged_at:
            self._end(TimeoutError("no answer to a ping"))
        else:
            self._pinged_at = now
            self._wake_at(min(now + period_s, latest))
            self._write(self.client.ping())

    def _finish(self) -> None:
        self._stage = _Stage.FINISHING
        self.client.sending = False
        self._wake_at(self._network.now + _FINISHING_S)
        self._finish_if_answered()

    def _finish_if_answered(self) -> None:
        if not self.client.in_flight and self._unsent is None:
            self._finished()

    def _finished(self) -> None:
        assert self._socket
        if self.away:
            self._close_silent_socket()
            self._network.selector.unregister(self._socket)
            self._silent_socket = self._socket
            self._socket = None
            self._leave()
            return
        # The next connection waits until the broker has read this one to its end.
        self._stage = _Stage.PARTING
        self._owner.left(self, None)
        self._wake_at(self._network.now + _FINISHING_S)
        self._write(packets.bare(packets.DISCONNECT))

    def _renew(self) -> None:
        self._hang_up()
        self._retry_s = _FIRST_RETRY_S
        self._wake_at(self._network.now)

    def _leave(self) -> None:
        was_up = self._stage in (_Stage.UP, _Stage.FINISHING)
        self._hang_up()
        if was_up:
            self._owner.left(self, self.away)

    def _end(self, cause: Exception) -> None:
        if self._stage is _Stage.PARTING:
            self._renew()
            return
        now = self._network.now
        was_up = self.client.up
        if was_up and now - self._since >= _LASTING_S:
            self._retry_s = _FIRST_RETRY_S
        topic = self.client.last_topic()
        self._hang_up(suspicious=was_up and suggests_poison(cause))
        self.setback = cause.with_traceback(None)
        if not self.away:
            self._wake_at(now + self._retry_s * random.uniform(0.5, 1))
        self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)
        if was_up:
            self._owner.lost(self, cause, topic)
        else:
            self._owner.failed(self, cause)

    def _hang_up(self, *, suspicious: bool = False) -> None:
        if self._stage is _Stage.DIALLING:
            self._network.dialled()
        if self._unsent is not None:
            self._network.writing -= 1
        self._close_socket()
        self._stage = _Stage.RESTING
        self._ticket = 0
        self._layers = ()
        self._unsent = None
        self.client.lose_connection(suspicious=suspicious)

    def _close_socket(self) -> None:
        if self._socket:
            self._network.selector.unregister(self._socket)
            self._socket.close()
            self._socket = None

    def _close_silent_socket(self) -> None:
        if self._silent_socket:
            self._silent_socket.close()
            self._silent_socket = None
