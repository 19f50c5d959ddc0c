"""A group's first messages, from the nodes, links and gateways of a run, but with no broker and no clock."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from pydantic import SecretStr

from aggregator.broker import Broker, parse_broker
from emulator.firmware.plan import make_plans
from emulator.fleet.group import Group
from emulator.gateway.clock import Clock
from emulator.gateway.device_checks import check_devices
from emulator.gateway.devices import Device, plan_devices
from emulator.gateway.disorder import some
from emulator.gateway.gateways import Gateways
from emulator.gateway.roster import Place
from emulator.scenario.model import Scenario

RUN = "00000000"
"""What stands for `{run}`."""
_ENOUGH_NODES = 200
_LONGEST_US = 600_000_000
_STEP_US = 1_000_000


class Shown(NamedTuple):
    """One publish."""

    when: str  # "connect", "will" or "data"
    client_id: str
    topic: str
    qos: int
    retain: bool
    payload: bytes


class Preview:
    """Of one group: of its first few hundred nodes, or of one. It reads no password, key or certificate."""

    def __init__(self, scenario: Scenario, name: str, node: int | None):
        broker = _stand_in_broker(scenario)
        mqtt = scenario.mqtt.model_copy(update={"broker": SecretStr("none")})
        self._scenario = scenario = scenario.model_copy(update={"mqtt": mqtt})
        self._name = name
        self._node = node
        check_devices(scenario, broker, RUN, [{name: range(scenario.fleet[name].count)}])
        (plan,) = make_plans(scenario, [name], RUN, 1)
        nodes = _nodes_to_play(scenario, name, node)
        start_us = plan.start_us(nodes)
        self._devices, routes = plan_devices(scenario, broker, Place(RUN, 0, 1), {name: (nodes, start_us)})
        self._gateways = Gateways(scenario, plan.layout, nodes, routes[name], 0)
        if mqtt.max_packet:
            self._gateways.limit_packets(int(mqtt.max_packet))
        self._group = Group(plan, nodes)
        self._end_us = int(start_us[0 if node is None else node - nodes.start]) + _LONGEST_US
        if scenario.duration_s:
            self._end_us = min(self._end_us, round(scenario.duration_s * 1e6))

    @property
    def played_s(self) -> float:
        """The emulated time so far."""
        return self._group.now_us / 1e6

    @property
    def held_back(self) -> int:
        """Messages so far that had a value which was not known."""
        return self._gateways.held_back

    def unknown_names(self) -> list[str]:
        """The placeholders that held the last of those back."""
        return self._gateways.unknown_names()

    def messages(self, count: int) -> Iterator[Shown]:
        """Up to so many data publishes. Before a connection's first comes what it sends on connecting."""
        qos = self._scenario.qos(self._name)
        retain = self._scenario.retain(self._name)
        connected = set()
        for _, (route, topic, payload) in zip(range(count), self._publishes(), strict=False):
            device = self._devices[route]
            if route not in connected:
                connected.add(route)
                yield from self._on_connecting(device, count)
            yield Shown("data", device.identity.client_id, topic, qos, retain, payload)
        if not connected:
            node = self._node or 0
            yield from self._on_connecting(next(each for each in self._devices if node in each.nodes), count)

    def _publishes(self) -> Iterator[tuple[int, str, bytes]]:
        gateways = self._gateways
        speed = self._scenario.speed
        clock = Clock(time.time(), None if speed == "max" else speed)
        while self._group.now_us < self._end_us:
            now_us = min(self._group.now_us + _STEP_US, self._end_us)
            arrivals = self._group.advance(now_us)
            if self._node is not None:
                arrivals = some(arrivals, np.flatnonzero(arrivals.batch.records["node"] == self._node))
            gateways.accept(arrivals)
            if now_us == self._end_us:
                gateways.end_at(now_us)
            while (due_us := gateways.next_deadline_us) <= now_us:
                routes, publishes = gateways.take_due(due_us, clock)
                for route, (topic, payload) in zip(routes.tolist(), publishes.contents(), strict=True):
                    yield route, topic, payload

    def _on_connecting(self, device: Device, most_nodes: int) -> Iterator[Shown]:
        client_id = device.identity.client_id
        each = len(device.greetings) // len(device.nodes)
        greetings = device.greetings[: each * most_nodes]
        if self._node is not None:
            greetings = device.greetings[each * device.nodes.index(self._node) :][:each]
        for topic, payload, qos, retain in greetings:
            yield Shown("connect", client_id, topic, qos, retain, payload)
        if will := device.identity.will:
            yield Shown("connect", client_id, will.topic, will.qos, will.retain, b"online")
            yield Shown("will", client_id, will.topic, will.qos, will.retain, will.payload)


def _stand_in_broker(scenario: Scenario) -> Broker:
    """It has the host, which is a placeholder, and nothing secret."""
    host = "127.0.0.1"
    if not scenario.mqtt.own_broker:
        host = parse_broker(scenario.mqtt.broker.get_secret_value()).host
    return Broker("mqtt", host, 1883, version=scenario.mqtt.version)


def _nodes_to_play(scenario: Scenario, name: str, node: int | None) -> range:
    """Whole gateways, since the nodes of one share its radio."""
    group = scenario.fleet[name]
    size = group.link.per_gateway
    if node is None:
        return range(min(-(-_ENOUGH_NODES // size) * size, group.count))
    first = node - node % size
    return range(first, min(first + size, group.count))
