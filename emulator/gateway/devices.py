"""The connections that a shard's nodes need: who each is, when it is needed, and whose messages it carries."""

import dataclasses
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aggregator.broker import Broker
from aggregator.wire.topics import CONTROL_NAMES, escape_level, fill, placeholders_in
from emulator.gateway.packets import Identity, Will
from emulator.gateway.roster import Place as Place
from emulator.gateway.roster import Roster
from emulator.gateway.signing import Signer, signers
from emulator.scenario.forms import names_in, render_bytes
from emulator.scenario.model import Scenario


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
    """The devices, and for each group the number of each node's device. `check_devices` has passed them."""
    devices: list[Device] = []
    routes = {}
    for group, (nodes, start_us) in starts_us.items():
        roster = Roster(scenario, broker, place, group, nodes, scenario.mqtt.connections)
        size = roster.nodes_each
        routes[group] = len(devices) + np.arange(len(nodes), dtype=np.int32) // size
        identities = _identities(scenario, roster)
        files = roster.certificates()
        greetings = _greetings(scenario, roster.of_nodes())
        signer_of = signers(roster)
        for number, identity in enumerate(identities):
            rows = slice(number * size, (number + 1) * size)
            device = Device(
                identity,
                start_us[rows.start] / 1e6,
                group,
                nodes[rows],
                *files[number],
                greetings=tuple(greeting for of_node in greetings[rows] for greeting in of_node),
                signer=signer_of[number],
            )
            devices.append(device)
    return devices, routes


def control_identity(broker: Broker, place: Place) -> Identity:
    """Of the connection that carries a shard's ledgers."""
    client = f"control-{place.shard}"
    client_id = f"a2fleet-{place.run}-{client}"
    if not broker.username:
        return Identity(client_id)
    names: dict[str, object] = dict.fromkeys(placeholders_in(broker.username), CONTROL_NAMES["node"])
    names |= {"host": broker.host, "run": place.run, "shard": place.shard, "client": client}
    return Identity(client_id, fill(broker.username, **names), broker.password)


def _identities(scenario: Scenario, roster: Roster) -> list[Identity]:
    mqtt = scenario.mqtt
    wills: list[Will | None] = [None] * len(roster)
    if mqtt.status_topic:
        topics = roster.fill(mqtt.status_topic, escape_level)
        wills = [Will(topic, b"offline", mqtt.qos, retain=True) for topic in topics]
    rows = zip(roster.client_ids(), roster.usernames(), roster.passwords(), wills, strict=True)
    return [
        Identity(client_id, username or None, password or None, will)
        for client_id, username, password, will in rows
    ]


def _greetings(scenario: Scenario, nodes: Roster) -> list[tuple[Greeting, ...]]:
    """Of each node; an empty list if there are none."""
    by_message = []
    for message in nodes.group.on_connect or ():
        qos = scenario.qos(nodes.name) if message.qos is None else message.qos
        columns = {name: nodes.values(name) for name in names_in(message.template)}
        greetings = []
        for row, topic in enumerate(nodes.fill(message.topic, escape_level)):
            values = {name: column[row] for name, column in columns.items()}
            payload = render_bytes(message.template, values)
            greetings.append(Greeting(topic, payload, qos, message.retain))
        by_message.append(greetings)
    return list(zip(*by_message, strict=True))
