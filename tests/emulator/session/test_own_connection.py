"""The session's own connection, and the lone aggregator's, on brokers that limit or resent them."""

import time
from dataclasses import replace

import pytest

from aggregator.broker import parse_broker
from aggregator.connection import Connection, Terms
from tests.emulator.session.test_listener import listening
from tests.running import balanced, error_of, finished, run, scenario, started, traffic, until
from tests.scripted_broker import SILENCE, HangUp, ScriptedBroker

FLEET = {"a": traffic(5)}
V5 = {"version": "5", "qos": 1}


def answering(answer, code):
    """A hook's outcome: a reason, silence, or a hang-up."""
    if answer == "hang up":
        raise HangUp
    return SILENCE if answer == "silence" else code


@pytest.mark.parametrize(
    ("packet", "answer"),
    [
        ("connect", "refusal"),
        ("connect", "hang up"),
        ("subscribe", "refusal"),
        ("subscribe", "hang up"),
        ("publish", "refusal"),
        ("publish", "hang up"),
    ],
)
def test_a_broker_that_will_not_have_it_ends_the_run_with_a_word_of_devices_only(packet, answer):
    class Strict(ScriptedBroker):
        def on_connect(self, client):
            return answering(answer, 0x87) if packet == "connect" and client.ours else 0

        def on_subscribe(self, client, topic_filter, qos):
            return answering(answer, 0x87) if packet == "subscribe" else qos

        def on_publish(self, client, message):
            return answering(answer, 0x87) if packet == "publish" and message.ours else 0

    with Strict() as broker:
        assert "devices_only" in error_of(scenario(FLEET, broker.url, V5))
        assert not broker.data()


def test_a_subscription_that_is_never_answered_ends_it_too():
    class Mute(ScriptedBroker):
        def on_subscribe(self, client, topic_filter, qos):
            self.sleep(60)
            return qos

    with Mute() as broker:
        error = error_of(scenario(FLEET, broker.url, {"connect_timeout": "0.5s"}))
    assert "has not answered a subscription to a2fleet/" in error and "devices_only" in error


def test_one_busy_connack_is_tried_again_and_a_refused_announcement_is_only_a_notice():
    class Busy(ScriptedBroker):
        def on_connect(self, client):
            return 0x89 if len(self.clients) == 1 else 0

        def on_publish(self, client, message):
            return 0x97 if "/group/" in message.topic else 0

    with Busy() as broker:
        report = run(FLEET, broker.url, V5, duration=0.5)
    assert balanced(report)["received"] == len(broker.data()) == 25
    assert any("Quota exceeded" in notice and "devices_only" in notice for notice in report["notices"])


def test_a_broker_that_hangs_up_on_the_workers_ledgers_gets_a_notice():
    class Touchy(ScriptedBroker):
        def on_publish(self, client, message):
            return answering("hang up", 0) if "-control-" in client.id else 0

    with Touchy() as broker:
        report = run(FLEET, broker.url, duration=2.1)
    assert balanced(report)["received"] == 105
    assert any("ledgers" in notice and "devices_only" in notice for notice in report["notices"])


def test_it_keeps_to_the_limits_of_the_connack():
    limits = {"RetainAvailable": 0, "MaximumQoS": 0, "MaximumPacketSize": 2000}
    fleet = FLEET | {"ward": {"kind": "ecg", "count": 1}}
    with ScriptedBroker(**limits) as broker:
        report = run(fleet, broker.url, {"version": "5"}, duration=0.5)
    own = [message for message in broker.seen if "aggregator" in message.client_id]
    assert own and not any(message.retain or message.qos or message.packet_bytes > 2000 for message in own)
    assert balanced(report)["received"] == 25
    assert any("2,000 bytes" in notice and "group/ward" in notice for notice in report["notices"])


def connected(broker):
    address = replace(parse_broker(broker.url), version="5")
    connection = Connection(address, "c", None, Terms(), persistent=False)
    until(lambda: connection.poll(0) or connection.up, 10)
    return connection


def test_it_never_has_more_unanswered_than_the_receive_maximum():
    class Slow(ScriptedBroker):
        def on_publish(self, client, message):
            owed.append(client.packet_id)
            return SILENCE

    owed = []
    with Slow(ReceiveMaximum=2) as broker:
        connection = connected(broker)
        for number in range(6):
            connection.publish(f"t/{number}", b"x")
        for _ in range(3):
            until(lambda: connection.poll(0) or len(owed) >= 2, 10)
            connection.poll(0.05)
            answers = [owed.pop() for _ in range(len(owed))]
            assert len(answers) == 2
            for packet_id in answers:
                broker.clients[0].answer(packet_id, 1)
        until(lambda: connection.poll(0) or connection.idle, 10)
        connection.close()
    assert [message.topic for message in broker.seen] == [f"t/{number}" for number in range(6)]


def test_it_keeps_the_brokers_keep_alive_even_while_its_thread_compiles():
    with ScriptedBroker(ServerKeepAlive=1) as broker:
        connection = connected(broker)
        with connection.kept_alive():
            time.sleep(1.7)
        connection.poll(0.05)
        assert connection.up and broker.clients[0].ended is None
        connection.close()


@pytest.mark.parametrize("way", ["nothing for wildcards", "hangs up on retain"])
def test_an_aggregator_joins_64_groups_late_without_retained_messages(way):
    class Forgetful(ScriptedBroker):
        def retained_for(self, topic_filter):
            return []

        def on_publish(self, client, message):
            if message.retain and way == "hangs up on retain":
                raise HangUp
            return 0

    fleet = {f"g{number}": traffic(1, "500ms") for number in range(64)}
    with (
        Forgetful() as broker,
        started(scenario(fleet, broker.url, duration=4), aggregate=False) as session,
        listening(broker.url) as listener,
    ):
        own = finished(session)
        apart = finished(listener)
    assert apart["digest"] == own["digest"] and list(apart["groups"]) == list(fleet)
    assert all(group["messages"]["received"] for group in apart["groups"].values())


def test_at_full_speed_a_broker_that_stops_passing_ledgers_on_does_not_hold_the_run(monkeypatch):
    class Tiring(ScriptedBroker):
        def route(self, message):
            ledgers.append("/ledger/" in message.topic)
            if not ledgers[-1] or sum(ledgers) <= 2:
                super().route(message)

    ledgers = []
    monkeypatch.setattr("emulator.session.back_pressure._SILENCE_S", 0.7)
    monkeypatch.setattr("emulator.session.back_pressure._BACKLOG_AT_FULL_SPEED_S", 0.0)
    with Tiring() as broker:
        report = run(FLEET, broker.url, {"qos": 1}, speed="max", duration=20, block="0.1s")
    assert balanced(report)["received"] == 1000
