"""Where a shard's publishes go: to a broker over its connections, or straight to the aggregator."""

import re
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from aggregator.broker import Broker
from aggregator.network import Connection, Network
from aggregator.wire.topics import CONTROL_NAMES, batch_node, fill
from emulator.mqtt.files import raise_file_limit
from emulator.scenario.model import Scenario
from nodes.errors import InputError

_CONNECT_AHEAD_S = 1.0
_BURST = 4
_OVERHEAD_BYTES = 250
"""What Python needs to hold a waiting publish, beside its payload."""


class Publish(NamedTuple):
    topic: str
    payload: bytes
    group: str
    messages: int
    deadline: float  # Unix seconds


class Outlet(Protocol):
    waiting_bytes: int

    def routes(self, group: str) -> np.ndarray:
        """The connection of each of a group's rows."""

    def send(self, routes: list[int], publishes: list[Publish]) -> None:
        """Hand over what can go now, and keep the rest in order. Each is told to `on_sent` as it goes."""

    def tell(self, topic: str, payload: bytes) -> None:
        """A ledger or status. The next replaces it, so it is skipped when it cannot go now."""

    def poll(self, timeout_s: float, emulated_s: float) -> None: ...
    def oldest_deadline(self) -> float | None: ...
    def close(self) -> None: ...

    @property
    def up(self) -> bool: ...
    @property
    def unfinished(self) -> int:
        """Publishes that the broker has yet to take or acknowledge."""


class DirectOutlet:
    """`--broker none`: the same payloads, over the control channel."""

    waiting_bytes, up, unfinished = 0, True, 0

    def __init__(
        self,
        nodes: dict[str, range],
        deliver: Callable[[Any], None],
        on_sent: Callable[[list[Publish]], None],
    ):
        self._nodes, self._deliver, self._on_sent = nodes, deliver, on_sent

    def routes(self, group: str) -> np.ndarray:
        return np.zeros(len(self._nodes[group]), dtype=np.int64)

    def send(self, routes: list[int], publishes: list[Publish]) -> None:
        self._deliver([(publish.topic, publish.payload) for publish in publishes])
        self._on_sent(publishes)

    def tell(self, topic: str, payload: bytes) -> None:
        self._deliver([(topic, payload)])

    def poll(self, timeout_s: float, emulated_s: float) -> None:
        time.sleep(timeout_s)

    def oldest_deadline(self) -> float | None:
        return None

    def close(self) -> None:
        pass


class BrokerOutlet:
    def __init__(
        self,
        broker: Broker,
        scenario: Scenario,
        names: dict[str, Any],
        starts_us: dict[str, tuple[range, np.ndarray]],
        on_sent: Callable[[list[Publish]], None],
    ):
        """`names` has the run and the shard, and how many `shards` share the rate of connecting."""
        self._mqtt, self._names, self._on_sent = scenario.mqtt, names, on_sent
        self._network = Network(broker)
        self._connections: list[Connection] = []
        self._status_topics: dict[Connection, str] = {}
        self._routes: dict[str, np.ndarray] = {}
        self._backlog: dict[Connection, deque[Publish]] = {}
        self.waiting_bytes = 0
        clients = self._clients(scenario, starts_us)
        raise_file_limit(len(clients))
        shard = names["shard"]
        self._control = self._connect(CONTROL_NAMES | {"client": f"control-{shard}", "shard": shard}, 1)
        self._network.open(self._control)
        self._connections = [
            self._connect(client, self._mqtt.qos, self._mqtt.status_topic) for _, client in clients
        ]
        starts_s = [start_s for start_s, _ in clients]
        self._unopened = deque(
            sorted(zip(starts_s, self._connections, strict=True), key=lambda pair: pair[0])
        )
        self._first = [connection for start_s, connection in self._unopened if start_s <= _CONNECT_AHEAD_S]
        self._dial_after = 0.0

    def routes(self, group: str) -> np.ndarray:
        return self._routes[group]

    def send(self, routes: list[int], publishes: list[Publish]) -> None:
        sent, retain = [], self._mqtt.retain
        bursts = [self._connections[route] for route, count in Counter(routes).items() if count >= _BURST]
        for connection in bursts:
            connection.cork(True)
        for route, publish in zip(routes, publishes, strict=True):
            connection = self._connections[route]
            if connection.ready and connection not in self._backlog:
                connection.publish(publish.topic, publish.payload, retain)
                sent.append(publish)
            else:
                self._backlog.setdefault(connection, deque()).append(publish)
                self.waiting_bytes += len(publish.payload) + _OVERHEAD_BYTES
        for connection in bursts:
            connection.cork(False)
        self._on_sent(sent)

    def tell(self, topic: str, payload: bytes) -> None:
        if self._control.up and self._control.unacknowledged < 16:
            self._control.publish(topic, payload)

    def poll(self, timeout_s: float, emulated_s: float) -> None:
        while self._unopened and self._unopened[0][0] <= emulated_s + _CONNECT_AHEAD_S:
            now = time.monotonic()
            self._dial_after = max(self._dial_after + self._names["shards"] / self._mqtt.connect_rate, now)
            self._network.open(self._unopened.popleft()[1], self._dial_after - now)
        sent = []
        for connection in self._network.poll(timeout_s):
            if not (backlog := self._backlog.get(connection)):
                continue
            connection.cork(True)
            while backlog and connection.ready:
                sent.append(publish := backlog.popleft())
                connection.publish(publish.topic, publish.payload, self._mqtt.retain)
                self.waiting_bytes -= len(publish.payload) + _OVERHEAD_BYTES
            connection.cork(False)
            if not backlog:
                del self._backlog[connection]
        self._on_sent(sent)

    def oldest_deadline(self) -> float | None:
        return min((backlog[0].deadline for backlog in self._backlog.values()), default=None)

    @property
    def up(self) -> bool:
        """True once all that the run begins with have connected, and then while the broker is there."""
        while self._first and self._first[-1].has_been_up:
            self._first.pop()
        self._network.patient |= self._control.up and not self._first
        return self._control.up and not self._first

    @property
    def unfinished(self) -> int:
        busy = sum(
            connection.unacknowledged or not connection.idle for connection in self._network.connections
        )
        return busy + sum(map(len, self._backlog.values()))

    def close(self) -> None:
        for connection, topic in self._status_topics.items():
            if connection.up:
                connection.client.publish(topic, b"offline", 0, retain=True)
        self._network.close()

    def _clients(
        self, scenario: Scenario, starts_us: dict[str, tuple[range, np.ndarray]]
    ) -> list[tuple[float, dict[str, Any]]]:
        """When each connection is first needed, and its placeholders. This also lays the routes."""
        clients: list[tuple[float, dict[str, Any]]] = []
        several = batch_node(self._names["shard"])
        for group, (nodes, start_us) in starts_us.items():
            per_gateway = scenario.fleet[group].link.per_gateway
            size = {"shared": len(nodes), "per-gateway": per_gateway, "per-node": 1}[self._mqtt.connections]
            self._routes[group] = len(clients) + np.arange(len(nodes)) // size
            for row in range(0, len(nodes), size):
                node, gateway = nodes[row], nodes[row] // per_gateway
                client: Any = {
                    "shared": {
                        "client": f"{group}-s{self._names['shard']}",
                        "gateway": several,
                        "node": several,
                    },
                    "per-gateway": {"client": f"{group}-g{gateway}", "gateway": gateway, "node": several},
                    "per-node": {"client": f"{group}-{node}", "gateway": gateway, "node": node},
                }[self._mqtt.connections]
                clients.append((start_us[row] / 1e6, client | {"group": group}))
        ids = {fill(self._mqtt.client_id, **self._names, **client) for _, client in clients}
        one_per_shard = self._mqtt.connections == "shared" and self._names["shards"] > 1
        if len(ids) < len(clients) or (
            one_per_shard and not re.search("{(client|shard|node|gateway)}", self._mqtt.client_id)
        ):
            raise InputError(
                f"{scenario.where('mqtt.client_id')} gives several connections one id; add {{client}}"
            )
        return clients

    def _connect(self, client: dict[str, Any], qos: int, status_topic: str | None = None) -> Connection:
        names, username = self._names | client, self._network.broker.username
        template = "a2fleet-{run}-{client}" if client["node"] == "control" else self._mqtt.client_id
        connection = self._network.add(fill(template, **names), username and fill(username, **names), qos)
        if status_topic:
            self._status_topics[connection] = topic = fill(status_topic, **names)
            connection.client.will_set(topic, b"offline", qos, retain=True)
            connection.on_up = lambda: connection.publish(topic, b"online", retain=True)
        return connection
