"""Where a shard's publishes go: to a broker over its connections, or straight to the aggregator."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from aggregator.broker import Broker, why_not_connected
from emulator.gateway import packets
from emulator.gateway.client import Dismissed
from emulator.gateway.connection import Connection, Timing
from emulator.gateway.connection_log import ConnectionLog
from emulator.gateway.devices import Place, control_identity, plan_devices
from emulator.gateway.files import raise_file_limit
from emulator.gateway.network import Network
from emulator.gateway.publishes import Publishes
from emulator.gateway.writer import START
from emulator.scenario.model import Scenario
from nodes.core.errors import RunError

_CONNECT_AHEAD_S = 1.0
_OVERHEAD_BYTES = 250
"""About what Python needs to hold a waiting publish, beside its packet."""
_CONTROL_WINDOW = 16
_GATHER_S = 0.001
"""Answers come one by one. After reading some, the next are left to gather for this long."""
_WIDE_WINDOW = 100
"""With fewer publishes in flight than this, such a pause would starve the broker."""


class Outlet(Protocol):
    """What a shard needs of the way out."""

    waiting_bytes: int

    def routes(self, group: str) -> np.ndarray:
        """The connection of each of a group's rows."""

    def send(self, routes: np.ndarray, publishes: Publishes) -> None:
        """Hand over what can go now, and keep the rest in order. Each is told to `on_sent` as it goes."""

    def tell(self, topic: str, payload: bytes) -> None:
        """A ledger or status. The next on its topic replaces it, if it has not gone by then."""

    def poll(self, timeout_s: float, emulated_s: float) -> None:
        """Serve the connections, and wait up to so long for them."""

    def oldest_deadline(self) -> float | None:
        """Of the publishes that wait, on the shard's clock."""

    def close(self) -> None:
        """Take leave, without waiting."""

    @property
    def up(self) -> bool:
        """Whether publishing can begin or go on."""

    @property
    def unfinished(self) -> int:
        """Publishes that the broker has yet to take or acknowledge."""


class DirectOutlet:
    """`--broker none`: the same payloads, over the control channel."""

    waiting_bytes = 0
    up = True
    unfinished = 0

    def __init__(
        self,
        nodes: dict[str, range],
        deliver: Callable[[Any], None],
        on_sent: Callable[[list[Publishes]], None],
    ):
        self._nodes = nodes
        self._deliver = deliver
        self._on_sent = on_sent

    def routes(self, group: str) -> np.ndarray:
        """All rows share the one channel."""
        return np.zeros(len(self._nodes[group]), dtype=np.int32)

    def send(self, routes: np.ndarray, publishes: Publishes) -> None:
        """Blocks while the session's inbox is full."""
        self._deliver(publishes.contents())
        self._on_sent([publishes])

    def tell(self, topic: str, payload: bytes) -> None:
        """It goes the way of the data, and so stays in order with it."""
        self._deliver([(topic, payload)])

    def poll(self, timeout_s: float, emulated_s: float) -> None:
        """There is nothing to serve, so this only waits."""
        time.sleep(timeout_s)

    def oldest_deadline(self) -> float | None:
        """Nothing ever waits."""
        return None

    def close(self) -> None:
        """The channel is the worker's to close."""


class BrokerOutlet:
    """A shard's connections. As their `Owner`, it decides which of their troubles end the run."""

    def __init__(
        self,
        broker: Broker,
        scenario: Scenario,
        place: Place,
        starts_us: dict[str, tuple[range, np.ndarray]],
        on_sent: Callable[[list[Publishes]], None],
    ):
        self._broker = broker
        self._qos = scenario.mqtt.qos
        self._on_sent = on_sent
        self._log = ConnectionLog(f"worker {place.shard}")
        devices, self._routes = plan_devices(scenario, broker, place, starts_us)
        raise_file_limit(len(devices))
        self._network = network = Network(broker)
        timing = Timing()
        self._control = Connection(network, self, control_identity(broker, place), timing, network.tls)
        self._control.open_at(network.now)
        self._connections = [
            Connection(network, self, device.identity, timing, network.tls) for device in devices
        ]
        starts = zip((device.start_s for device in devices), self._connections, strict=True)
        self._unopened = deque(sorted(starts, key=lambda pair: pair[0]))
        self._awaited = {connection for start_s, connection in self._unopened if start_s <= _CONNECT_AHEAD_S}
        self._dial_every_s = place.shards / scenario.mqtt.connect_rate
        self._dial_at = 0.0
        self._under_way = False
        """From then on, a connection that fails at its first attempt is tried again."""
        self._failure: str | None = None
        self._untold: dict[str, bytes] = {}
        self._sent: list[Publishes] = []
        self._backlogged: set[Connection] = set()
        """Those that had to keep something. Some may have sent it since."""
        self._narrow = False
        self._gathered_at = 0.0
        self._open_publishes = 0
        self.waiting_bytes = 0

    def routes(self, group: str) -> np.ndarray:
        """The connection of each of a group's rows."""
        return self._routes[group]

    def send(self, routes: np.ndarray, publishes: Publishes) -> None:
        """Give each connection its publishes."""
        self._open_publishes += publishes.count
        self.waiting_bytes += len(publishes.data) + _OVERHEAD_BYTES * publishes.count
        for route, part in _split(routes, publishes):
            connection = self._connections[route]
            connection.send(part)
            if connection.client.waiting:
                self._backlogged.add(connection)
        self._report_sent()

    def tell(self, topic: str, payload: bytes) -> None:
        """Publish on the control connection. While that is down, this is dropped."""
        if self._control.client.up:
            self._untold[topic] = payload
            self._tell()

    def poll(self, timeout_s: float, emulated_s: float) -> None:
        """Open the connections that are soon needed, and serve all. Raises RunError."""
        while self._unopened and self._unopened[0][0] <= emulated_s + _CONNECT_AHEAD_S:
            self._dial_at = max(self._dial_at + self._dial_every_s, time.monotonic())
            self._unopened.popleft()[1].open_at(self._dial_at)
        pause_s = min(self._gathered_at - time.monotonic(), timeout_s)
        if pause_s > 0 and not self._network.writing and not (self._narrow and self.waiting_bytes):
            time.sleep(pause_s)
            timeout_s -= pause_s
        if self._network.poll(timeout_s):
            self._gathered_at = self._network.now + _GATHER_S
        self._tell()
        self._report_sent()
        self._log.tend()
        if self._failure:
            raise RunError(self._failure)

    def oldest_deadline(self) -> float | None:
        """Of the data that has never been sent."""
        deadlines = []
        for connection in list(self._backlogged):
            waiting = connection.client.waiting or ()
            if first := next((each for each in waiting if each.group and not each.repeated), None):
                deadlines.append(first.deadline)
            else:
                self._backlogged.remove(connection)
        return min(deadlines, default=None)

    @property
    def up(self) -> bool:
        """True once all that the run begins with have connected, and then while the broker is there."""
        return self._under_way and self._control.client.up

    @property
    def unfinished(self) -> int:
        """Publishes and writes that the broker has yet to take or answer."""
        return self._open_publishes + len(self._untold) + self._network.writing

    def close(self) -> None:
        """Disconnect each, after its farewell on the status topic."""
        for connection in (*self._connections, self._control):
            farewell = b""
            if will := connection.identity.will:
                farewell = packets.publish(will.topic, will.payload, self._broker.version, 0, will.retain)
            connection.close(farewell)
        self._network.close()
        self._log.flush()

    def connected(self, connection: Connection, took_s: float) -> None:
        """Count it as up, and put `online` ahead of what it has waiting."""
        self._log.made()
        self._awaited.discard(connection)
        if self._qos:
            self._narrow |= connection.client.window(self._qos) < _WIDE_WINDOW
        self._under_way |= self._control.client.up and not self._awaited
        if will := connection.identity.will:
            self._open_publishes += 1
            online = Publishes.single(will.topic, b"online", self._broker.version, will.qos, will.retain)
            connection.client.enqueue(online, first=True)

    def ended(self, connection: Connection, cause: Exception, was_up: bool) -> None:
        """Only a refusal, or a failure before the run is under way, ends the run."""
        if connection is self._control:
            self._untold.clear()
        reason = getattr(cause, "strerror", None) or str(cause) or type(cause).__name__
        if was_up:
            self._log.lost(reason)
            return
        self._log.failed(reason)
        broker = self._broker
        if not isinstance(cause, Dismissed):
            if not connection.has_been_up and not self._under_way:
                self._fail(why_not_connected(broker, cause))
        elif cause.reason in (packets.BAD_CREDENTIALS, packets.NOT_AUTHORIZED):
            refused = "a client without a user name and password"
            if broker.username:
                refused = "the user name or password"
            self._fail(f"the broker at {broker} refused {refused}")
        elif not connection.has_been_up:
            self._fail(f"the broker at {broker} refused the connection: {cause}")

    def sent(self, publishes: Publishes) -> None:
        """They no longer take room in the buffer."""
        if not publishes.qos:
            self._open_publishes -= publishes.count
        if publishes.group:
            self.waiting_bytes -= len(publishes.data) + _OVERHEAD_BYTES * publishes.count
            self._sent.append(publishes)

    def answered(self, publishes: Publishes, reason: int) -> None:
        """A denied topic ends the run."""
        self._open_publishes -= publishes.count
        # Any other refusal, such as a quota, loses these messages, which then count as missing.
        if reason in (packets.NOT_AUTHORIZED, packets.TOPIC_INVALID):
            topic, _ = publishes.part(0, 1).contents()[0]
            words = packets.reason_name(packets.PUBACK, reason)
            self._fail(f"the broker at {self._broker} denies publishing to topics such as {topic}: {words}")

    def _tell(self) -> None:
        client = self._control.client
        while self._untold and client.in_flight < _CONTROL_WINDOW and not client.waiting:
            topic = next(iter(self._untold))
            self._open_publishes += 1
            self._control.send(Publishes.single(topic, self._untold.pop(topic), self._broker.version, 1))

    def _report_sent(self) -> None:
        if self._sent:
            self._on_sent(self._sent)
            self._sent = []

    def _fail(self, why: str) -> None:
        self._failure = self._failure or why


def _split(routes: np.ndarray, publishes: Publishes) -> list[tuple[int, Publishes]]:
    """Each connection's publishes, in bytes of their own, so that one that waits keeps no other's alive."""
    if routes[0] == routes[-1]:
        return [(int(routes[0]), publishes)]
    firsts = [0, *(np.flatnonzero(routes[1:] != routes[:-1]) + 1).tolist()]
    stops = [*firsts[1:], publishes.count]
    data = publishes.data
    index = publishes.index
    starts = [*index[:, START].tolist(), len(data)]
    numbers = routes.tolist()
    group = publishes.group
    qos = publishes.qos
    return [
        (numbers[first], Publishes(group, qos, data[starts[first] : starts[stop]], index[first:stop]))
        for first, stop in zip(firsts, stops, strict=True)
    ]
