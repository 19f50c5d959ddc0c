"""What can be refused before a run starts anything."""

from emulator.fleet.sharding import connection_count
from emulator.gateway.files import raise_file_limit
from emulator.link.models import check_link
from emulator.scenario.model import Scenario
from emulator.session.brokers import find_mosquitto
from nodes.core.errors import InputError


def check_run(scenario: Scenario, *, aggregate: bool, record: bool) -> None:
    """Raises InputError if the scenario cannot run so, on this machine."""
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
    if own_broker == "mosquitto":
        find_mosquitto()
    if own_broker in ("embedded", "mosquitto"):
        raise_file_limit(connection_count(scenario))
