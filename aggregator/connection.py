"""The aggregator's MQTT connection, driven from one thread.

paho makes the connection, with TLS and WebSockets, and speaks all but the messages. The
socket is read here, in large pieces, and paho is handed the packets that `Inflow` leaves.
"""

import contextlib
import io
import random
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from aggregator.broker import Broker, why_not_connected
from aggregator.inflow import Inflow
from aggregator.outflow import Limits, Outflow
from aggregator.wakeups import Wakeups
from nodes.core.errors import RunError

_PUBACK = 0x40
_PINGREQ = b"\xc0\x00"
_DENIALS = (0x87, 0x90)
"""Of a publish: not authorized, and topic name invalid."""
_BAD_LOGINS = (0x86, 0x87)
_PASSING_REFUSALS = (0x80, 0x88, 0x89, 0x97, 0x9F)
"""Of a connection: unspecified, unavailable, busy, over a quota, and too often."""
_FIRST_RETRY_S = 0.1
_LONGEST_RETRY_S = 5.0
_LASTING_S = 5.0
"""A connection that was up for so long starts the back-off afresh. Assumption."""
_FIRST_ATTEMPTS = 5
_MOST_HANG_UPS = 4
_TEND_EVERY_S = 0.1
_SESSION_EXPIRY_S = 600
_READ_BYTES = 500_000
_MOST_UNSENT_ANSWERS = 2 * 65_535
"""A broker that leaves more unread has used its packet identifiers twice over."""


class Terms(NamedTuple):
    """What a connection asks for, and what the user can do about a broker that will not have it."""

    limits: Limits = Limits()
    timeout_s: float = 10.0
    remedy: str = "this client must be let in, and may use topics under a2fleet/"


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

    def send_packets(self, packets: bytes) -> None:
        """Send these in one write, in turn with its own packets."""
        self._packet_queue(paho.PUBACK, packets, 0, 1)

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._handed is None:
            return b""
        if piece := self._handed.read(bufsize):
            return piece
        raise BlockingIOError


class Connection:
    """One client. It reconnects by itself once it has been up. Until then, few failures make an error."""

    def __init__(
        self, broker: Broker, client_id: str, username: str | None, terms: Terms, *, persistent: bool
    ):
        self.broker = broker
        self.terms = terms
        self.limits = terms.limits
        self.complaint: str | None = None
        """What the broker first did to a message, short of what ends the run."""
        self.on_up: Callable[[], None] = lambda: None
        self.on_messages: Callable[[list[bytes], list[bytes]], None] = lambda topics, payloads: None
        self.up = False
        self.waited_s = 0.0
        """The time spent in `poll` with nothing to do."""
        self._persistent = persistent
        self._version_5 = broker.version == "5"
        self.client = self._make_client(client_id, username)
        self._inflow = Inflow(self._version_5)
        self._outflow = Outflow(self._version_5, self.limits)
        self._buffer = memoryview(bytearray(_READ_BYTES))
        self._wakeups = Wakeups()
        self._selector = selectors.DefaultSelector()
        self._socket: Any = None
        self._dialling: Future[None] | None = None
        self._dial_at = self._dialled_at = self._tended_at = self._pinged_at = 0.0
        self._has_been_up = self._risen = self._writing = self._closing = False
        self._failures = self._hang_ups = self._unsent_answers = 0
        self._failure: str | None = None
        self._first_dialled_at = time.monotonic()
        self._asked: str | None = None
        """What this connection last did that the broker may hang up on."""
        self._ever_answered = False
        self._welcome = False
        """Once the broker has put up with what we do, a hang-up is taken for an outage."""

    @property
    def idle(self) -> bool:
        """Whether all is sent, and every publish answered."""
        return self._outflow.idle and not self.client.want_write()

    @property
    def ignored(self) -> bool:
        """Whether it has publishes in flight, and the broker has never answered one."""
        return bool(self._outflow.unanswered) and not self._ever_answered

    def publish(self, topic: str, payload: bytes, retain: bool = False) -> None:
        """Publish as the broker's limits allow. It is dropped if the connection is down, or goes down."""
        if not self.up:
            return
        size = self._outflow.size(topic, payload)
        if size > self.limits.packet_bytes:
            self._complain(f"takes packets of {self.limits.packet_bytes:,} bytes, and {topic} has {size:,}")
            return
        self._asked = f"a publish to {topic}"
        self._outflow.add(topic, payload, retain)
        self._send_publishes()

    def subscribe(self, name: str, qos: int) -> int | None:
        """Ask for one filter, and give the packet's identifier. Brokers limit how many a packet holds."""
        self._asked = f"a subscription to {name}"
        return self.client.subscribe(name, min(qos, self.limits.maximum_qos))[1]

    @contextlib.contextmanager
    def kept_alive(self) -> Iterator[None]:
        """For a long task in which the caller leaves the connection alone, such as compiling."""
        ended = threading.Event()

        def keep_pinging() -> None:
            while not ended.wait(_TEND_EVERY_S):
                self._ping_if_due()

        thread = threading.Thread(target=keep_pinging, name="keep-alive", daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def refuse(self, what: str) -> None:
        """`fail`, for what the broker does to this client and need not do to devices."""
        self.fail(f"the broker at {self.broker} {what}; {self.terms.remedy}")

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
        client.connect_timeout = self.terms.timeout_s
        client.username_pw_set(username, broker.password if username else None)
        if broker.websocket:
            client.ws_set_options(broker.resource, dict(broker.headers))
        if tls := broker.tls():
            client.tls_set_context(tls)
        client.on_connect = self._connected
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
        keep_alive_s = int(self.terms.limits.keep_alive_s)
        try:
            self.client.connect(self.broker.host, self.broker.port, keep_alive_s, **options)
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
            if packet[0] == _PUBACK:
                self._answered(*self._outflow.answer(packet))
            else:
                self.client.hand(packet)
        if not self.client.want_write():
            self._unsent_answers = 0
        if arrived.answers and self._socket is not None:
            # First, so that the broker sends the next messages while these are decoded.
            self._unsent_answers += len(arrived.answers)
            self.client.send_packets(b"".join(arrived.answers))
        if arrived.payloads:
            self._welcome = True
            self.on_messages(arrived.topics, arrived.payloads)
        deaf = self._unsent_answers > _MOST_UNSENT_ANSWERS and self.client.want_write()
        if ended or deaf or self._inflow.broken:
            self.client.hang_up()

    def _keep_alive(self) -> None:
        now = time.monotonic()
        if self._socket is None or now - self._tended_at < _TEND_EVERY_S:
            return
        self._tended_at = now
        if not self.up and now - self._dialled_at > self.terms.timeout_s:
            self._drop(TimeoutError())
            self.client.hang_up()
            return
        if self.up and now - self._dialled_at > _LASTING_S:
            self._failures = 0
            self._welcome |= self._asked is not None and self._outflow.idle
        self._ping_if_due()
        self.client.loop_misc()

    def _ping_if_due(self) -> None:
        """paho knows only the keep-alive that we asked for, and the broker's outranks it."""
        keep_alive_s = self.limits.keep_alive_s
        now = time.monotonic()
        if self.up and keep_alive_s and now - self._pinged_at > keep_alive_s / 2:
            self._pinged_at = now
            self.client.send_packets(_PINGREQ)

    def _send_publishes(self) -> None:
        if self.up and (packets := self._outflow.take()):
            self.client.send_packets(packets)

    def _expiry(self, packet: int, seconds: int) -> Properties | None:
        if not (self._version_5 and self._persistent):
            return None
        properties = Properties(packet)
        properties.SessionExpiryInterval = seconds
        return properties

    def _connected(self, _client: Any, _data: Any, _flags: Any, reason: ReasonCode, properties: Any) -> None:
        if reason.value in _BAD_LOGINS:
            if self.broker.username:
                self.refuse("refused the user name or password")
            else:
                self.refuse("refused a client without a user name and password")
        elif not reason.is_failure:
            self.up = self._has_been_up = self._risen = True
            self._pinged_at = time.monotonic()
            self._asked = None
            self.limits = self.terms.limits.after(properties)
            if self._hang_ups >= _MOST_HANG_UPS / 2:
                # Under MQTT 3.1.1, that is how a broker says that it retains nothing.
                self.limits = self.limits._replace(retain=False)
            self._outflow = Outflow(self._version_5, self.limits)
        elif not self._has_been_up and not (reason.value in _PASSING_REFUSALS and self._may_try_again()):
            self.refuse(f"refused the connection: {reason}")

    def _answered(self, topic: str | None, reason: int) -> None:
        if topic is None:
            return
        if reason in _DENIALS:
            self.refuse(f"denies publishing to topics such as {topic}: {_reason_words(reason)}")
        elif reason >= 0x80:
            self._complain(f"refused {topic}: {_reason_words(reason)}")
        self._welcome = self._ever_answered = True
        self._send_publishes()

    def _complain(self, what: str) -> None:
        self.complaint = self.complaint or what

    def _closed(self, *_: Any) -> None:
        self._drop(None)

    def _drop(self, error: BaseException | None) -> None:
        if self._socket is None:
            return
        self._selector.unregister(self._socket)
        self._socket = None
        if self.up and self._asked and not self._welcome and not self._closing:
            self._hang_ups += 1
            if self._hang_ups >= _MOST_HANG_UPS:
                self.refuse(f"hung up {self._hang_ups} times running, last after {self._asked}")
        self.up = self._risen = False
        self._failed(error)

    def _may_try_again(self) -> bool:
        """Before the first success. A strained broker turns some away, or answers one too late."""
        trying_s = time.monotonic() - self._first_dialled_at
        return self._failures + 1 < _FIRST_ATTEMPTS and trying_s < 1.5 * self.terms.timeout_s

    def _failed(self, error: BaseException | None) -> None:
        if self._closing:
            return
        shut_out = error is None or isinstance(error, ConnectionResetError)
        passing = shut_out or isinstance(error, TimeoutError)
        if not self._has_been_up and not (passing and self._may_try_again()):
            why = why_not_connected(self.broker, error)
            self.fail(f"{why}; {self.terms.remedy}" if shut_out else why)
            return
        longest_s = min(_FIRST_RETRY_S * 2 ** min(self._failures, 10), _LONGEST_RETRY_S)
        self._failures += 1
        self._dial_at = time.monotonic() + longest_s * random.uniform(0.5, 1)


def _reason_words(reason: int) -> str:
    try:
        return f"{ReasonCode(PacketTypes.PUBACK, identifier=reason)} (0x{reason:02X})"
    except (KeyError, ValueError):
        return f"reason 0x{reason:02X}"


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
