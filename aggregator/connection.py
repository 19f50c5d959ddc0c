"""The aggregator's MQTT connection, driven from one thread.

paho makes the connection, with TLS and WebSockets, and speaks all but the incoming messages. The
socket is read here, in large pieces, and paho is handed the packets that `Inflow` leaves.
"""

import io
import random
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from aggregator.broker import Broker, why_not_connected
from aggregator.inflow import Inflow
from aggregator.wakeups import Wakeups
from nodes.core.errors import RunError

_KEEPALIVE_S = 30
_CONNECT_TIMEOUT_S = 5.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 5.0
_SESSION_EXPIRY_S = 600
_READ_BYTES = 500_000
_MOST_UNSENT_ANSWERS = 2 * 65_535
"""A broker that leaves more unread has used its packet identifiers twice over."""


class _Client(paho.Client):
    """A client that reads what it is handed, in place of its socket."""

    _handed: io.BytesIO | None = None

    def hand(self, packet: bytes) -> None:
        """Have it act on one whole packet."""
        self._handed = io.BytesIO(packet)
        self.loop_read()

    def hang_up(self) -> None:
        """Have it find the connection closed."""
        self._handed = None
        self.loop_read()

    def send_answers(self, packets: bytes) -> None:
        """Send acknowledgements in one write, in turn with its own packets."""
        self._packet_queue(paho.PUBACK, packets, 0, 1)

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._handed is None:
            return b""
        if piece := self._handed.read(bufsize):
            return piece
        raise BlockingIOError


class Connection:
    """One client. It reconnects by itself once it has been up; a first attempt that fails is an error."""

    def __init__(self, broker: Broker, client_id: str, username: str | None, *, persistent: bool):
        self.broker = broker
        self.on_up: Callable[[], None] = lambda: None
        self.on_messages: Callable[[list[bytes], list[bytes]], None] = lambda topics, payloads: None
        self.up = False
        self.waited_s = 0.0
        """The time spent in `poll` with nothing to do."""
        self._persistent = persistent
        self._version_5 = broker.version == "5"
        self.client = self._make_client(client_id, username)
        self._inflow = Inflow(self._version_5)
        self._buffer = memoryview(bytearray(_READ_BYTES))
        self._wakeups = Wakeups()
        self._selector = selectors.DefaultSelector()
        self._socket: Any = None
        self._dialling: Future[None] | None = None
        self._dial_at = self._dialled_at = self._tended_at = 0.0
        self._has_been_up = self._risen = self._writing = self._closing = False
        self._failures = self._unacknowledged = self._unsent_answers = 0
        self._failure: str | None = None
        self._topic = ""

    @property
    def idle(self) -> bool:
        """Whether all is sent, and every publish acknowledged."""
        return not self._unacknowledged and not self.client.want_write()

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Publish at QoS 1."""
        self._unacknowledged += 1
        self._topic = topic
        self.client.publish(topic, payload, 1, retain)

    def fail(self, reason: str) -> None:
        """Have `poll` raise this, unless there is an earlier reason."""
        self._failure = self._failure or reason

    def poll(self, timeout_s: float) -> None:
        """Wait up to so long for the broker, and deal with what it sent. Raises RunError."""
        if self._socket is None:
            self._dial(timeout_s)
        else:
            events = self._wait(timeout_s)
            if events & selectors.EVENT_WRITE:
                self.client.loop_write()
            if events & selectors.EVENT_READ and self._socket is not None:
                self._read()
            self._keep_alive()
        if self._risen:
            self._risen = False
            self.on_up()
        if self._failure:
            raise RunError(self._failure)

    def close(self) -> None:
        """Disconnect, without waiting."""
        self._closing = True
        if self._socket is not None:
            # A session that lasts only while we are away ends here, under MQTT 5.
            self.client.disconnect(properties=self._expiry(PacketTypes.DISCONNECT, 0))
        if self._socket is not None:
            self.client.hang_up()
        self._selector.close()

    def _make_client(self, client_id: str, username: str | None) -> _Client:
        broker = self.broker
        client = _Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if self._version_5 else not self._persistent,
            protocol=paho.MQTTv5 if self._version_5 else paho.MQTTv311,
            transport="websockets" if broker.websocket else "tcp",
            reconnect_on_failure=False,
        )
        client.connect_timeout = _CONNECT_TIMEOUT_S
        client.max_inflight_messages_set(0)
        client.username_pw_set(username, broker.password if username else None)
        if broker.websocket:
            client.ws_set_options(broker.resource, dict(broker.headers))
        if tls := broker.tls():
            client.tls_set_context(tls)
        client.on_connect = self._connected
        client.on_publish = self._acknowledged
        client.on_socket_close = self._closed
        return client

    def _dial(self, timeout_s: float) -> None:
        began = time.monotonic()
        if self._dialling is None and began >= self._dial_at and not self._failure:
            self._dialling = Future()
            threading.Thread(target=self._open_socket, args=[self._dialling], daemon=True).start()
        if self._dialling is None:
            time.sleep(timeout_s)
        else:
            try:
                error = self._dialling.exception(timeout_s)
            except TimeoutError:
                pass
            else:
                self._dialling = None
                self._dialled(error)
        self.waited_s += time.monotonic() - began

    def _open_socket(self, outcome: Future[None]) -> None:
        """This blocks, so it runs in a thread, while nothing else touches the client."""
        options: dict[str, Any] = {}
        if self._version_5:
            options["clean_start"] = not self._persistent
            options["properties"] = self._expiry(PacketTypes.CONNECT, _SESSION_EXPIRY_S)
        try:
            self.client.connect(self.broker.host, self.broker.port, _KEEPALIVE_S, **options)
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    def _dialled(self, error: BaseException | None) -> None:
        opened: Any = self.client.socket()
        if error is not None or opened is None:
            self._failed(error)
            return
        tcp = getattr(opened, "_socket", opened)  # from under paho's WebSocket wrapper
        tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket = opened
        self._writing = False
        self._dialled_at = time.monotonic()
        self._inflow.restart()
        self._selector.register(opened, selectors.EVENT_READ)

    def _wait(self, timeout_s: float) -> int:
        """The socket's events. It is watched for room exactly while paho has something left to write."""
        if self._writing != self.client.want_write():
            self._writing = not self._writing
            room = selectors.EVENT_WRITE if self._writing else 0
            self._selector.modify(self._socket, selectors.EVENT_READ | room)
        # TLS may have decrypted more than was asked for, which no selector can see.
        if hasattr(self._socket, "pending") and self._socket.pending():
            return selectors.EVENT_READ
        began = time.monotonic()
        rest_s = min(self._wakeups.rest_s(began), timeout_s)
        if rest_s:
            time.sleep(rest_s)
        ready = self._selector.select(timeout_s - rest_s)
        self.waited_s += time.monotonic() - began
        return ready[0][1] if ready else 0

    def _read(self) -> None:
        began = time.monotonic()
        piece, ended = _drain(self._socket, self._buffer)
        arrived = self._inflow.feed(piece)
        self._wakeups.note_read(began, len(piece), len(arrived.payloads), len(arrived.answers))
        for packet in arrived.others:
            self.client.hand(packet)
        if not self.client.want_write():
            self._unsent_answers = 0
        if arrived.answers and self._socket is not None:
            # First, so that the broker sends the next messages while these are decoded.
            self._unsent_answers += len(arrived.answers)
            self.client.send_answers(b"".join(arrived.answers))
        if arrived.payloads:
            self.on_messages(arrived.topics, arrived.payloads)
        deaf = self._unsent_answers > _MOST_UNSENT_ANSWERS and self.client.want_write()
        if ended or deaf or self._inflow.broken:
            self.client.hang_up()

    def _keep_alive(self) -> None:
        now = time.monotonic()
        if self._socket is None or now - self._tended_at < 1:
            return
        self._tended_at = now
        if not self._has_been_up and now - self._dialled_at > 2 * _CONNECT_TIMEOUT_S:
            self._failed(TimeoutError())
        self.client.loop_misc()

    def _expiry(self, packet: int, seconds: int) -> Properties | None:
        if not (self._version_5 and self._persistent):
            return None
        properties = Properties(packet)
        properties.SessionExpiryInterval = seconds
        return properties

    def _connected(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, _properties: Any) -> None:
        broker = self.broker
        if reason.value in (0x86, 0x87):
            if broker.username:
                self.fail(f"the broker at {broker} refused the user name or password")
            else:
                self.fail(f"the broker at {broker} refused a client without a user name and password")
        elif not reason.is_failure:
            self.up = self._has_been_up = self._risen = True
            self._failures = 0
        elif not self._has_been_up:
            self.fail(f"the broker at {broker} refused the connection: {reason}")

    def _acknowledged(
        self, _client: Any, _data: Any, _mid: int, reason: ReasonCode, _properties: Any
    ) -> None:
        self._unacknowledged -= 1
        # Any other reason, such as a quota, loses only the one message.
        if reason.value in (0x87, 0x90):
            self.fail(
                f"the broker at {self.broker} denies publishing to topics such as {self._topic}: {reason}"
            )

    def _closed(self, *_: Any) -> None:
        if self._socket is not None:
            self._selector.unregister(self._socket)
            self._socket = None
            self.up = self._risen = False
            self._failed(None)

    def _failed(self, error: BaseException | None) -> None:
        if self._closing:
            return
        if not self._has_been_up:
            self.fail(why_not_connected(self.broker, error))
            return
        longest_s = min(_FIRST_RETRY_S * 2 ** min(self._failures, 10), _LONGEST_RETRY_S)
        self._failures += 1
        self._dial_at = time.monotonic() + longest_s * random.uniform(0.5, 1)


def _drain(source: Any, buffer: memoryview) -> tuple[bytes, bool]:
    """What has come, and whether the connection ended after it. TLS and WebSockets give a record a call."""
    filled = 0
    ended = False
    try:
        while filled < len(buffer) and not ended:
            if isinstance(source, socket.socket):
                count = source.recv_into(buffer[filled:])
            else:
                piece = source.recv(len(buffer) - filled)
                count = len(piece)
                buffer[filled : filled + count] = piece
            filled += count
            ended = not count
            if type(source) is socket.socket:
                break
    except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
        pass
    except OSError:
        ended = True
    return bytes(buffer[:filled]), ended
