"""The main paths on NATS, a broker that shares nothing with Mosquitto. It speaks MQTT 3.1.1 at QoS 0 and 1."""

import pytest

from tests.emulator.session.test_listener import listening
from tests.running import Nats, balanced, finished, run, scenario, started, traffic

FLEET = {"load": traffic(10), "ward": {"kind": "ecg", "count": 10, "sends": "samples"}}


@pytest.fixture(scope="module")
def nats(program, tmp_path_factory):
    with Nats(program("nats-server"), tmp_path_factory.mktemp("nats")) as server:
        yield server


@pytest.mark.parametrize(
    "mqtt", [{"payload": "batch"}, {"qos": 1, "connections": "per-node", "status_topic": "status/{client}"}]
)
def test_all_that_is_published_arrives(nats, mqtt):
    report = run(FLEET, nats.url, mqtt, duration=1)
    assert balanced(report)["received"] == 100 and balanced(report, "ward")["missing"] == 0
    assert not report["troubles"] and not any(report["rejected"].values())


def test_an_aggregator_joins_late(nats):
    settings = scenario({"load": traffic(10)}, nats.url, duration=3.5)
    with started(settings, aggregate=False) as session, listening(nats.url) as listener:
        own = finished(session)
        apart = finished(listener)
    assert apart["digest"] == own["digest"] and balanced(apart)["received"] > 0


def test_devices_alone_are_acknowledged(nats):
    mqtt = {"qos": 1, "connections": "per-node", "devices_only": True, "topic": "site/{id}/vitals"}
    report = run({"load": traffic(10)}, nats.url, mqtt, duration=1)
    assert balanced(report)["acknowledged"] == 100 and report["groups"]["load"]["connections"]["up"] == 10
