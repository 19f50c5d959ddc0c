"""What the session's own connection says and asks for on the broker."""

from collections.abc import Iterable

import msgspec

from aggregator import pace
from aggregator.broker import Broker
from aggregator.connection import Terms
from aggregator.filters import disjoint
from aggregator.outflow import Limits
from aggregator.subscriber import Subscriber
from aggregator.wire.control import Description, Ledger
from aggregator.wire.topics import CONTROL_NAMES, fill, meta_topic, placeholders_in, topic_filter
from emulator.scenario.model import Scenario
from emulator.scenario.mqtt import Mqtt

REMEDY = "for a broker that should see only devices, set mqtt.devices_only = true"
ANSWER_PATIENCE_S = 2.0
"""How long the start of a run waits for the broker to answer its announcement."""
_REPEAT_EVERY_S = 2.0
_MOST_REPEATED_BYTES_PER_S = 200_000
"""So that the repeats add little to the load under test. Assumption."""


def control_username(broker: Broker, run: str) -> str | None:
    """The broker's user name, filled in for a connection that is no device's."""
    if not broker.username:
        return broker.username
    columns = dict.fromkeys(placeholders_in(broker.username), CONTROL_NAMES["client"])
    return fill(broker.username, **(columns | {"run": run}))


def terms_of(mqtt: Mqtt, remedy: str) -> Terms:
    """The settings that hold for an aggregator's connection too."""
    limits = Limits(keep_alive_s=mqtt.keep_alive)
    if mqtt.max_packet:
        limits = limits._replace(packet_bytes=int(mqtt.max_packet))
    return Terms(limits, mqtt.connect_timeout, remedy)


def data_filters(scenario: Scenario, run: str) -> dict[str, int]:
    """For the groups whose payloads the aggregator can read, with the QoS of each."""
    return disjoint(
        (topic_filter(scenario.topic(name), run=run, group=name), scenario.qos(name))
        for name, group in scenario.fleet.items()
        if not group.has_own_format
    )


def subscribe_to_run(subscriber: Subscriber, scenario: Scenario, run: str) -> None:
    """Ask for the run's ledgers and data."""
    subscriber.subscribe([meta_topic(run, "#")], 1)
    for name, qos in data_filters(scenario, run).items():
        subscriber.subscribe([name], qos)


class Announcement:
    """Tells aggregators elsewhere of the run. They take a ledger as the sign that it is live."""

    def __init__(
        self, subscriber: Subscriber, descriptions: Iterable[Description], ledgers: Iterable[Ledger]
    ):
        self._subscriber = subscriber
        size = 0
        for description in descriptions:
            payload = msgspec.json.encode(description)
            size += len(payload)
            subscriber.retain(meta_topic(description.run, "group", description.group), payload)
        for ledger in ledgers:
            topic = meta_topic(ledger.run, "ledger", ledger.shard)
            subscriber.connection.publish(topic, msgspec.json.encode(ledger))
        self._every_s = max(_REPEAT_EVERY_S, size / _MOST_REPEATED_BYTES_PER_S)
        self._made_at = self._first_made_at = pace.now()

    def repeat_if_due(self) -> None:
        """Some brokers retain nothing, and some give a wildcard subscription nothing that they retain."""
        if pace.now() - self._made_at >= self._every_s:
            self._made_at = pace.now()
            self._subscriber.repeat()

    def notice(self) -> str | None:
        """What the user must know of a broker that did not take it."""
        connection = self._subscriber.connection
        complaint = connection.complaint
        if connection.ignored and pace.awake_since(self._first_made_at) > ANSWER_PATIENCE_S:
            complaint = "does not answer publishes under a2fleet/"
        if complaint is None:
            return None
        return f"The broker {complaint}, so an aggregator elsewhere may not find this run; {REMEDY}."
