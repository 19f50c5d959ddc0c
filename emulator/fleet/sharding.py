"""Dividing a fleet among shards."""

import math
import re

from emulator.scenario.model import Group, Scenario
from emulator.workers.processes import usable_cores

# Assumptions, near what the benchmarks measure on a slow core. They choose only the number of workers.
_NODE_CORES = 2e-6
_MESSAGE_CORES = 0.5e-6
"""For each message a second, whatever its size."""
_WAVEFORM_CORES = 20e-6
_CONNECTION_CORES = 25e-6
_WORKER_CORES = 0.5
"""The load above which a further worker is started, if there is a core for it."""
_WORTH_A_WORKER_S = 5.0
"""At full speed: the CPU time that repays the start of a further worker."""


def default_workers(scenario: Scenario, cores: int) -> int:
    """As many workers as the fleet keeps busy, and at most one for each core."""
    mqtt = scenario.mqtt
    if mqtt.connections == "shared" and not re.search("{(client|shard|node|gateway)}", mqtt.client_id):
        return 1  # Several workers would throw each other off the broker.
    load = sum(_cores_in_real_time(group) for group in scenario.fleet.values())
    if scenario.speed == "max":
        wanted = load * (scenario.duration_s or math.inf) / _WORTH_A_WORKER_S
    else:
        wanted = (load * scenario.speed + _CONNECTION_CORES * _device_connections(scenario)) / _WORKER_CORES
    return max(math.ceil(min(wanted, cores)), 1)


def shard_nodes(scenario: Scenario, shard: int, shards: int) -> dict[str, range]:
    """Each group's nodes in one shard: whole gateways, with the odd ones dealt round."""
    ranges = {}
    dealt = 0
    for name, group in scenario.fleet.items():
        size = group.link.per_gateway
        each, odd = divmod(-(-group.count // size), shards)
        turn = (shard - dealt) % shards
        first = turn * each + min(turn, odd)
        gateways = each + (turn < odd)
        if nodes := range(first * size, min((first + gateways) * size, group.count)):
            ranges[name] = nodes
        dealt += odd
    return ranges


def gateway_count(scenario: Scenario) -> int:
    """Over all groups. No run has more shards than this."""
    return sum(-(-group.count // group.link.per_gateway) for group in scenario.fleet.values())


def connection_count(scenario: Scenario) -> int:
    """About how many connections the broker must hold."""
    return _device_connections(scenario) + (len(scenario.fleet) + 1) * (scenario.workers or usable_cores())


def _device_connections(scenario: Scenario) -> int:
    """Those of single nodes or gateways."""
    if scenario.mqtt.connections == "per-node":
        return sum(group.count for group in scenario.fleet.values())
    if scenario.mqtt.connections == "per-gateway":
        return gateway_count(scenario)
    return 0


def _cores_in_real_time(group: Group) -> float:
    if group.kind == "traffic" and group.every:
        return group.count * _MESSAGE_CORES / group.every
    if group.sends in ("samples", "compressed"):
        return group.count * _WAVEFORM_CORES
    return group.count * _NODE_CORES
