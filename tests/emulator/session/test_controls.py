import time

from aggregator.snapshot import NodeQuery
from emulator.fleet.commands import Inject, SetPace, Stop, Watch
from tests.running import balanced, finished, run, scenario, started, traffic, until

FLEET = {"ward": {"kind": "ecg", "count": 6, "link": {"supervision_timeout": "300ms"}}, "load": traffic(30)}


def test_pausing_and_changing_speed_leave_the_digest_alone():
    with started(scenario(FLEET, speed=1, duration=20)) as session:
        session.send(SetPace(1.0, paused=True))
        until(lambda: session.latest.paused)
        time.sleep(0.3)
        still = session.latest.groups["load"].messages["received"]
        time.sleep(0.8)
        assert session.latest.groups["load"].messages["received"] == still
        session.send(SetPace(None, paused=False))
        assert finished(session)["digest"] == run(FLEET, duration=20)["digest"]


def test_a_node_can_be_found_traced_and_cut_off():
    with started(scenario(FLEET, speed=2, duration="forever")) as session:
        session.send(Watch("ward", 4))
        trace = until(lambda: next((trace for trace in list(session.traces) if trace.reading), None))
        assert (
            (trace.group, trace.node) == ("ward", 4)
            and trace.trace.curves
            and trace.energy_uj["amplifier"] > 0
        )
        session.send(Inject("out-of-range", "ward", 4))
        session.send(NodeQuery(state="disconnected"))
        page = until(
            lambda: session.latest.page if session.latest.page and session.latest.page.rows else None
        )
        assert [(row.group, row.node) for row in page.rows] == [("ward", 4)]
        assert ("link lost", 4) in [(alert.what, alert.node) for alert in session.latest.alerts]

        query = NodeQuery(sort="latency", offset=2, limit=10)
        session.send(query)
        page = until(lambda: session.latest.page if session.latest.page.query == query else None)
        worst = [row.worst_latency_ms for row in page.rows]
        assert page.matching == 36 and len(worst) == 10 and worst == sorted(worst, reverse=True)
        session.send(Stop())
        report = finished(session)
    assert balanced(report)["missing"] == 0 and any("by hand" in notice for notice in report["notices"])
