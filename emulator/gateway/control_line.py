"""The connection on which a shard publishes its ledgers and its nodes' status, for aggregators elsewhere."""

import logging

from aggregator.wire.limits import MOST_MESSAGE_BYTES
from emulator.gateway.causes import reason_of, reason_of_code, suggests_poison
from emulator.gateway.connection import Connection, Settings
from emulator.gateway.connection_log import ConnectionLog
from emulator.gateway.devices import Device
from emulator.gateway.network import Network
from emulator.gateway.packets import FIRST_FAILURE, PUBACK
from emulator.gateway.publishes import Publishes

_log = logging.getLogger("a2fleet.connections")

_WINDOW = 16
_MOST_UNTOLD_BYTES = 16_000_000
_PATIENCE_S = 2.0
_HANG_UPS_TO_COMPLAIN = 2
_PACKET_OVERHEAD_BYTES = 10
"""Of a PUBLISH, beside its topic and payload, at most."""


class ControlLine:
    """It keeps to whatever the broker allows, and no trouble of its own ends a run."""

    def __init__(self, network: Network, device: Device, settings: Settings, log: ConnectionLog):
        self._network = network
        self._log = log
        self._connection = Connection(network, self, self, device, settings)
        self._connection.open_at(network.now)
        self._untold: dict[str, bytes] = {}
        self._untold_bytes = 0
        self._owed_since = 0.0  # or since the last answer
        self._hang_ups = 0  # since the last answer
        self._denied = False
        self.tried = False
        """Whether its first attempt has come to an end."""

    @property
    def reliable(self) -> bool:
        """Whether what it is told can be expected to arrive."""
        stuck = self.unfinished and self._network.now - self._owed_since > _PATIENCE_S
        return self._connection.client.up and not (stuck or self._denied or self._hang_ups)

    @property
    def unfinished(self) -> bool:
        """Whether the broker has yet to take or answer something."""
        return bool(self._untold) or self._connection.owes

    def room(self, topic: str, max_packet: int | None) -> int:
        """The bytes of payload that a publish to this topic may have."""
        limits = (MOST_MESSAGE_BYTES, max_packet, self._connection.client.limits.packet_bytes)
        return min(filter(None, limits)) - len(topic.encode()) - _PACKET_OVERHEAD_BYTES

    def tell(self, topic: str, payload: bytes) -> None:
        """The next on its topic replaces it, if it has not gone by then. Without a connection it is dropped."""
        if not self._connection.client.up:
            return
        if not self.unfinished:
            self._owed_since = self._network.now
        if topic in self._untold or self._untold_bytes < _MOST_UNTOLD_BYTES:
            self._untold_bytes += len(payload) - len(self._untold.get(topic, b""))
            self._untold[topic] = payload
        self.tend()

    def tend(self) -> None:
        """Send what there is room for."""
        client = self._connection.client
        while self._untold and client.in_flight < _WINDOW and not client.waiting:
            topic = next(iter(self._untold))
            payload = self._untold.pop(topic)
            self._untold_bytes -= len(payload)
            qos = min(client.limits.maximum_qos, 1)
            self._connection.send(Publishes.single(topic, payload, self._network.broker.version, qos))

    def close(self) -> None:
        """Disconnect, without waiting."""
        self._connection.close()

    def connected(self, connection: Connection, took_s: float) -> None:
        """It is logged with the devices' connections."""
        self.tried = True
        self._log.made()

    def failed(self, connection: Connection, cause: Exception) -> None:
        """It will try again."""
        self.tried = True
        self._log.failed(reason_of(cause, self._network.broker.version).words)

    def lost(self, connection: Connection, cause: Exception, topic: str | None) -> None:
        """What it had yet to tell is outdated by the time that it is back."""
        self._untold.clear()
        self._untold_bytes = 0
        self._log.lost(reason_of(cause, self._network.broker.version).words)
        if topic and suggests_poison(cause):
            self._hang_ups += 1
            if self._hang_ups >= _HANG_UPS_TO_COMPLAIN:
                self._complain(f"hangs up on {topic}")

    def left(self, connection: Connection, reason: str | None) -> None:
        """It is never sent away."""

    def sent(self, publishes: Publishes) -> None:
        """Nothing of ours is counted."""

    def answered(self, publishes: Publishes, reason: int) -> None:
        """The first refusal is logged."""
        self._owed_since = self._network.now
        self._hang_ups = 0
        if reason >= FIRST_FAILURE:
            words = reason_of_code(PUBACK, reason, self._network.broker.version).words
            self._complain(f"refuses {publishes.topic(0)}: {words}")

    def abandoned(self, publishes: Publishes) -> None:
        """Nothing of ours is sent twice."""

    def _complain(self, what: str) -> None:
        if not self._denied:
            self._denied = True
            advice = "if it is to see only the devices, set mqtt.devices_only = true"
            _log.warning("the broker at %s %s; %s", self._network.broker, what, advice)
