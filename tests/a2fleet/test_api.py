import asyncio
import json
import os
import re
import signal
import threading

import psutil
import pytest

import a2fleet
from tests.conftest import ROOT
from tests.running import alive, lines_of

QUICK = {"speed": "max", "broker": "none", "duration": "5s"}


def test_a_run_gives_the_report_that_it_saves_and_the_messages_that_it_records(tmp_path):
    scenario = a2fleet.load("starter", {"fleet.ward.count": 3, "expect.groups.ward.power_uw": "< 1"})
    report = a2fleet.run(scenario, **QUICK, seed=7, record=tmp_path / "r.jsonl")
    report.save(tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text()) == report.to_dict()
    assert (report["seed"], report["emulated_s"], report["groups.ward.nodes"]) == (7, 5, 3)
    assert len(lines_of(tmp_path / "r.jsonl")) == report["groups.ward.messages.received"] > 0
    assert not report.passed and scenario.seed == 1
    with pytest.raises(KeyError, match="did you mean ward"):
        report["groups.wart.power_uw"]


def test_it_works_inside_a_running_event_loop_as_in_a_notebook():
    async def cell():
        return a2fleet.run("starter", **QUICK)

    report = asyncio.run(cell())
    assert report.passed and "Pass: 2 of 2" in report._repr_html_()


@pytest.mark.parametrize(
    ("changes", "keywords", "message"),
    [
        ({}, {"speed": "fast"}, "speed"),
        ({"fleet.ward.source": "nowhere/"}, {}, "nowhere"),
        ({"expect.groups.ward.power": "< 1"}, {}, "names nothing"),
    ],
)
def test_wrong_input_raises(changes, keywords, message):
    with pytest.raises(a2fleet.InputError, match=message):
        a2fleet.run(a2fleet.load("starter", changes), **QUICK | keywords)


def test_ctrl_c_ends_the_runs_processes():
    before = set(psutil.Process().children())
    # A shell starts a background job with Ctrl-C ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        a2fleet.run("starter", duration="forever")
    assert not alive(set(psutil.Process().children()) - before)


def test_the_manuals_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    [code] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/studies.md").read_text("utf-8"), re.DOTALL)
    exec(code, names := {})
    assert names["report"].passed and (tmp_path / "ward.html").exists()
