"""The aggregator on its own."""

import contextlib
import json
import time

import msgspec
import paho.mqtt.publish
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.broker import parse_broker
from aggregator.core import Aggregator
from aggregator.wire.control import Description
from emulator.fleet.commands import Stop
from emulator.reports.report import build_report
from emulator.session.listener import Interest, Listener
from emulator.session.monitor import Outputs
from nodes.core.errors import InputError
from tests.aggregator.test_wire import groups, json_values, sample
from tests.running import Cable, balanced, finished, scenario, started, traffic, until

FLEET = {"ward": {"kind": "ecg", "count": 40}, "load": traffic(40)}


@contextlib.contextmanager
def listening(url, **interest):
    listener = Listener(parse_broker(url), Interest(**interest), Outputs())
    listener.start()
    until(lambda: listener.latest.broker_connected)
    try:
        yield listener
    finally:
        listener.send(Stop())
        listener.wait(5)


def test_it_reports_what_the_runs_own_aggregator_does(mosquitto):
    broker = mosquitto()
    mqtt = {"qos": 1, "topic": "site/{gateway}/n{node}"}
    with listening(broker.url) as listener, started(scenario(FLEET, broker.url, mqtt, duration=5)) as session:
        own, apart = finished(session), finished(listener)
    assert apart["digest"] == own["digest"] and not any(apart["rejected"].values())
    for key in ("messages", "bits", "energy_uj", "quality", "decisions"):
        assert apart["groups"]["ward"][key] == own["groups"]["ward"][key]


def test_it_joins_a_run_that_has_begun_and_says_what_it_missed(mosquitto):
    broker = mosquitto()
    with (
        started(scenario(FLEET, broker.url, duration=4), aggregate=False) as session,
        listening(broker.url) as listener,
    ):
        alone, report = finished(session), finished(listener)
    counts = balanced(report, "load")
    assert (
        counts["received"] > 0
        and counts["missing"] >= 200
        and "before this aggregator joined" in report["notices"][0]
    )
    assert alone["groups"]["load"]["messages"] == counts | dict.fromkeys(
        ("received", "missing", "lost_in_mqtt", "duplicates")
    )


@pytest.mark.parametrize("mqtt", [{"payload": "batch"}, {"topic": "a2fleet/{run}/{group}/{shard}/{node}"}])
def test_two_aggregators_split_a_fleet(mosquitto, mqtt):
    broker = mosquitto()
    with listening(broker.url, shards=(0,)) as first, listening(broker.url, shards=(1,)) as second:
        with started(scenario(FLEET, broker.url, mqtt, duration=2, workers=2)) as session:
            whole = balanced(finished(session), "load")
        halves = [finished(listener) for listener in (first, second)]
    assert [half["groups"]["load"]["nodes"] for half in halves] == [20, 20]
    assert sum(balanced(half, "load")["received"] for half in halves) == whole["published"]


def test_cut_off_and_back_it_loses_nothing_at_qos_1(mosquitto):
    broker = mosquitto()
    settings = scenario({"load": traffic(40)}, broker.url, {"qos": 1}, duration=6)
    with (
        contextlib.closing(Cable(broker.port)) as cable,
        listening(cable.url) as listener,
        started(settings, aggregate=False),
    ):
        until(lambda: listener.latest.emulated_s > 1)
        cable.unplug()
        until(lambda: not listener.latest.broker_connected)
        time.sleep(1)
        cable.plugged = True
        report = finished(listener)
    assert balanced(report)["missing"] == 0 and report["groups"]["load"]["latency_ms"]["mqtt"]["max"] > 1000


def test_waiting_in_vain_for_a_run_is_a_failure(mosquitto):
    listener = Listener(parse_broker(mosquitto().url), Interest(duration_s=0.1), Outputs())
    listener.start()
    assert "no run appeared" in finished(listener, "failed")["error"]


def test_it_follows_run_after_run_past_stale_and_broken_descriptions(mosquitto):
    broker = mosquitto()
    stale = msgspec.json.encode(sample("features")[0].description)
    left = [("r1/_meta/group/features", stale), ("x/_meta/group/a", b"[1"), ("x/_meta/ledger/0", b"{}")]
    paho.mqtt.publish.multiple(
        [(f"a2fleet/{topic}", body, 1, True) for topic, body in left], "127.0.0.1", broker.port
    )
    with listening(broker.url, follow=True) as listener:
        for _ in range(2):
            with started(scenario({"load": traffic()}, broker.url, duration=1), aggregate=False) as session:
                own = finished(session)
            until(lambda: listener.latest.phase == "waiting" and listener.latest.digest == own["digest"])  # noqa: B023
            until(lambda: listener.latest.run == own["run"] and listener.latest.phase == "waiting")  # noqa: B023
            assert balanced(build_report(listener.latest))["missing"] == 0


@given(groups, st.data(), json_values)
def test_any_value_in_a_description_is_refused_or_harmless(name, data, value):
    content = json.loads(msgspec.json.encode(sample(name)[0].description))
    table = data.draw(
        st.sampled_from([table for table in (content, content["design"], content["sampling"]) if table])
    )
    table[data.draw(st.sampled_from(sorted(table)))] = value
    aggregator = Aggregator("r1")
    with contextlib.suppress(ValueError, InputError):
        aggregator.describe(msgspec.json.decode(json.dumps(content), type=Description))
    assert json.dumps(build_report(aggregator.snapshot()), allow_nan=False)
