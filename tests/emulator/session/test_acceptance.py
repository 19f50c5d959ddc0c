"""What a run says of its broker, held against what a scripted broker knows that it did."""

import json

import pytest

from aggregator.snapshot import NodeQuery
from emulator.cli.progress import _line
from emulator.cli.summary import print_summary
from emulator.fleet.commands import Stop
from emulator.reports.expect import look_up
from emulator.session.monitor import Outputs
from emulator.session.session import Session
from nodes.core.errors import InputError
from tests.running import balanced, command, error_of, finished, run, scenario, started, traffic
from tests.scripted_broker import SILENCE, HangUp, ScriptedBroker

FLEET = {"a": traffic(5, topic="site/{id}")}
V5 = {"version": "5", "qos": 1}
ALONE = {"devices_only": True, "connections": "per-node"}


class OverQuota(ScriptedBroker):
    def on_publish(self, client, message):
        return 0 if message.ours else 0x97


def summary_of(session, capsys):
    print_summary(session.latest)
    return capsys.readouterr().out


def test_the_command_exits_with_1_when_all_is_refused(tmp_path):
    (tmp_path / "s.toml").write_text(
        'duration = "0.5s"\nmqtt = { version = "5", qos = 1 }\n'
        '[fleet.a]\nkind = "traffic"\ncount = 5\nbytes = 9\nevery = "100ms"\ntopic = "site/{id}"\n'
    )
    with OverQuota() as broker:
        options = ["--broker", broker.url, "--metrics-port", 0, "--report", "r.json"]
        done = command("run", "s.toml", *options, cwd=tmp_path)
    assert done.returncode == 1
    assert "accepted no data message" in done.stderr
    for output in (done.stdout, done.stderr):
        assert "Quota exceeded (0x97)" in output and "site/" in output
    group = json.loads((tmp_path / "r.json").read_text())["groups"]["a"]
    assert group["refusals"] == {"quota_exceeded": sum(not message.ours for message in broker.seen)}


def test_quitting_does_not_make_a_success_of_it():
    with OverQuota() as broker, started(scenario(FLEET, broker.url, V5 | ALONE, duration=60)) as session:
        session.send(Stop())
        assert "accepted no data message" in finished(session, "failed")["error"]


def test_refusals_are_told_from_losses(capsys):
    class Careless(ScriptedBroker):
        def on_publish(self, client, message):
            return 0x87 if message.topic == "site/0" else 0

        def route(self, message):
            if message.topic != "site/1" or json.loads(message.payload)["seq"] > 1:
                super().route(message)

    expect = {
        "groups.a.refusals": "== 5",
        "groups.a.refusals.not_authorized": "== 5",
        "groups.a.refusals.quota_exceeded": "== 0",
        "groups.a.connections.failures.total": "== 0",
        "groups.a.connections.connect_ms.max": "> 0",
        "groups.a.latency_ms.ack.p99": "> 0",
    }
    with Careless() as broker:
        settings = scenario(FLEET, broker.url, V5, duration=0.5, expect=expect)
        with started(settings) as session:
            report = finished(session)
    counts = balanced(report)
    assert (counts["acknowledged"], counts["refused"], counts["unacknowledged"]) == (len(broker.data()), 5, 0)
    assert (counts["received"], counts["missing"], counts["lost_in_mqtt"]) == (18, 7, 2)
    assert {each["verdict"] for each in report["expect"].values()} == {"pass"}
    summary = summary_of(session, capsys)
    assert "refused 5 messages: Not authorized (0x87), on topics such as site/0" in summary
    assert "lost in MQTT" in summary and "missing" not in summary
    assert "1 of 1 connected, 25 published, 5 refused, 2 lost" in _line(session.latest)


def test_a_mistyped_reason_does_not_pass_for_one_that_never_occurred():
    with ScriptedBroker() as broker:
        settings = scenario(FLEET, broker.url, expect={"groups.a.connections.failures.timout": "== 0"})
        assert "did you mean timeout?" in error_of(settings, "refused")


def test_a_broker_that_answers_nothing_fails_the_run():
    class Mute(ScriptedBroker):
        def on_publish(self, client, message):
            return SILENCE

    with Mute() as broker, started(scenario(FLEET, broker.url, V5, duration=0.3), wait=False) as session:
        report = finished(session, "failed")
    assert balanced(report)["unacknowledged"] == sum(not message.ours for message in broker.seen) == 15
    assert "never answered 15 messages to site/{id}" in report["error"]
    assert any("does not answer" in notice and "devices_only" in notice for notice in report["notices"])


@pytest.mark.parametrize("qos", [0, 1])
def test_a_hang_up_on_each_publish_fails_the_run(qos):
    class Touchy(ScriptedBroker):
        def on_publish(self, client, message):
            raise HangUp

    with Touchy() as broker:
        error = error_of(
            scenario({"a": traffic(2, topic="site/{id}")}, broker.url, ALONE | {"qos": qos}, duration=0.2)
        )
    assert "accepted no data message" in error and "site/" in error


def test_so_does_a_hang_up_after_each_connack():
    class Flapping(ScriptedBroker):
        def _greet(self, client):
            super()._greet(client)
            raise HangUp

    with Flapping() as broker:
        error = error_of(scenario(FLEET, broker.url, {"devices_only": True}, duration=0.5))
    assert "accepted no data message" in error and "closed by the broker" in error


def test_one_hang_up_at_qos_0_is_told_but_is_no_failure(capsys):
    class Once(ScriptedBroker):
        def on_publish(self, client, message):
            if len(self.seen) == 3:
                raise HangUp
            return 0

    with (
        Once() as broker,
        started(scenario(FLEET, broker.url, {"devices_only": True}, duration=1.5)) as session,
    ):
        report = finished(session)
    assert look_up(report, "groups.a.connections.disconnects") == 1
    assert balanced(report)["acknowledged"] is None
    summary = summary_of(session, capsys)
    assert "1 connection ended" in summary and "the last topic sent was site/" in summary
    assert "at QoS 0 a broker answers no publish" in summary


def test_a_slow_broker_is_named_with_its_backlog():
    class Slow(ScriptedBroker):
        def on_publish(self, client, message):
            if len(self.seen) == 2:
                self.sleep(2)
            return 0

    with Slow(ReceiveMaximum=1) as broker:
        report = run(FLEET, broker.url, V5 | {"devices_only": True}, duration=2.5)
    assert balanced(report)["acknowledged"] == 125
    assert any("The broker is slow: a backlog of up to" in notice for notice in report["notices"])


def test_with_devices_only_the_broker_sees_nothing_else_and_the_figures_stay(capsys):
    fleet = {"ward": {"kind": "ecg", "count": 6, "topic": "$aws/things/{id}"}}
    keys = {"duration": 20, "speed": "max"}
    with (
        ScriptedBroker() as broker,
        started(scenario(fleet, broker.url, ALONE | {"qos": 1, "client_id": "d{id}"}, **keys)) as session,
    ):
        report = finished(session)
    assert sorted(client.id for client in broker.clients) == [f"d{node}" for node in range(6)]
    assert {message.topic for message in broker.seen} == {f"$aws/things/{node}" for node in range(6)}
    assert balanced(report)["acknowledged"] == len(broker.seen) and balanced(report)["received"] is None
    usual = run(fleet, **keys)
    assert report["digest"] == usual["digest"]
    for key in ("quality", "node_states", "energy_uj"):
        assert report["groups"]["ward"][key] == usual["groups"]["ward"][key]
    assert {row.state for row in session._aggregator.node_page(NodeQuery()).rows} == {"connected"}
    assert "under MQTT 3.1.1 a broker may acknowledge what it refuses" in summary_of(session, capsys)


def test_devices_only_leaves_nothing_to_record(tmp_path):
    with pytest.raises(InputError, match="devices_only"):
        Session(scenario(FLEET, "mqtt://127.0.0.1", ALONE), Outputs(tmp_path / "r.jsonl"))


@pytest.mark.parametrize("with_broker", [True, False])
def test_payloads_of_the_users_own_are_not_decoded_even_on_a_topic_that_we_read(with_broker):
    fleet = {
        "ours": traffic(5, topic="site/{id}", qos=1),
        "overlapping": traffic(5, topic="{id}/0"),
        "theirs": traffic(5, topic="site/x{id}", payload={"n": "{seq}"}),
    }
    with ScriptedBroker() as broker:
        report = run(fleet, broker.url if with_broker else "none", duration=0.5)
    assert balanced(report, "ours")["received"] == balanced(report, "overlapping")["received"] == 25
    theirs = balanced(report, "theirs")
    assert (theirs["published"], theirs["received"], theirs["missing"]) == (25, None, None)
    assert not any(report["rejected"].values())
