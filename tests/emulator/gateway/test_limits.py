"""The limits that a broker states in its CONNACK are obeyed, or named before the run."""

import json

import pytest

from tests.emulator.gateway.parts import answers, devices, scripted
from tests.running import balanced, run, traffic
from tests.scripted_broker import SILENCE

pytestmark = pytest.mark.usefixtures("quick")


@pytest.mark.parametrize(
    ("connack", "mqtt", "group", "words"),
    [
        ({"MaximumQoS": 0}, {}, {}, "mqtt.qos = 1, but the broker's Maximum QoS is 0"),
        ({"MaximumQoS": 1}, {}, {"qos": 2}, "fleet.a.qos = 2, but the broker's Maximum QoS is 1"),
        ({"RetainAvailable": 0}, {"retain": True}, {}, "mqtt.retain needs retained messages"),
        ({"RetainAvailable": 0}, {"status_topic": "s/{node}"}, {}, "mqtt.status_topic needs retained"),
        ({"MaximumPacketSize": 500}, {}, {"bytes": 500}, "allows 500"),
    ],
)
def test_a_setting_beyond_a_limit_is_named_before_anything_is_published(connack, mqtt, group, words):
    with scripted(**connack) as broker:
        report, _ = devices(broker, mqtt, outcome="refused", group=group)
    assert words in report["error"] and not broker.seen


@pytest.mark.parametrize(
    ("line", "mqtt", "words"),
    [
        ("max_qos 0", {}, "Maximum QoS is 0"),
        ("max_qos 0", {"status_topic": "s/{node}"}, "mqtt.qos = 1"),
        ("retain_available false", {"status_topic": "s/{node}"}, "mqtt.status_topic needs retained"),
    ],
)
def test_mosquittos_limits_are_named(mosquitto, line, mqtt, words):
    assert words in devices(mosquitto(line), mqtt, outcome="refused")[0]["error"]


def test_batches_and_our_own_messages_keep_to_every_limit():
    mqtt = {"version": "5", "payload": "batch"}
    with scripted(MaximumPacketSize=1500, MaximumQoS=0, RetainAvailable=0) as broker:
        report = run({"a": traffic(600)}, broker.url, mqtt, duration=1)
    assert balanced(report)["received"] > 5990 and not balanced(report)["missing"]
    assert 1400 < max(message.packet_bytes for message in broker.seen) <= 1500
    assert not any(message.qos or message.retain for message in broker.seen)
    statuses = {message.topic: message.payload for message in broker.seen if "/nodes/" in message.topic}
    assert sum(map(len, statuses.values())) == 600 * 6


def test_a_ledger_is_coarsened_to_fit_and_the_report_is_not():
    mqtt = {"devices_only": False, "connections": "shared", "max_packet": "1300B"}
    with scripted() as broker:
        _, group = devices(broker, mqtt, 200, group={"every": "50ms"})
    ledgers = [each for each in broker.seen if "/ledger/" in each.topic and "-control-" in each.client_id]
    last = json.loads(ledgers[-1].payload)
    assert max(message.packet_bytes for message in ledgers) <= 1300 and last["final"] and last["number"] % 2
    assert last["groups"]["a"]["published"] == group["messages"]["acknowledged"] > 1990


def test_mosquitto_takes_batches_that_are_cut_to_its_packet_size(mosquitto):
    mqtt = {"payload": "batch", "connections": "shared"}
    _, group = devices(mosquitto("max_packet_size 2000"), mqtt, 400)
    assert answers(group)[0] > 1990 and not group["connections"]["disconnects"]


def test_no_sort_of_publish_overruns_the_receive_maximum():
    overruns = []

    def on_publish(client, message):
        broker.sleep(0.005)
        if message.qos and "aggregator" not in client.id:
            overruns.append(client.has_more())
        return 0

    mqtt = {"devices_only": False, "status_topic": "s/{node}"}
    with scripted(on_publish=on_publish, ReceiveMaximum=1) as broker:
        _, group = devices(broker, mqtt, group={"every": "20ms"})
    assert answers(group) == (100, 0, 0) and len(overruns) > 104 and not any(overruns)


@pytest.mark.parametrize(("connack", "asked"), [({"ServerKeepAlive": 1}, 60), ({}, 1)])
def test_the_keep_alive_is_ours_unless_the_broker_has_its_own(connack, asked):
    with scripted(**connack) as broker:
        _, group = devices(broker, {"keep_alive": asked, "qos": 0}, 3, group={"every": "20s"}, duration=1.6)
    assert [client.keep_alive_s for client in broker.clients] == [asked] * 3
    assert any(client.pings for client in broker.clients) and not group["connections"]["disconnects"]


@pytest.mark.parametrize("devices_only", [False, True])
def test_the_ledgers_of_64_groups_arrive_whatever_the_broker_does_with_ours(devices_only):
    def on_publish(client, message):
        return SILENCE if "-control-" in client.id else 0

    fleet = {f"g{number}": traffic(1) for number in range(64)}
    mqtt = {"qos": 1, "devices_only": devices_only, "topic": "$aws/{group}"}
    with scripted(on_publish=on_publish) as broker:
        report = run(fleet, broker.url, mqtt, duration=0.5)
    assert [answers(group) for group in report["groups"].values()] == [(5, 0, 0)] * 64
    if devices_only:
        assert (len(broker.clients), len(broker.seen)) == (64, 320)
