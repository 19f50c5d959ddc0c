"""Dividing a fleet among shards."""

from emulator.scenario.model import Scenario


def shard_nodes(scenario: Scenario, shard: int, shards: int) -> dict[str, range]:
    """Each group's nodes in one shard: whole gateways, with the odd ones dealt round."""
    ranges, dealt = {}, 0
    for name, group in scenario.fleet.items():
        size = group.link.per_gateway
        each, odd = divmod(-(-group.count // size), shards)
        turn = (shard - dealt) % shards
        first = turn * each + min(turn, odd)
        if nodes := range(first * size, min((first + each + (turn < odd)) * size, group.count)):
            ranges[name] = nodes
        dealt += odd
    return ranges


def gateway_count(scenario: Scenario) -> int:
    return sum(-(-group.count // group.link.per_gateway) for group in scenario.fleet.values())


def connection_count(scenario: Scenario) -> int:
    """About how many connections the broker must hold."""
    if scenario.mqtt.connections == "per-node":
        return sum(group.count for group in scenario.fleet.values())
    shared = (len(scenario.fleet) + 1) * (scenario.workers or 1)
    return shared if scenario.mqtt.connections == "shared" else shared + gateway_count(scenario)
