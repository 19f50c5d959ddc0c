import asyncio
import json
import os
import re
import signal
import subprocess
import sys
import threading

import pandas as pd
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


def test_the_keys_of_expectations_and_the_tables_lead_to_the_same_figures():
    report = a2fleet.run("starter", **QUICK)
    key = "groups.ward.latency_ms.total.p99"
    assert report[f"expect.{key}.verdict"] == "pass" and report[f"expect.{key}.value"] == report[key]
    assert report[f"settings.expect.{key}"] == "< 500"
    assert key in report and f"{key}.x" not in report
    groups = pd.DataFrame(report.groups).set_index("group")
    assert groups.loc["ward", "latency_ms.total.p99"] == report[key]
    last = pd.DataFrame(report.history).iloc[-1]
    assert (last.group, last.emulated_s, last.published) == (
        "ward",
        5,
        report["groups.ward.messages.published"],
    )


def test_every_public_name_is_there_and_documented():
    manual = (ROOT / "docs/python.md").read_text("utf-8")
    for name in a2fleet.__all__:
        assert getattr(a2fleet, name).__doc__ and f"`{name}" in manual


def test_the_manuals_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.DOTALL):
        exec(code, names)
    names["test_a_loose_lead_is_noticed"]()
    assert names["report"].passed and (tmp_path / "ward.html").exists()
    assert len(names["settings"]) == 4 and len(names["beats"]) > 20


def test_the_example_runs_as_a_script(tmp_path):
    done = subprocess.run(
        [sys.executable, ROOT / "examples/own_classifier.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and "ecg with the user's classifier" in done.stdout, done.stderr
