"""A shard's way out to a broker: its devices' connections, and the books on them."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from aggregator.broker import Broker
from aggregator.wire.broker_ledger import BrokerLedger
from emulator.gateway import packets
from emulator.gateway.books import Books
from emulator.gateway.causes import is_unprovoked, locks_out, reason_of
from emulator.gateway.connection import Connection, Settings
from emulator.gateway.connection_log import ConnectionLog
from emulator.gateway.control_line import ControlLine
from emulator.gateway.devices import Device, Greeting, Place, control_identity, plan_devices
from emulator.gateway.dialler import Dialler
from emulator.gateway.files import raise_file_limit
from emulator.gateway.limits import breach, packet_limit, refused_will
from emulator.gateway.network import Network
from emulator.gateway.opening import Opening
from emulator.gateway.outlets import OnSent
from emulator.gateway.publishes import Publishes
from emulator.gateway.writer import START
from emulator.scenario.model import Scenario
from emulator.scenario.mqtt import Mqtt
from nodes.core.errors import InputError, RunError

_CONNECT_AHEAD_S = 1.0
_GATHER_S = 0.001
"""Answers come one by one. After reading some, the next are left to gather for this long."""
_WIDE_WINDOW = 100
"""With fewer publishes in flight than this, such a pause would starve the broker."""
_STAND_INS = 10
"""If no device of the start gets in, so many later ones try, since the fault may be the first few's own."""
_FLOWING_S = 8.0
"""A connection that has taken nothing for longer is stuck."""
_OUTLASTING_S = 0.5
"""A broker that hangs up on a message has done so by then. Assumption."""
_SESSION_EXPIRY_S = 3600
"""Of a session that is kept, unless the scenario says. Assumption."""


class BrokerOutlet:
    """An `Outlet`, and the `Owner` of the devices' connections. Only a broken limit makes it raise."""

    def __init__(
        self,
        broker: Broker,
        scenario: Scenario,
        place: Place,
        starts_us: dict[str, tuple[range, np.ndarray]],
        on_sent: OnSent,
        now: Callable[[], float],
    ):
        """`now` reads the shard's clock."""
        mqtt = scenario.mqtt
        self._scenario = scenario
        self._version = broker.version
        self._on_sent = on_sent
        self._now = now
        self._log = ConnectionLog(f"worker {place.shard}")
        devices, self._routes = plan_devices(scenario, broker, place, starts_us)
        raise_file_limit(len(devices))
        # Without an aggregator, nothing else shows what lies unread in the sockets at QoS 0.
        network = Network(broker, Dialler(mqtt.source_addresses, shallow=mqtt.devices_only))
        self._network = network
        for device in devices:
            if device.cert_file:
                network.certificates.admit(device.cert_file, device.key_file)
        self._books = {name: Books(scenario.qos(name), broker.version) for name in starts_us}
        settings = _settings(mqtt)
        self._connections = [
            Connection(network, self, self._books[device.group], device, settings) for device in devices
        ]
        self.control: ControlLine | None = None
        if not mqtt.devices_only:
            ours = Device(control_identity(broker, place), 0.0, "", range(0))
            clean = Settings(settings.keep_alive_s, settings.connect_timeout_s)
            self.control = ControlLine(network, ours, clean, self._log)
        self._unopened = deque(sorted(self._connections, key=lambda connection: connection.device.start_s))
        self._dial_every_s = place.shards / mqtt.connect_rate
        self._dial_at = 0.0
        logins = {
            (each.identity.username, each.identity.password, each.cert_file, each.signer) for each in devices
        }
        self.opening = Opening(broker, one_login=len(logins) == 1)
        self._has_tried_stand_ins = False
        self._under_way = False
        self._breach: str | None = None
        self.packet_bytes: int | None = None
        """The lowest limit that a device has met."""
        self._backlogged: dict[str, set[Connection]] = {name: set() for name in starts_us}
        """Those that had to keep something. Some may have sent it since."""
        self._on_trial: dict[Connection, float] = {}
        """When each was first given data, until one of its group has outlasted that."""
        self._narrow = False
        self._gathered_at = 0.0
        self.waiting_bytes = 0

    def routes(self, group: str) -> np.ndarray:
        """The connection of each of a group's rows."""
        return self._routes[group]

    def try_to_begin(self) -> bool:
        """Whether the connections of the start have had their chance. `opening` says what came of it."""
        if not self.opening.is_over(self._network.now) or (self.control and not self.control.tried):
            return False
        if self.opening.failure and self._unopened and not self._has_tried_stand_ins:
            self._has_tried_stand_ins = True
            self._open(min(len(self._unopened), _STAND_INS))
            return False
        self._under_way = True
        return True

    def send(self, routes: np.ndarray, publishes: Publishes) -> int:
        """Give each connection its publishes."""
        books = self._books[publishes.group]
        backlogged = self._backlogged[publishes.group]
        before = books.waiting_bytes
        books.handed(publishes)
        self.waiting_bytes += books.waiting_bytes - before
        parts = _split(routes, publishes)
        for route, part in parts:
            connection = self._connections[route]
            connection.send(part)
            if connection.client.waiting:
                backlogged.add(connection)
        if not books.outlasted:
            for route, _ in parts:
                if self._connections[route].client.up:
                    self._on_trial.setdefault(self._connections[route], self._network.now)
        self._report_sent(publishes.group)
        return len(parts)

    def poll(self, timeout_s: float, emulated_s: float) -> None:
        """Open the connections that are soon needed, and serve all."""
        soon = 0
        for connection in self._unopened:
            if connection.device.start_s > emulated_s + _CONNECT_AHEAD_S:
                break
            soon += 1
        if soon:
            self._open(soon)
        pause_s = min(self._gathered_at - time.monotonic(), timeout_s)
        if pause_s > 0 and not self._network.writing and not (self._narrow and self.waiting_bytes):
            time.sleep(pause_s)
            timeout_s -= pause_s
        if self._network.poll(timeout_s):
            self._gathered_at = self._network.now + _GATHER_S
            now = self._now()
            for group, books in self._books.items():
                self._report_sent(group)
                books.time_answers(now)
        if self.control:
            self.control.tend()
        self._log.tend()
        if self._breach and self._under_way:
            raise RunError(self._breach)
        if self._breach:
            raise InputError(self._breach)

    @property
    def unfinished(self) -> bool:
        """Whether the broker has yet to take or answer something."""
        if self._network.writing or (self.control and self.control.unfinished):
            return True
        return any(books.open_publishes for books in self._books.values())

    @property
    def is_full(self) -> bool:
        """Whether what waits has filled `mqtt.buffer`."""
        return self.waiting_bytes >= self._scenario.mqtt.buffer

    @property
    def progress(self) -> int:
        """It grows whenever the broker takes or answers data."""
        return self._network.late_writes + sum(books.progress for books in self._books.values())

    def is_catching_up(self) -> bool:
        """Whether some connection has a backlog that can be expected to go soon."""
        backlogged = (each for connections in self._backlogged.values() for each in connections)
        return any(each.client.waiting and each.is_flowing(_FLOWING_S) for each in backlogged)

    def debtors(self, among: list[Connection] | None = None) -> list[Connection]:
        """The connections that have something to finish, and are neither gone nor locked out.

        One that is about to vanish is still up, until it has its answers.
        """
        if among is None:
            among = self._connections
        present = (each for each in among if each.client.up or not each.away)
        return [each for each in present if each.owes and not locks_out(each.setback)]

    def ask_for_receipts(self) -> list[Connection]:
        """Ping behind the data that went at QoS 0. Gives the connections that did."""
        return [each for each in self._connections if each.ask_for_receipt()]

    def note_receipts(self, asked: list[Connection], waited_s: float) -> None:
        """Book which of these have none after so long."""
        for connection in asked:
            books = self._books[connection.device.group]
            books.unread += bool(connection.client.pings)
            books.reading_s = waited_s

    def is_all_blocked(self, group: str) -> bool:
        """Whether each of a group's connections has had a backlog since the last ledger."""
        routes = self._routes[group]
        return len(self._backlogged[group]) > routes[-1] - routes[0]

    def blocked_rows(self, group: str) -> np.ndarray:
        """Whether each of a group's rows has a backlog on its connection."""
        routes = self._routes[group]
        first = routes[0]
        blocked = [bool(each.client.waiting) for each in self._connections[first : routes[-1] + 1]]
        return np.array(blocked)[routes - first]

    def send_away(self, routes: list[int], reason: str, *, silently: bool) -> None:
        """End these connections without a DISCONNECT, or let them fall silent, until `call_back`."""
        for route in routes:
            connection = self._connections[route]
            if connection.opened and not connection.away:
                self._books[connection.device.group].wanted -= 1
            if silently:
                connection.vanish(reason)
            elif not connection.away:
                connection.drop(reason)

    def call_back(self, routes: list[int]) -> None:
        """Let these connections, which are away, all dial at once."""
        for route in routes:
            connection = self._connections[route]
            self._books[connection.device.group].wanted += connection.opened
            connection.come_back()

    def close_books(self) -> None:
        """The next ledgers show the answers up to now."""
        for books in self._books.values():
            books.close()
        for connection, since in list(self._on_trial.items()):
            if self._network.now - since >= _OUTLASTING_S:
                self._end_trial(connection)

    def ledger(self, group: str, published: int, silenced: int) -> BrokerLedger:
        """`published` is the group's count of messages up to now."""
        oldest = math.inf
        excused = published
        backlogged = self._backlogged[group]
        for connection in list(backlogged):
            if not connection.client.waiting:
                backlogged.remove(connection)
            elif connection.away:
                excused += sum(publishes.messages for publishes in _never_sent(connection))
            elif first := next(_never_sent(connection), None):
                oldest = min(oldest, first.deadline)
        return self._books[group].ledger(excused, max(self._now() - oldest, 0.0), silenced)

    def close(self) -> None:
        """Disconnect each, after its farewell on the status topic."""
        for connection in self._connections:
            farewell = b""
            if (will := connection.device.identity.will) and not self._breach:
                farewell = packets.publish(will.topic, will.payload, self._version, 0, will.retain)
            connection.close(farewell)
        if self.control:
            self.control.close()
        self._network.close()
        self._log.flush()

    def connected(self, connection: Connection, took_s: float) -> None:
        """Mind the broker's limits, and put the greetings and `online` ahead of what waits."""
        device = connection.device
        client = connection.client
        self._log.made()
        self._books[device.group].connected(took_s)
        self.opening.succeeded(connection)
        self._breach = self._breach or breach(self._scenario, device, client.limits)
        if self._breach:
            client.sending = False
            return
        if most := packet_limit(self._scenario, client.limits):
            self.packet_bytes = min(most, self.packet_bytes or most)
        if qos := self._scenario.qos(device.group):
            self._narrow |= client.window(qos) < _WIDE_WINDOW
        greetings = list(device.greetings)
        if will := device.identity.will:
            greetings.append(Greeting(will.topic, b"online", will.qos, will.retain))
        for topic, payload, qos_of_greeting, retain in reversed(greetings):
            client.enqueue(
                Publishes.single(topic, payload, self._version, qos_of_greeting, retain), first=True
            )

    def failed(self, connection: Connection, cause: Exception) -> None:
        """Count it. It will try again."""
        reason = reason_of(cause, self._version)
        self._log.failed(reason.words)
        self._books[connection.device.group].failed(reason)
        self.opening.failed(connection, cause)
        self._breach = self._breach or refused_will(self._scenario, connection.device, cause)

    def lost(self, connection: Connection, cause: Exception, topic: str | None) -> None:
        """Count it. It will dial again."""
        reason = reason_of(cause, self._version)
        self._log.lost(reason.words)
        self._end_trial(connection)
        if is_unprovoked(cause):
            topic = None
        self._books[connection.device.group].lost(reason, topic)

    def left(self, connection: Connection, reason: str | None) -> None:
        """Count it, though nothing went wrong."""
        self._log.left()
        self._end_trial(connection)
        self._books[connection.device.group].left(reason)

    def _open(self, count: int) -> None:
        """The next so many, at the rate that the scenario allows."""
        connections = [self._unopened.popleft() for _ in range(count)]
        for connection in connections:
            self._dial_at = max(self._dial_at + self._dial_every_s, time.monotonic())
            connection.open_at(self._dial_at)
            self._books[connection.device.group].wanted += not connection.away
        if not self._under_way:
            self.opening.expect(connections, self._dial_at + 2 * self._scenario.mqtt.connect_timeout)

    def _end_trial(self, connection: Connection) -> None:
        since = self._on_trial.pop(connection, math.inf)
        if self._network.now - since >= _OUTLASTING_S:
            self._books[connection.device.group].outlasted = True

    def _report_sent(self, group: str) -> None:
        books = self._books[group]
        before = books.waiting_bytes
        if sent := books.take_sent():
            self.waiting_bytes += books.waiting_bytes - before
            self._on_sent(group, sent)


def _settings(mqtt: Mqtt) -> Settings:
    expiry_s = mqtt.session_expiry
    if expiry_s is None:
        expiry_s = 0 if mqtt.clean_start else _SESSION_EXPIRY_S
    return Settings(int(mqtt.keep_alive), mqtt.connect_timeout, mqtt.clean_start, int(expiry_s))


def _never_sent(connection: Connection) -> Iterator[Publishes]:
    return (each for each in connection.client.waiting or () if each.group and not each.repeated)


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
