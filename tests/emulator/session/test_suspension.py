"""A run that is not running, as against one that has stalled."""

import contextlib
import json
import re
import subprocess
import time

import numpy as np
import psutil
import pytest
from pytest import approx

from aggregator import pace
from emulator.gateway.clock import Clock
from tests.running import A2FLEET, balanced, finished, lines_of, run, scenario, started, traffic

PAUSE_S = 2.5
SCENARIO = """duration = "2s"
[fleet.a]
kind = "traffic"
count = 40
bytes = 20
every = "100ms"
link = { model = "per-bit" }
"""


@contextlib.contextmanager
def stopped(processes):
    for process in processes:
        process.suspend()
    try:
        yield
    finally:
        for process in reversed(processes):
            process.resume()


@pytest.mark.parametrize(
    ("whole", "options"),
    [(True, ["--workers", "2"]), (False, []), (False, ["--broker", "none"])],
    ids=["every-process", "as-by-ctrl-z", "one-process"],
)
def test_a_suspended_run_goes_on_from_where_it_was(tmp_path, whole, options):
    (tmp_path / "s.toml").write_text(SCENARIO)
    files = ["--report", "r.json", "--record", "r.jsonl", "--metrics-port", "0"]
    arguments = [*A2FLEET, "run", "s.toml", *files, *options]
    with psutil.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "metrics at" in line)
        time.sleep(0.5)
        with stopped([process, *(process.children(recursive=True) if whole else ())]):
            time.sleep(PAUSE_S)
        assert process.wait(60) == 0
    report = json.loads((tmp_path / "r.json").read_text())
    assert balanced(report)["missing"] == 0
    (said_s,) = re.findall(r"suspended for ([\d.]+) s", " ".join(report["notices"]))
    assert float(said_s) >= PAUSE_S > 2 * report["clock"]["lag_p99_ms"] / 1e3
    assert report["groups"]["a"]["latency_ms"]["total"]["max"] / 1e3 < PAUSE_S / 2
    # No burst: the later messages fall due later, by the pause.
    shifts_s = [line["due"] - line["t"] for line in lines_of(tmp_path / "r.jsonl")]
    assert max(shifts_s) - min(shifts_s) == approx(float(said_s), abs=1)


def test_a_worker_that_is_frozen_alone_is_late():
    before = set(psutil.Process().children())
    with started(scenario({"a": traffic(40)}, speed=1, duration=2, workers=2)) as session:
        with stopped([(set(psutil.Process().children()) - before).pop()]):
            time.sleep(1.5)
        report = finished(session)
    assert report["clock"]["lag_p99_ms"] > 1200 and not report["clock"]["kept_real_time"]
    assert balanced(report)["missing"] == 0 and not report["notices"]


def test_a_sleep_of_ten_minutes_is_left_out(monkeypatch):
    counter = pace._counter
    with started(scenario({"a": traffic()}, speed=1, duration=2)) as session:
        monkeypatch.setattr(pace, "_counter", lambda: counter() + 600)
        report = finished(session)
    monkeypatch.undo()
    assert "suspended for 600." in report["notices"][0]
    assert report["clock"]["lag_p99_ms"] < 10_000 and report["wall_s"] < 100


@pytest.mark.parametrize("step_s", [600, -600])
def test_workers_that_start_after_the_systems_clock_was_set_keep_to_the_sessions(monkeypatch, step_s):
    real = time.time
    monkeypatch.setattr(time, "time", lambda: real() - step_s)
    report = run({"a": traffic(40)}, speed=1, duration=0.5, workers=2)
    assert report["groups"]["a"]["latency_ms"]["mqtt"]["max"] < 10_000 and report["wall_s"] < 100


def test_setting_the_systems_clock_under_a_run_is_only_mentioned(monkeypatch):
    real = time.time
    with started(scenario({"a": traffic()}, speed=1, duration=1.5)) as session:
        monkeypatch.setattr(time, "time", lambda: real() + 600)
        report = finished(session)
    assert "set forward by 600.0 s" in report["notices"][0] and report["clock"]["lag_p99_ms"] < 10_000


def test_a_clock_keeps_the_lag_from_before_and_after_a_suspension(monkeypatch):
    monkeypatch.setattr(pace, "now", lambda: 1000.5)
    clock = Clock(1000.0, 1.0)
    assert clock.emulated_us() == 0.5e6
    monkeypatch.setattr(pace, "now", lambda: 1605.5)
    assert clock.emulated_us() == 0.5e6
    clock.resume([pace.Span(1002.5, 1602.5)])
    assert clock.emulated_us() == 5.5e6
    due = clock.wall(np.array([1e6, 3e6]))
    clock.to_unix(due)
    assert due.tolist() == [1001, 1603]


def test_only_the_part_of_a_wait_inside_a_suspension_is_discounted(monkeypatch):
    monkeypatch.setattr(pace._watch, "look", lambda since: [pace.Span(100, 700)])
    due = np.array([98.0, 400.0, 701.0])
    latencies_s = 703 - due[None]
    pace.discount(latencies_s, due, 703)
    assert latencies_s.tolist() == [[5, 3, 2]]
