"""Watches on back ends of known behaviour, behind real brokers."""

import pytest

from emulator.fleet.commands import Stop
from emulator.session.brokers import free_port
from emulator.session.monitor import Outputs
from emulator.session.session import Session
from nodes.core.errors import InputError
from tests.back_end import BackEnd, echo
from tests.running import Cable, error_of, finished, run, scenario, started, traffic, until
from tests.scripted_broker import Authority, ScriptedBroker

MQTT = {"topic": "vitals/{node}", "qos": 1}


def watch(**keys):
    usual = {"name": "scored", "group": "ward", "topic": "scored/#", "within": "2s"}
    return usual | {"match": {"id": "patient.id", "seq": "n"}} | keys


def counts(report, name, *keys):
    return tuple(report["watch"][name][key] for key in keys)


def test_a_back_end_that_delays_by_200_ms_and_drops_every_tenth_is_reported_as_just_that(mosquitto):
    broker = mosquitto()

    def nine_in_ten(message):
        return echo(message) if len(back_end.received) % 10 else []

    watches = [watch(), watch(name="by-topic", topic="scored/{id}", match={})]
    fleet = {"ward": traffic(50, "500ms"), "other": traffic(5)}
    with BackEnd(broker.port, nine_in_ten, delay_s=0.2, topic="ward/#") as back_end:
        report = run(fleet, broker.url, {"topic": "{group}/{node}"}, duration=2, workers=2, watch=watches)
    sent = report["groups"]["ward"]["messages"]["published"]
    assert sent == len(back_end.received) > 190
    for name in report["watch"]:
        assert counts(report, name, "answered", "unanswered") == (sent - sent // 10, sent // 10)
        assert counts(report, name, "waiting", "unmatched", "late", "duplicates") == (0, 0, 0, 0)
    assert 200 <= report["watch"]["scored"]["latency_ms"]["p50"] < 1000


def test_answers_that_are_retained_repeated_malformed_or_late(mosquitto):
    broker = mosquitto()

    def untidy(message):
        return [echo(message) * 2, b"not JSON", {"patient": {"id": "nobody"}, "n": 0}]

    watches = [watch(qos=1), watch(name="hasty", within="50ms", version="5")]
    with BackEnd(broker.port, untidy, delay_s=0.1) as back_end:
        back_end.client.publish("scored/old", '{"patient": {"id": 0}, "n": 0}', 1, True).wait_for_publish()
        report = run({"ward": traffic(5)}, broker.url, MQTT, duration=1, speed=2, watch=watches)
    sent = len(back_end.received)
    found = report["watch"]["scored"]
    assert (found["answered"], found["duplicates"], found["retained"]) == (sent, sent, 1)
    # The run ends with the last message's first answer, which may be before the rest of them.
    assert sent - 1 <= found["malformed"] <= sent and 2 * sent - 2 <= found["unmatched"] <= 2 * sent
    assert counts(report, "hasty", "answered", "unanswered", "retained") == (0, sent, 1)
    assert report["watch"]["hasty"]["late"] > sent / 2


def test_a_stopped_run_does_not_call_unanswered_what_still_has_time():
    settings = scenario({"ward": traffic()}, "embedded", duration="forever", watch=[watch(within="1h")])
    with started(settings) as session:
        session.send(Stop(interrupted=True))
        report = finished(session, "interrupted")
    sent = report["groups"]["ward"]["messages"]["published"]
    assert sent and counts(report, "scored", "answered", "unanswered", "waiting") == (0, 0, sent)


def test_a_watch_reconnects_and_says_what_it_missed(mosquitto):
    broker = mosquitto()
    cable = Cable(broker.port)
    watches = [watch(broker=cable.url, within="500ms")]
    settings = scenario({"ward": traffic()}, broker.url, MQTT, duration="forever", watch=watches)
    with BackEnd(broker.port), started(settings) as session:
        cable.unplug()
        until(lambda: any("still trying" in notice for notice in session.latest.notices))
        until(lambda: session.latest.watches["scored"].unanswered)
        answered = session.latest.watches["scored"].answered
        cable.plugged = True
        until(lambda: session.latest.watches["scored"].answered > answered)
        session.send(Stop())
        report = finished(session)
    cable.close()
    sent = report["groups"]["ward"]["messages"]["published"]
    assert sum(counts(report, "scored", "answered", "unanswered", "waiting")) == sent
    assert not report["watch"]["scored"]["kept_up"]
    assert any(
        "lost its connection" in notice and "has reconnected" in notice for notice in report["notices"]
    )


class Choosy(ScriptedBroker):
    def on_subscribe(self, client, topic_filter, qos):
        return 0x87 if topic_filter.startswith("secret") else 0

    def on_publish(self, client, message):
        return 0x97 if message.topic == "vitals/0" else 0


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_a_denied_subscription_is_an_error_before_any_message(version):
    with Choosy() as broker:
        watches = [watch(topic="secret/#", version=version)]
        error = error_of(scenario({"ward": traffic()}, broker.url, MQTT, watch=watches))
    assert "watch scored" in error and "denies the subscription to secret/#" in error
    assert not broker.data()


def test_a_watch_has_its_own_login_over_secure_websockets(program, tmp_path):
    authority = Authority(program("openssl"), tmp_path)

    class Answers(ScriptedBroker):
        def on_connect(self, client):
            return 0 if client.password == "hunter2" else 0x86

    class Relay(ScriptedBroker):
        def on_publish(self, client, message):
            if message.topic.startswith("vitals/"):
                answers.route(message)
            return 0

    with Answers(authority.server(), websocket=True) as answers, Relay() as devices:

        def settings(password):
            login = {"username": "reader", "password": password, "ca_file": str(authority.ca_file)}
            own = watch(broker=answers.url, version="5", topic="vitals/{id}", match={"seq": "seq"}, **login)
            return scenario({"ward": traffic()}, devices.url, MQTT, duration=0.5, watch=[own])

        error = error_of(settings("hunter3"))
        with started(settings("hunter2"), wait=False) as session:
            report = finished(session)
    assert "refused the user name or password" in error
    assert report["watch"]["scored"]["answered"] == len(devices.data()) > 0
    assert "hunter" not in error + str(report)


def test_a_watch_needs_a_broker():
    with pytest.raises(InputError, match="with --broker none, no back end"):
        Session(scenario({"ward": traffic()}, watch=[watch()]), Outputs())
    nowhere = watch(broker=f"127.0.0.1:{free_port()}")
    assert "connection refused" in error_of(scenario({"ward": traffic()}, "embedded", watch=[nowhere]))


def test_what_the_broker_refused_is_not_blamed_on_the_back_end_without_a_word():
    with Choosy() as broker, BackEnd(broker.port):
        mqtt = MQTT | {"version": "5", "devices_only": True}
        report = run({"ward": traffic(4)}, broker.url, mqtt, duration=0.5, watch=[watch(within="1s")])
    refused = report["groups"]["ward"]["messages"]["refused"]
    assert report["watch"]["scored"]["unanswered"] == refused > 0
    assert any(f"the broker refused {refused}" in notice for notice in report["notices"])


def test_mosquitto_over_tls_gives_answers_only_to_the_login_that_may_read_them(mosquitto, program, tmp_path):
    authority = Authority(program("openssl"), tmp_path)
    cert_file, key_file = authority.certify("broker")
    (tmp_path / "acl").write_text(
        "topic readwrite vitals/#\ntopic write scored/#\nuser reader\ntopic read scored/#\n"
    )
    secure_port = free_port()
    listener = [f"listener {secure_port} 127.0.0.1", f"certfile {cert_file}", f"keyfile {key_file}"]
    broker = mosquitto(f"acl_file {tmp_path / 'acl'}", *listener)
    secure = {"broker": f"mqtts://reader@127.0.0.1:{secure_port}", "ca_file": authority.ca_file, "qos": 1}
    watches = [watch(**secure), watch(name="denied", within="300ms")]
    with BackEnd(broker.port) as back_end:
        report = run(
            {"ward": traffic(100)}, broker.url, MQTT | {"devices_only": True}, duration=0.5, watch=watches
        )
    sent = len(back_end.received)
    assert sent > 400 and counts(report, "scored", "answered", "unanswered") == (sent, 0)
    assert counts(report, "denied", "answered", "unanswered") == (0, sent)
    assert any(notice.startswith("Watch denied: nothing came on scored/#") for notice in report["notices"])


def test_answers_that_are_merely_on_their_way_do_not_excuse_the_back_end(caplog):
    class Leisurely(ScriptedBroker):
        def on_publish(self, client, message):
            self.sleep(0.02)
            return 0

    with Leisurely() as broker:
        mqtt = MQTT | {"devices_only": True, "connections": "per-node"}
        report = run({"ward": traffic(20)}, broker.url, mqtt, duration=1.5, watch=[watch(within="200ms")])
    assert report["watch"]["scored"]["unanswered"] > 0
    assert "may not have had" not in caplog.text
