"""What the session's own connection says and asks for on the broker."""

from collections.abc import Iterable

import msgspec

from aggregator.broker import Broker
from aggregator.subscriber import Subscriber
from aggregator.wire.control import Description, Ledger
from aggregator.wire.topics import CONTROL_NAMES, fill, meta_topic, topic_filter
from emulator.scenario.model import Scenario


def control_username(broker: Broker, run: str) -> str | None:
    """The broker's user name, filled in for a connection that is no device's."""
    return broker.username and fill(broker.username, run=run, **CONTROL_NAMES)


def subscribe_to_run(subscriber: Subscriber, scenario: Scenario, run: str) -> None:
    """Ask for the run's ledgers and data."""
    mqtt = scenario.mqtt
    subscriber.subscribe([meta_topic(run, "#")], 1)
    subscriber.subscribe([topic_filter(mqtt.topic, run=run, group=name) for name in scenario.fleet], mqtt.qos)


def announce(subscriber: Subscriber, descriptions: Iterable[Description], ledgers: Iterable[Ledger]) -> None:
    """Tell aggregators elsewhere of the run. They take a ledger as the sign that it is live."""
    for description in descriptions:
        topic = meta_topic(description.run, "group", description.group)
        subscriber.retain(topic, msgspec.json.encode(description))
    for ledger in ledgers:
        topic = meta_topic(ledger.run, "ledger", ledger.shard)
        subscriber.connection.publish(topic, msgspec.json.encode(ledger))
