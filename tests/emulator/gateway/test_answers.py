"""Brokers that refuse, ignore or hang up on publishes. The broker's own lists are the second opinion."""

import threading
from collections import Counter

import pytest

from emulator.gateway import broker_outlet
from tests.emulator.gateway.parts import answers, devices, scripted, seq_of
from tests.scripted_broker import SILENCE, HangUp

pytestmark = pytest.mark.usefixtures("quick")


def test_a_broker_that_refuses_everything_fails_the_run_with_reason_and_topic():
    with scripted(on_publish=lambda *_: 0x97) as broker:
        report, group = devices(broker, outcome="failed")
    assert answers(group) == (0, len(broker.seen), 0) and group["refusals"] == {"quota_exceeded": 20}
    assert "Quota exceeded (0x97)" in report["error"] and "t/" in report["error"]


@pytest.mark.parametrize(
    "mqtt", [{"qos": 1}, {"qos": 2, "connections": "shared"}, {"qos": 1, "payload": "batch"}], ids=str
)
def test_refusals_are_exact_by_reason_and_the_run_goes_on(mqtt):
    given = Counter()

    def on_publish(client, message):
        reason = [0, 0x10, 0x87, 0, 0x97, 0x99, 0xF3][len(broker.seen) % 7]
        in_batch = int.from_bytes(message.payload[12:16], "little")
        given[reason] += in_batch if "payload" in mqtt else 1
        return reason

    with scripted(on_publish=on_publish) as broker:
        _, group = devices(broker, mqtt | {"batch_every": "100ms"}, group={"every": "10ms"})
    names = {
        "not_authorized": 0x87,
        "quota_exceeded": 0x97,
        "payload_format_invalid": 0x99,
        "reason_0xf3": 0xF3,
    }
    assert group["refusals"] == {name: given[reason] for name, reason in names.items()}
    assert answers(group) == (given[0] + given[0x10], 200 - given[0] - given[0x10], 0)


def test_mosquitto_refuses_one_device_and_the_others_go_on(mosquitto, tmp_path):
    (tmp_path / "acl").write_text("".join(f"topic write t/{node}\n" for node in (0, 1, 3)))
    report, group = devices(mosquitto(f"acl_file {tmp_path}/acl"))
    assert answers(group) == (15, 5, 0) and group["refusals"] == {"not_authorized": 5}
    assert [trouble["topic"] for trouble in report["troubles"]] == ["t/2"]


def test_the_time_to_the_answer_counts_from_when_a_message_was_due():
    def on_publish(client, message):
        threading.Timer(0.3, client.answer, [client.packet_id, 1]).start()
        return SILENCE

    with scripted(on_publish=on_publish) as broker:
        _, group = devices(broker)
    assert answers(group) == (20, 0, 0) and group["latency_ms"]["ack"]["p50"] >= 300


@pytest.mark.parametrize("speed", [1, "max"])
def test_a_broker_that_never_answers_neither_hangs_the_run_nor_fills_memory(monkeypatch, speed):
    monkeypatch.setattr(broker_outlet, "_FLOWING_S", 0.2)
    mqtt = {"devices_only": False, "connections": "shared", "buffer": "100kB"}
    with scripted(on_publish=lambda client, _: 0 if "aggregator" in client.id else SILENCE) as broker:
        report, group = devices(broker, mqtt, 100, "failed", {"every": "10ms"}, speed=speed, block=0.05)
    assert answers(group) == (0, 0, 500) and "never answered 500" in report["error"]
    assert group["messages"]["dropped_at_gateway"] > 3000


@pytest.mark.parametrize("qos", [0, 1])
def test_hanging_up_on_a_forbidden_topic_is_counted_and_the_topic_named(qos):
    def on_publish(client, message):
        raise HangUp

    with scripted(on_publish=on_publish) as broker:
        report, group = devices(broker, {"version": "3.1.1", "qos": qos}, 1, "failed")
    assert 0 <= len(broker.clients) - group["connections"]["disconnects"]["closed"] <= 1
    assert "the last topic sent was t/0" in report["error"]


@pytest.mark.parametrize("connections", ["per-node", "shared"])
def test_one_poison_message_is_given_up_and_all_others_arrive(connections):
    def on_publish(client, message):
        if (message.topic, seq_of(message)) == ("t/2", 1):
            raise HangUp(0x99)
        return 0

    with scripted(on_publish=on_publish) as broker:
        report, group = devices(broker, {"connections": connections}, duration=1)
    assert answers(group) == (39, 1, 0) and group["refusals"] == {"hung_up": 1}
    assert len({(message.topic, seq_of(message)) for message in broker.data()}) == 39
    assert {trouble["topic"] for trouble in report["troubles"] if trouble["what"] == "refusal"} == {"t/2"}


def test_a_slow_reader_shows_at_qos_0_too():
    with scripted(on_publish=lambda *_: broker.sleep(0.1) or 0) as broker:
        mqtt = {"connections": "shared", "qos": 0}
        report, group = devices(broker, mqtt, 80, group={"every": "10ms", "bytes": 400})
    assert group["messages"]["in_flight"] >= group["connections"]["backlog_messages"] > 1000
    assert report["clock"]["bottleneck"] == "broker"


def test_a_slow_reader_is_a_slow_broker_with_a_backlog_and_the_run_ends():
    with scripted(on_publish=lambda *_: broker.sleep(0.02) or 0) as broker:
        report, group = devices(broker, {"connections": "shared"}, 50, group={"every": "10ms"})
    waiting = group["connections"]["backlog_messages"]
    assert group["messages"]["in_flight"] >= waiting > 1000 and group["connections"]["backlog_s"] > 2
    assert (report["clock"]["kept_real_time"], report["clock"]["bottleneck"]) == (False, "broker")
    assert 0 < group["messages"]["acknowledged"] <= len(broker.accepted)


@pytest.mark.parametrize(
    ("pause_s", "words"), [(0, None), (1.7, "it read the last messages"), (30, "sent on 4 connections")]
)
def test_what_lies_unread_in_the_sockets_at_qos_0_is_told(pause_s, words):
    def on_publish(client, message):
        broker.sleep(pause_s if seq_of(message) == 0 else 0)
        return 0

    with scripted(on_publish=on_publish) as broker:
        report, _ = devices(broker, {"qos": 0})
    slow = [notice for notice in report["notices"] if "slow" in notice]
    assert [words in notice for notice in slow] == [True] * bool(words)


def test_a_refused_second_copy_is_told_but_is_no_refused_message():
    def on_publish(client, message):
        return 0x97 if message in broker.accepted else 0

    timeline = [{"at": 0, "group": "a", "event": "duplicates"}]
    with scripted(on_publish=on_publish) as broker:
        report, group = devices(broker, timeline=timeline)
    assert answers(group) == (20, 0, 0) and group["refusals"] == {}
    assert [(each["reason"], each["times"]) for each in report["troubles"]] == [("quota_exceeded", 20)]
