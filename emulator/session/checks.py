"""What can be refused before a run starts anything."""

from collections.abc import Iterable

from emulator.fleet.sharding import connection_count
from emulator.gateway.files import raise_file_limit
from emulator.link.models import check_link
from emulator.scenario.model import Scenario
from emulator.session.brokers import find_mosquitto
from nodes.core.errors import InputError


def is_devices_only(scenario: Scenario) -> bool:
    """Without a broker there is nobody to hide from, so the aggregator then runs all the same."""
    return scenario.mqtt.devices_only and scenario.mqtt.own_broker != "none"


def check_run(scenario: Scenario, *, aggregate: bool, record: bool, classified: Iterable[str] = ()) -> None:
    """Raises InputError if the scenario cannot run so, on this machine. `classified` names groups."""
    for name, group in scenario.fleet.items():
        try:
            check_link(group.link, scenario.base)
        except InputError as error:
            raise InputError(f"{scenario.where(f'fleet.{name}.link')}: {error}") from None
    own_broker = scenario.mqtt.own_broker
    if own_broker == "embedded" and scenario.mqtt.version == "5":
        raise InputError("the embedded broker has no MQTT 5; use --broker mosquitto or a URL")
    if own_broker == "none" and not aggregate:
        raise InputError("with --broker none and --no-aggregator, nothing would receive the messages")
    if record and not aggregate:
        raise InputError("--record needs the aggregator; leave out --no-aggregator")
    if record and is_devices_only(scenario):
        raise InputError("--record needs the aggregator, which mqtt.devices_only leaves out")
    if record and all(group.has_own_format for group in scenario.fleet.values()):
        raise InputError("--record writes what the aggregator decodes, and it reads no payload of your own")
    for name in classified:
        if is_devices_only(scenario):
            raise InputError("a classifier decides at the aggregator, which mqtt.devices_only leaves out")
        if scenario.fleet[name].has_own_format:
            raise InputError(
                f"{name} has a payload of your own, so the aggregator's classifier would see nothing"
            )
    if own_broker == "mosquitto":
        find_mosquitto()
    if own_broker in ("embedded", "mosquitto"):
        raise_file_limit(connection_count(scenario))
