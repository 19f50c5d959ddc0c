"""Through a real Mosquitto, with its own client as a witness."""

import json
import re
import signal
import time

import psutil
import pytest

from emulator.session.brokers import free_port
from tests.running import balanced, finished, run, scenario, started, subscribed, traffic, until


def test_two_hundred_real_ecgs_arrive_whole_at_qos_1(mosquitto, program, data, tmp_path):
    broker = mosquitto()
    ward = {"kind": "ecg", "count": 200, "source": str(data / "mitdb")}
    with subscribed(program("mosquitto_sub"), broker, "a2fleet/+/ward/+", tmp_path) as seen:
        began = time.time()
        report = run({"ward": ward}, broker.url, {"qos": 1}, duration=6)
        counts = balanced(report)
        until(lambda: len(seen()) >= counts["published"], 10)
    assert len(seen()) == counts["published"] > 800 and counts["missing"] == counts["duplicates"] == 0
    assert report["groups"]["ward"]["samples"] == 200 * 6 * 360
    sent_bytes = sum(len(topic) + len(payload) + 7 for topic, payload in seen())
    assert report["groups"]["ward"]["bits"]["mqtt"] == 8 * sent_bytes
    topic, payload = seen()[-1]
    message = json.loads(payload)
    assert topic == f"a2fleet/{report['run']}/ward/{message['node']}"
    assert began < message["t"] <= message["due"] < time.time() and message["seq"] > 0 and message["features"]


@pytest.mark.parametrize(
    "mqtt",
    [
        {"version": "3.1.1", "qos": 0, "payload": "senml", "connections": "per-gateway"},
        {"version": "3.1.1", "qos": 2, "payload": "packed", "connections": "shared"},
        {"version": "5", "qos": 1, "payload": "batch", "connections": "per-node"},
        {"version": "5", "qos": 2, "payload": "json", "connections": "per-gateway"},
    ],
    ids=lambda mqtt: "-".join(map(str, mqtt.values())),
)
def test_versions_qos_payloads_and_connections(mosquitto, mqtt):
    broker = mosquitto()
    report = run({"a": traffic(45, "20ms")}, broker.url, mqtt | {"client_id": "x-{run}-{client}"}, duration=1)
    assert balanced(report)["received"] > 2200 and balanced(report)["missing"] == 0
    clients = re.findall(r"as x-\S+ \(p(\d)", broker.log.read_text())
    assert (
        clients
        == [{"3.1.1": "2", "5": "5"}[mqtt["version"]]]
        * {"shared": 1, "per-gateway": 3, "per-node": 45}[mqtt["connections"]]
    )


def test_more_connections_than_select_can_hold(program):
    program("mosquitto")
    report = run({"a": traffic(1100, "1s")}, "mosquitto", {"connections": "per-node"}, duration=1)
    assert balanced(report)["received"] > 1090 and balanced(report)["missing"] == 0


def test_the_embedded_broker_delivers():
    assert balanced(run({"a": traffic()}, "embedded", {"qos": 1}, duration=1))["received"] >= 199


def test_websockets(mosquitto):
    port = free_port()
    broker = mosquitto(f"listener {port} 127.0.0.1", "protocol websockets", "socket_domain ipv4")
    until(lambda: " running" in broker.log.read_text(), 20)
    counts = balanced(run({"a": traffic()}, f"ws://127.0.0.1:{port}/mqtt", {"qos": 1}, duration=1))
    assert counts["received"] >= 199 and counts["missing"] == 0


def test_two_runs_share_a_broker_and_even_a_topic_without_mixing(mosquitto):
    broker = mosquitto()
    settings = scenario({"a": traffic()}, broker.url, {"topic": "shared/{node}"}, duration="forever")
    with started(settings):
        report = run({"a": traffic(5)}, broker.url, {"topic": "shared/{node}"}, duration=1)
    counts = balanced(report)
    assert counts["received"] == counts["published"] <= 50 and counts["duplicates"] == 0
    assert report["rejected"]["foreign"] > 100


def test_retained_data_stays_and_the_descriptions_go(mosquitto, program, tmp_path):
    broker = mosquitto()
    report = run({"a": traffic(3)}, broker.url, {"retain": True, "qos": 1}, duration=0.5)
    with subscribed(program("mosquitto_sub"), broker, "#", tmp_path) as seen:
        until(lambda: len(seen()) >= 3, 10)
    assert sorted(topic for topic, _ in seen()) == [f"a2fleet/{report['run']}/a/{node}" for node in range(3)]


@pytest.mark.parametrize("killed", [False, True])
def test_nodes_are_online_and_then_offline_by_farewell_or_by_will(mosquitto, program, tmp_path, killed):
    broker = mosquitto()
    mqtt = {"connections": "per-node", "status_topic": "status/{node}"}
    with subscribed(program("mosquitto_sub"), broker, "status/+", tmp_path) as seen:
        before = set(psutil.Process().children())
        with started(scenario({"a": traffic(3)}, broker.url, mqtt, duration=100 if killed else 1)) as session:
            if killed:
                (worker,) = set(psutil.Process().children()) - before
                worker.send_signal(signal.SIGKILL)
            finished(session, "failed" if killed else "done")
        until(lambda: len(seen()) >= 6, 10)
    for node in range(3):
        assert [payload for topic, payload in seen() if topic == f"status/{node}"] == [b"online", b"offline"]
