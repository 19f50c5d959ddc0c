"""The connections that a shard's nodes need: who each is, when it is needed, and whose messages it carries."""

import dataclasses
import re
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aggregator.broker import Broker
from aggregator.wire.topics import CONTROL_NAMES, batch_node, fill
from emulator.gateway.packets import Identity, Will
from emulator.gateway.signing import Signer
from emulator.scenario.model import Scenario
from nodes.core.errors import InputError


class Place(NamedTuple):
    """Which shard of which run."""

    run: str
    shard: int
    shards: int


class Greeting(NamedTuple):
    """A message that a device publishes each time it has connected, ahead of its data."""

    topic: str
    payload: bytes
    qos: int
    retain: bool


class Login(NamedTuple):
    """For one attempt to connect."""

    identity: Identity
    renew_in_s: float | None
    """Real seconds after which to finish what is in flight, take leave, and connect with a new login."""


class Device(NamedTuple):
    """A node, a gateway or a whole group, as the broker sees it."""

    identity: Identity
    start_s: float  # of emulated time
    group: str
    nodes: range
    cert_file: Path | None = None  # None: the broker's, with its key
    key_file: Path | None = None
    greetings: tuple[Greeting, ...] = ()
    signer: Signer | None = None

    def login(self) -> Login:
        """Who it says that it is now. A signed password is made anew each time."""
        if not self.signer:
            return Login(self.identity, None)
        password, renew_in_s = self.signer.sign(time.time())
        return Login(dataclasses.replace(self.identity, password=password), renew_in_s)


def plan_devices(
    scenario: Scenario, broker: Broker, place: Place, starts_us: dict[str, tuple[range, np.ndarray]]
) -> tuple[list[Device], dict[str, np.ndarray]]:
    """The devices, and for each group the number of each node's device."""
    mqtt = scenario.mqtt
    devices: list[Device] = []
    routes = {}
    for group, (nodes, start_us) in starts_us.items():
        per_gateway = scenario.fleet[group].link.per_gateway
        size = {"shared": len(nodes), "per-gateway": per_gateway, "per-node": 1}[mqtt.connections]
        routes[group] = len(devices) + np.arange(len(nodes), dtype=np.int32) // size
        for row in range(0, len(nodes), size):
            names = _names(mqtt.connections, place, group, nodes[row], nodes[row] // per_gateway)
            will = None
            if mqtt.status_topic:
                will = Will(fill(mqtt.status_topic, **names), b"offline", mqtt.qos, retain=True)
            identity = _identity(broker, mqtt.client_id, names, will)
            devices.append(Device(identity, start_us[row] / 1e6, group, nodes[row : row + size]))
    repeated = len({device.identity.client_id for device in devices}) < len(devices)
    if mqtt.connections == "shared" and place.shards > 1:
        repeated |= not re.search("{(client|shard|node|gateway)}", mqtt.client_id)
    if repeated:
        raise InputError(
            f"{scenario.where('mqtt.client_id')} gives several connections one id; add {{client}}"
        )
    return devices, routes


def control_identity(broker: Broker, place: Place) -> Identity:
    """Of the connection that carries a shard's ledgers."""
    names = {**CONTROL_NAMES, "run": place.run, "shard": place.shard, "client": f"control-{place.shard}"}
    return _identity(broker, "a2fleet-{run}-{client}", names, None)


def _names(connections: str, place: Place, group: str, node: int, gateway: int) -> dict[str, Any]:
    names = {"run": place.run, "shard": place.shard, "group": group}
    several = batch_node(place.shard)
    if connections == "per-node":
        return names | {"client": f"{group}-{node}", "gateway": gateway, "node": node}
    if connections == "per-gateway":
        return names | {"client": f"{group}-g{gateway}", "gateway": gateway, "node": several}
    return names | {"client": f"{group}-s{place.shard}", "gateway": several, "node": several}


def _identity(broker: Broker, client_id: str, names: dict[str, Any], will: Will | None) -> Identity:
    if not broker.username:
        return Identity(fill(client_id, **names), will=will)
    username = fill(broker.username, **names)
    if max(len(username.encode()), len((broker.password or "").encode())) > 0xFFFF:
        raise InputError(
            "the broker's user name or password is longer than the 65,535 bytes that MQTT allows"
        )
    return Identity(fill(client_id, **names), username, broker.password, will)
