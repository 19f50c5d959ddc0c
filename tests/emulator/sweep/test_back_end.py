"""Searching for the largest fleet that a back end carries."""

import pytest

from emulator.sweep import pool
from emulator.sweep.driver import Interrupted, Sweep
from emulator.sweep.plan import Plan
from emulator.sweep.results import Results, Row, Search
from emulator.sweep.table import conclusions, tabulate
from emulator.sweep.variations import Variation, parse_variation
from emulator.workers.processes import ThreadWorker
from nodes.core.errors import InputError
from tests.back_end import BackEnd

COUNT = "fleet.ward.count"
SCENARIO = """
duration = "1s"
mqtt = { broker = "%s", devices_only = true, topic = "vitals/{node}", qos = 1 }
[fleet.ward]
kind = "traffic"
count = 1
bytes = 20
every = "100ms"
link.model = "per-bit"
[[watch]]
name = "scored"
group = "ward"
topic = "scored/#"
match = { id = "patient.id", seq = "n" }
within = "800ms"
[expect]
"watch.scored.unanswered" = "== 0"
"""


@pytest.fixture
def broker(mosquitto, tmp_path, monkeypatch):
    broker = mosquitto()
    (tmp_path / "s.toml").write_text(SCENARIO % broker.url)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pool, "ProcessWorker", lambda *job: ThreadWorker(*job[:3]))
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: tmp_path / "cache")
    return broker


def test_the_search_finds_a_known_capacity_although_a_larger_fleet_left_a_backlog(broker):
    # 100 messages a second is 10 nodes. The search tries 2, 5, then 45, which leaves 3.5 s of work, and then 8.
    plan = Plan("s.toml", largest=Variation(COUNT, [2, 5, 8, 45]))
    with BackEnd(broker.port, work_s=0.01):
        results = Sweep(plan, lambda _: None).run()
    assert conclusions(results)[0].startswith(f"The largest {COUNT} that meets [expect] is 8; 45 does not.")
    after_the_backlog = results.searches[0].largest.runs[0]
    found = after_the_backlog["watch"]["scored"]
    assert found["answered"] == after_the_backlog["groups"]["ward"]["messages"]["published"] > 70
    assert found["unmatched"] == found["duplicates"] == 0
    assert {"scored p99", "unanswered"} <= set(tabulate(results).headings)


def test_no_run_against_a_back_end_is_kept_for_a_later_sweep(broker, tmp_path):
    def stop_after_one(headway):
        if headway.finished:
            raise Interrupted

    plan = Plan("s.toml", [Variation(COUNT, [1, 2])], {"duration": 0.2, "watch.0.quiet": 0})
    with BackEnd(broker.port):
        results = Sweep(plan, stop_after_one).run()
    assert results.outcome == "interrupted" and len(results.reports) == 1
    assert not list((tmp_path / "cache").rglob("*.json")) and not results.notices
    with pytest.raises(InputError, match="leave out --workers"):
        Sweep(plan, lambda _: None).run(workers=2)


def test_an_answer_says_so_when_the_watch_was_the_limit():
    run = {"watch": {"scored": {"kept_up": False}}}
    search = Search({}, Row({COUNT: 10}, "done"), Row({COUNT: 20}, "done", runs=[run]), finished=True)
    [said] = conclusions(Results([COUNT], 1, searched_key=COUNT, searches=[search]))
    assert said.endswith("a watch was itself a limit, so the back end may carry more.")


def test_a_payloads_own_keys_may_be_varied_but_no_credentials():
    keys = [f"fleet.ward.payload.{name}" for name in ("hr", "HR", "username")]
    assert Plan("s.toml", [parse_variation(f"{key}=1,2") for key in keys]).keys == keys
    for secret in ("watch.0.password=a,b", 'watch.0={password="a"}', "mqtt.broker=ws://h/p?token=a"):
        with pytest.raises(InputError, match="would show credentials"):
            parse_variation(secret)
