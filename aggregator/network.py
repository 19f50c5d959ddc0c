"""MQTT connections, any number of them, driven from one thread.

paho speaks the protocol. Its own loop uses select(), which ends at 1,024 descriptors, and its queue
has no bound, so here a selector drives its sockets and it is given no more than it can send.
"""

import heapq
import itertools
import random
import selectors
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from aggregator.broker import Broker
from aggregator.broker import why_not_connected as _why_not_connected
from nodes.errors import RunError

_KEEPALIVE_S = 30
_CONNECT_TIMEOUT_S = 5.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 5.0
_MOST_DIALLING = 16
_SESSION_EXPIRY_S = 600
_WINDOW = {0: 1, 1: 500, 2: 20}
"""Unacknowledged publishes at each QoS. Mosquitto by default refuses a 21st at QoS 2."""
_READS_AT_ONCE = 500


class _Client(paho.Client):
    on_refusal: Callable[[ReasonCode], None]

    def _handle_pubrec(self) -> MQTTErrorCode:
        """paho ignores a PUBREC's reason, which is how a broker denies a publish at QoS 2."""
        packet = self._in_packet["packet"]
        if len(packet) > 2 and packet[2] >= 0x80:
            self.on_refusal(ReasonCode(PacketTypes.PUBREC, identifier=packet[2]))
        return super()._handle_pubrec()


class Connection:
    """One client. It reconnects by itself once it has been up; a first attempt that fails is an error."""

    def __init__(
        self, network: "Network", client_id: str, username: str | None, qos: int, *, persistent: bool = False
    ):
        self._network, self.qos, self._persistent = network, qos, persistent
        broker = network.broker
        self._version_5 = broker.version == "5"
        self.client = client = _Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if self._version_5 else not persistent,
            protocol=paho.MQTTv5 if self._version_5 else paho.MQTTv311,
            transport="websockets" if broker.websocket else "tcp",
            reconnect_on_failure=False,
        )
        client.connect_timeout = _CONNECT_TIMEOUT_S
        client.max_inflight_messages_set(0)
        client.username_pw_set(username, broker.password if username else None)
        if broker.websocket:
            client.ws_set_options(broker.path or "/mqtt")
        if network.tls:
            client.tls_set_context(network.tls)
        client.on_connect, client.on_socket_close = self._connected, self._closed
        client.on_refusal = self._refused
        if qos:
            client.on_publish = self._acknowledged
        self.on_up: Callable[[], None] = lambda: None
        self.up = self.has_been_up = False
        self.unacknowledged = self.heard = 0
        self._window = _WINDOW[qos]
        self._socket: Any = None
        self._writing = self._closing = False
        self._failures = 0
        self._dialled_at = 0.0
        self._topic = ""

    @property
    def ready(self) -> bool:
        """Whether a publish would go out now."""
        return self.up and not self._writing and self.unacknowledged < self._window

    @property
    def idle(self) -> bool:
        return not self.unacknowledged and not self._writing

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        self.unacknowledged += self.qos > 0
        self._topic = topic
        self.client.publish(topic, payload, self.qos, retain)
        if self.client.want_write():
            self.watch()

    def cork(self, active: bool) -> None:
        """Around a burst of publishes: Linux then sends a few full segments, not one for each."""
        if self._socket is not None and hasattr(socket, "TCP_CORK"):
            _tcp(self._socket).setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, active)

    def close(self) -> None:
        self._closing = True
        if self._socket is not None:
            # A session that lasts only while we are away ends here, under MQTT 5.
            self.client.disconnect(properties=self._expiry(PacketTypes.DISCONNECT, 0))

    def dial(self) -> None:
        """Open the socket. This blocks, so it runs in a thread, while nothing else touches the client."""
        broker = self._network.broker
        options: dict[str, Any] = {}
        if self._version_5:
            options = {"clean_start": not self._persistent}
            options["properties"] = self._expiry(PacketTypes.CONNECT, _SESSION_EXPIRY_S)
        self.client.connect(broker.host, broker.port, _KEEPALIVE_S, **options)

    def dialled(self, error: Exception | None) -> None:
        sock: Any = self.client.socket()
        if error is not None or sock is None:
            self._failed(error)
            return
        _tcp(sock).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket, self._writing, self._dialled_at = sock, False, time.monotonic()
        self._network.selector.register(sock, selectors.EVENT_READ, self)
        self.watch()

    def serve(self, events: int) -> None:
        if events & selectors.EVENT_READ:
            for _ in range(_READS_AT_ONCE):
                heard = self.heard
                self.client.loop_read()
                if self._socket is None or (heard == self.heard and not self._buffered()):
                    break
            if self._socket is not None and self._buffered():
                self._network.unread.append(self)
        if events & selectors.EVENT_WRITE:
            self.client.loop_write()
        self.watch()

    def watch(self) -> None:
        """Wait for room in the socket exactly while paho has something left to write."""
        if self._socket is not None and self._writing != self.client.want_write():
            self._writing = not self._writing
            events = selectors.EVENT_READ | (selectors.EVENT_WRITE if self._writing else 0)
            self._network.selector.modify(self._socket, events, self)

    def keep_alive(self) -> None:
        if self._socket is not None:
            if not self.has_been_up and time.monotonic() - self._dialled_at > 2 * _CONNECT_TIMEOUT_S:
                self._failed(TimeoutError())
            self.client.loop_misc()
            self.watch()

    def _buffered(self) -> bool:
        """TLS may have decrypted more than was asked for, which no selector can see."""
        return hasattr(self._socket, "pending") and self._socket.pending() > 0

    def _expiry(self, packet: int, seconds: int) -> Properties | None:
        if not (self._version_5 and self._persistent):
            return None
        properties = Properties(packet)
        properties.SessionExpiryInterval = seconds
        return properties

    def _connected(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, properties: Any) -> None:
        broker = self._network.broker
        if reason.value in (0x86, 0x87):
            problem = (
                "the user name or password"
                if broker.username
                else "a client without a user name and password"
            )
            self._network.fail(f"the broker at {broker} refused {problem}")
        elif reason.is_failure and not self.has_been_up:
            self._network.fail(f"the broker at {broker} refused the connection: {reason}")
        elif not reason.is_failure:
            self._window = min(_WINDOW[self.qos], getattr(properties, "ReceiveMaximum", 65535))
            self.up = self.has_been_up = True
            self._failures = 0
            self._network.risen.append(self)

    def _acknowledged(
        self, _client: Any, _data: Any, _mid: int, reason: ReasonCode, _properties: Any
    ) -> None:
        self.unacknowledged -= 1
        if reason.value >= 0x80:
            self._refused(reason)

    def _refused(self, reason: ReasonCode) -> None:
        # Any other reason, such as a quota, loses the one message, which then counts as missing.
        if reason.value in (0x87, 0x90):
            self._network.fail(
                f"the broker at {self._network.broker} denies publishing to topics such as {self._topic}: {reason}"
            )

    def _closed(self, *_: Any) -> None:
        if self._socket is not None:
            self._network.selector.unregister(self._socket)
            self._socket, self.up, self._writing = None, False, False
            self._failed(None)

    def _failed(self, error: Exception | None) -> None:
        if self._closing:
            return
        if not self.has_been_up and not self._network.patient:
            self._network.fail(_why_not_connected(self._network.broker, error))
            return
        longest_s = min(_FIRST_RETRY_S * 2 ** min(self._failures, 10), _LONGEST_RETRY_S)
        self._failures += 1
        self._network.open(self, longest_s * random.uniform(0.5, 1))


class Network:
    def __init__(self, broker: Broker):
        self.broker, self.tls = broker, broker.tls()
        self.selector = selectors.DefaultSelector()
        self.connections: list[Connection] = []
        self.patient = False
        """Whether a connection that has never been up is retried, as it is once a run is under way."""
        self.risen: deque[Connection] = deque()
        self.unread: list[Connection] = []
        self.waited_s = 0.0
        self._failure: str | None = None
        self._planned: list[tuple[float, int, Connection]] = []
        self._order = itertools.count()
        self._dialling = 0
        self._dialled: deque[tuple[Connection, Exception | None]] = deque()
        self._tended, self._tended_at = 0, time.monotonic()

    def add(self, client_id: str, username: str | None, qos: int, *, persistent: bool = False) -> Connection:
        self.connections.append(Connection(self, client_id, username, qos, persistent=persistent))
        return self.connections[-1]

    def open(self, connection: Connection, after_s: float = 0.0) -> None:
        heapq.heappush(self._planned, (time.monotonic() + after_s, next(self._order), connection))

    def fail(self, reason: str) -> None:
        self._failure = self._failure or reason

    def poll(self, timeout_s: float) -> list[Connection]:
        """Wait for the sockets and serve them. Gives the connections that had something to do."""
        began = time.monotonic()
        self._dial(began)
        unread, self.unread = self.unread, []
        timeout_s = 0 if unread else min(timeout_s, 0.001) if self._dialling else timeout_s
        if self.selector.get_map():
            found = [(key.data, events) for key, events in self.selector.select(timeout_s)]
        else:
            found = []
            time.sleep(timeout_s)  # Windows cannot select among no sockets.
        self.waited_s += time.monotonic() - began
        found += [(connection, selectors.EVENT_READ) for connection in unread]
        for connection, events in found:
            connection.serve(events)
        while self.risen:
            connection = self.risen.popleft()
            connection.on_up()
            connection.watch()
        self._tend(began)
        if self._failure:
            raise RunError(self._failure)
        return [connection for connection, _ in found]

    def close(self) -> None:
        self._planned.clear()
        for connection in self.connections:
            connection.close()
        for key in list(self.selector.get_map().values()):
            key.fileobj.close()  # type: ignore[union-attr]
        self.selector.close()

    def _dial(self, now: float) -> None:
        while self._dialled:
            self._dialling -= 1
            connection, error = self._dialled.popleft()
            connection.dialled(error)
        while self._planned and self._planned[0][0] <= now and self._dialling < _MOST_DIALLING:
            self._dialling += 1
            threading.Thread(
                target=self._dial_one, args=[heapq.heappop(self._planned)[2]], daemon=True
            ).start()

    def _dial_one(self, connection: Connection) -> None:
        try:
            connection.dial()
        except Exception as error:
            self._dialled.append((connection, error))
        else:
            self._dialled.append((connection, None))

    def _tend(self, now: float) -> None:
        """Look after each connection's keep-alive about once a second, a few at a time."""
        count = min(int((now - self._tended_at) * len(self.connections)), len(self.connections))
        if count:
            self._tended_at = now
            for _ in range(count):
                self._tended = (self._tended + 1) % len(self.connections)
                self.connections[self._tended].keep_alive()


def _tcp(sock: Any) -> socket.socket:
    """The socket itself, from under paho's WebSocket wrapper."""
    return getattr(sock, "_socket", sock)
