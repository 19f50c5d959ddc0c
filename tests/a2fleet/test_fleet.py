"""A running fleet, as a pytest user drives it."""

import asyncio

import psutil
import pytest

import a2fleet
from tests.running import alive

SMALL = {"fleet.ward.count": 4, "duration": "forever"}


def children():
    return set(psutil.Process().children(recursive=True))


def test_an_injected_event_shows_live_and_in_the_final_report():
    before = children()
    with a2fleet.start(a2fleet.load("starter", SMALL), speed=4) as fleet:
        started = children() - before
        assert fleet.running and fleet.broker.startswith("mqtt://127.0.0.1:")
        early = fleet.wait_for("groups.ward.messages.received")
        fleet.inject("lead-off", "ward", node=2)
        fleet.wait_for(lambda live: any(alert["what"] == "lead off" for alert in live.alerts))
        later = fleet.wait("1s")
        final = fleet.stop()
    assert started and not alive(started) and not fleet.running
    assert [alert["node"] for alert in final.alerts if alert["what"] == "lead off"] == [2]
    assert (early["outcome"], final["outcome"]) == ("running", "done")
    assert early["emulated_s"] + 1 <= later["emulated_s"] <= final["emulated_s"]
    assert final["groups.ward.messages.received"] == final["groups.ward.messages.published"]
    assert fleet.report().to_dict() == fleet.stop().to_dict() == final.to_dict()


def test_an_exception_in_the_block_ends_every_process_and_is_the_one_raised():
    before = children()
    with pytest.raises(ZeroDivisionError), a2fleet.start(a2fleet.load("starter", SMALL)) as fleet:
        started = children() - before
        raise ZeroDivisionError
    assert started and not alive(started)
    assert fleet.report()["outcome"] == "interrupted"


def test_a_worker_that_dies_fails_the_block():
    before = children()
    with pytest.raises(a2fleet.RunError, match="killed"), a2fleet.start("starter") as fleet:
        for process in children() - before:
            process.kill()
        fleet.wait()
    assert not alive(children() - before)


def test_mistakes_are_named_and_leave_the_fleet_running_inside_an_event_loop():
    async def cell():
        with a2fleet.start(a2fleet.load("starter", SMALL), broker="none") as fleet:
            for call, message in [
                (lambda: fleet.inject("lead-off", "wart"), "did you mean ward"),
                (lambda: fleet.inject("fall", "ward"), "cannot have the event fall"),
                (lambda: fleet.inject("lead-off", "ward", 4), "nodes 0 to 3"),
                (lambda: fleet.wait("soon"), "a number and a unit"),
                (lambda: fleet.wait_for("groups.ward.power"), "did you mean power_uw"),
                (lambda: fleet.wait_for("groups.ward.power_uw", "big"), "a comparison"),
            ]:
                with pytest.raises(a2fleet.InputError, match=message):
                    call()
            with pytest.raises(TimeoutError, match="it is 4"):
                fleet.wait_for("groups.ward.nodes", "> 4", timeout_s=0.05)
            assert fleet.running

    asyncio.run(cell())


def test_after_its_duration_nothing_is_awaited_or_injected():
    with a2fleet.start("starter", duration=2, speed="max", broker="none") as fleet:
        assert fleet.wait()["emulated_s"] == 2
        with pytest.raises(TimeoutError, match="the run ended"):
            fleet.wait_for("emulated_s", "> 2")
        with pytest.raises(a2fleet.RunError, match="has ended"):
            fleet.inject("lead-off", "ward")
