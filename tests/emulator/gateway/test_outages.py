"""Reconnection storms, and devices that vanish."""

from collections import Counter

import pytest

from emulator.fleet.commands import Inject, Stop
from tests.emulator.gateway.parts import DEVICES, answers, devices, scripted, seq_of
from tests.running import balanced, finished, scenario, started, traffic, until

pytestmark = pytest.mark.usefixtures("quick")


def event(name, at, **keys):
    return [{"at": at, "event": name, "group": "a", **keys}]


def test_a_storm_hits_the_same_share_on_any_number_of_workers_and_loses_nothing():
    hit = []
    for workers in (1, 2):
        timeline = event("reconnect-storm", 0.3, share=0.25)
        with scripted() as broker:
            _, group = devices(broker, count=40, timeline=timeline, workers=workers, duration=0.8)
        hit.append(
            {name for name, times in Counter(each.id for each in broker.clients).items() if times == 2}
        )
        assert group["connections"]["disconnects"] == {"reconnect_storm": 10} and answers(group) == (
            320,
            0,
            0,
        )
        assert len({(message.topic, seq_of(message)) for message in broker.data()}) == 320
    assert hit[0] == hit[1] and len(hit[0]) == 10


def test_vanished_devices_leave_it_to_the_keep_alive_and_come_back():
    mqtt = {"keep_alive": 1, "status_topic": "s/{node}"}
    with scripted() as broker:
        _, group = devices(broker, mqtt, timeline=event("vanish", 0.2, share=0.5, duration=2), duration=2.5)
    assert [client.ended for client in broker.clients].count("keep-alive") == len(broker.wills) == 2
    assert answers(group) == (60, 0, 0) and group["messages"]["dropped_at_gateway"] == 40
    assert group["connections"]["disconnects"] == {"vanished": 2} and group["connections"]["up"] == 4


@pytest.mark.parametrize("speed", [1, "max"])
def test_devices_that_never_come_back_are_no_fault_of_the_brokers(speed):
    with scripted() as broker:
        report, group = devices(broker, timeline=event("vanish", 0.2, share=0.5), speed=speed)
    connections = group["connections"]
    assert (connections["wanted"], connections["up"], connections["backlog_messages"]) == (2, 2, 0)
    assert answers(group) == (14, 0, 0) and group["messages"]["dropped_at_gateway"] == 6
    assert not report["troubles"]


def test_both_can_be_injected():
    with scripted() as broker:
        settings = scenario({"a": traffic(4)}, broker.url, DEVICES, duration="forever")
        with started(settings, aggregate=False) as session:
            session.send(Inject("vanish", "a", 1))
            until(lambda: session.latest.groups["a"].connections.up == 3, 20)
            session.send(Inject("reconnect-storm", "a"))
            until(lambda: len(broker.clients) == 7, 20)
            session.send(Stop())
            report = finished(session)
    assert report["groups"]["a"]["connections"]["disconnects"] == {"vanished": 1, "reconnect_storm": 3}
    assert balanced(report)["dropped_at_gateway"] > 0
