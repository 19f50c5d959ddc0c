"""Which nodes an event befalls. That depends on the scenario alone, never on how a group is sharded."""

import numpy as np

from emulator.scenario.events import CONNECTION_EVENTS
from emulator.scenario.model import Group, Scenario
from nodes.core.chance import node_keys


def chosen_rows(scenario: Scenario, index: int, nodes: range) -> np.ndarray:
    """The rows among `nodes` that timeline entry `index` befalls.

    It takes its share of the whole group's nodes or gateways, and at least one.
    """
    entry = scenario.timeline[index]
    group = scenario.fleet[entry.group]
    size = _unit(group, entry.event)
    if entry.event in CONNECTION_EVENTS and scenario.mqtt.connections == "per-gateway":
        size = group.link.per_gateway
    units = -(-group.count // size)
    lots = node_keys(scenario.seed, f"timeline {index}", range(units))
    chosen = np.argsort(lots)[: max(1, round(entry.share * units))]
    return np.flatnonzero(np.isin(np.arange(nodes.start, nodes.stop) // size, chosen))


def injected_rows(group: Group, event: str, node: int | None, nodes: range) -> np.ndarray:
    """The rows among `nodes` that an event befalls which is injected on one node, or with None on all."""
    if node is None:
        return np.arange(len(nodes))
    size = _unit(group, event)
    return np.flatnonzero(np.arange(nodes.start, nodes.stop) // size == node // size)


def _unit(group: Group, event: str) -> int:
    if event == "gateway-down":
        return group.link.per_gateway
    return 1
