"""A broker that restarts, dies or freezes, and a machine that is too slow."""

import signal
import time

import pytest

from emulator.fleet.commands import Stop
from emulator.session.monitor import Outputs
from tests.running import balanced, finished, lines_of, scenario, started, traffic, until

LOAD = {"a": traffic(40)}


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_qos_1_loses_nothing_when_a_persistent_broker_restarts(mosquitto, tmp_path, version):
    broker = mosquitto("persistence true", f"persistence_location {tmp_path}/")
    with started(scenario(LOAD, broker.url, {"qos": 1, "version": version}, duration=5)) as session:
        broker.stop()
        time.sleep(1)
        broker.start()
        counts = balanced(finished(session))
    assert counts["received"] >= 1995 and counts["missing"] == counts["dropped_at_gateway"] == 0


def test_a_killed_broker_and_a_full_buffer_are_counted_exactly(mosquitto, tmp_path):
    broker = mosquitto()
    with started(
        scenario(LOAD, broker.url, {"buffer": "50kB"}, duration=7), Outputs(tmp_path / "r")
    ) as session:
        # Frozen first, so that it takes some messages with it.
        broker.process.send_signal(signal.SIGSTOP)
        time.sleep(0.5)
        broker.stop(signal.SIGKILL)
        time.sleep(1)
        broker.start()
        report = finished(session)
    counts, lines = balanced(report), lines_of(tmp_path / "r")
    highest = {line["node"]: line["seq"] for line in lines}
    assert counts["missing"] == sum(seq + 1 for seq in highest.values()) - len(lines) > 100
    assert counts["dropped_at_gateway"] > 100 and counts["produced"] == 2800
    assert (report["clock"]["kept_real_time"], report["clock"]["bottleneck"]) == (False, "broker")


def test_a_broker_that_never_returns_does_not_hang_the_end(mosquitto):
    broker = mosquitto()
    with started(scenario(LOAD, broker.url, {"qos": 1}, duration="forever")) as session:
        broker.stop(signal.SIGKILL)
        until(lambda: not session.latest.broker_connected and session.latest.clock.lag_s > 0.5)
        session.send(Stop())
        report = finished(session)
    assert balanced(report)["in_flight"] > 100 and report["clock"]["bottleneck"] == "broker"


@pytest.mark.parametrize("qos", [0, 1])
def test_a_freeze_shows_as_latency(mosquitto, qos):
    broker = mosquitto()
    with started(scenario(LOAD, broker.url, {"qos": qos}, duration=4)) as session:
        broker.process.send_signal(signal.SIGSTOP)
        time.sleep(2)
        broker.process.send_signal(signal.SIGCONT)
        report = finished(session)
    latency = report["groups"]["a"]["latency_ms"]
    assert balanced(report)["missing"] == 0 and latency["link"]["max"] < 1
    assert latency["total"]["max"] >= latency["mqtt"]["max"] > 1900
    assert (report["clock"]["kept_real_time"], report["clock"]["bottleneck"]) == (False, "broker")


@pytest.mark.parametrize(
    ("group", "mqtt", "stage"),
    [
        ({"kind": "ecg", "count": 2000, "sends": "alerts"}, {"payload": "batch"}, "nodes"),
        (traffic(20, "20ms"), {}, "publishing"),
    ],
)
def test_too_much_is_said_to_be_too_much_and_nothing_is_thinned(group, mqtt, stage):
    # 100,000 times real time, which no machine keeps.
    with started(scenario({"a": group}, mqtt=mqtt, speed=100_000, duration=100)) as session:
        report = finished(session)
    assert (report["clock"]["kept_real_time"], report["clock"]["bottleneck"]) == (False, stage)
    assert balanced(report)["dropped_at_gateway"] == balanced(report)["missing"] == 0
