import csv
import io
import json
import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from rich.text import Text
from typer.testing import CliRunner

from emulator.cli.app import app
from emulator.sweep import pool
from emulator.sweep.driver import Interrupted, Sweep
from emulator.sweep.files import as_csv
from emulator.sweep.plan import Plan
from emulator.sweep.search import Bracket
from emulator.sweep.variations import Variation, parse_variation
from emulator.workers.processes import ThreadWorker
from nodes.core.errors import InputError
from tests.running import command

# At 8 kbit/s a byte takes 1 ms, and costs 8 × 3.7 nJ.
SCENARIO = """
duration = "20s"
[fleet.strap]
kind = "traffic"
count = 4
bytes = 20
every = "1s"
link = { model = "per-bit", rate_kbps = 8, loss = 0.2 }
[expect]
"groups.strap.latency_ms.link.max" = "< 37.5"
"""
BYTES = "fleet.strap.bytes"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "s.toml").write_text(SCENARIO)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def threads(folder, monkeypatch):
    """Workers as threads, which start at once, and a journal of this test's own."""
    monkeypatch.setattr(pool, "ProcessWorker", lambda *job: ThreadWorker(*job[:3]))
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: folder / "cache")
    monkeypatch.setattr("signal.signal", lambda *_: None)


def sweep(*arguments):
    return CliRunner().invoke(app, ["sweep", "s.toml", *arguments], catch_exceptions=False)


def test_two_processes_pick_the_best_setting_and_write_three_files(folder):
    reports = [word for kind in ("csv", "json", "html") for word in ("--report", f"r.{kind}")]
    goal = ["--maximize", "groups.strap.power_uw", "--seeds", 3, "--workers", 2]
    done = command("sweep", "s.toml", "--vary", f"{BYTES}=10,30,50,9999", *goal, *reports)
    assert done.returncode == 0 and f"Best: {BYTES}=30," in done.stdout, done.stderr
    found = json.loads((folder / "r.json").read_text())
    lines = list(csv.DictReader(io.StringIO((folder / "r.csv").read_text())))
    assert found["best"] == {BYTES: 30} and "<svg" in (folder / "r.html").read_text()
    assert [(line["outcome"], line["meets"], line["chosen"]) for line in lines] == [
        ("done", "True", "False"),
        ("done", "True", "True"),
        ("done", "False", "False"),
        ("refused", "False", "False"),
    ]
    assert float(lines[1]["groups.strap.power_uw"]) == approx(30 * 8 * 3.7e-3, rel=0.01)
    runs = found["rows"][0]["runs"]
    lost = [run["groups"]["strap"]["messages"]["lost_on_link"] for run in runs]
    assert [run["seed"] for run in runs] == [1, 2, 3] and len({run["digest"] for run in runs}) == 3
    assert float(lines[0]["groups.strap.messages.lost_on_link.sd"]) == approx(statistics.stdev(lost))


def test_the_largest_value_is_found_for_each_setting_of_another_key(threads):
    done = sweep("--largest", f"{BYTES}=1..100", "--vary", "fleet.strap.link.rate_kbps=0.1,8,80")
    assert done.exit_code == 0
    assert "No value of fleet.strap.bytes meets [expect] with fleet.strap.link.rate_kbps=0.1" in done.stdout
    assert "rate_kbps=8 is 37; 38 does not" in done.stdout
    assert "rate_kbps=80 is 100; it is the top of the range" in done.stdout


def test_a_search_skips_values_that_are_not_allowed(threads):
    changes = ["--set", 'fleet.strap.link={model="ble"}', "--set", "fleet.strap.every=170ms"]
    done = sweep("--largest", "fleet.strap.link.interval=10ms..100ms:1ms", *changes)
    assert "is 35ms; 40ms does not" in done.stdout


def test_a_link_that_falls_behind_shows_as_queued(threads):
    done = sweep("--vary", "fleet.strap.link.rate_kbps=0.001,80", "--set", "fleet.strap.every=100ms")
    assert " queued" in done.stdout and "does not keep up" in " ".join(done.stdout.split())


def test_no_setting_that_meets_gives_status_3(threads):
    done = sweep("--vary", f"{BYTES}=40,50")
    assert done.exit_code == 3 and "misses groups.strap.latency_ms.link.max < 37.5" in done.stdout


def test_a_table_with_deviations_fits_80_columns_with_its_words_whole(threads, monkeypatch):
    for name, value in {"FORCE_COLOR": "1", "NO_COLOR": "1", "TERM": "xterm", "COLUMNS": "80"}.items():
        monkeypatch.setenv(name, value)
    varied = ["--vary", "fleet.ward.link.interval=50ms,1s", "--vary", "fleet.ward.sends=features,alerts"]
    done = CliRunner().invoke(app, ["sweep", "starter", *varied, "--seeds", "2", "--duration", "10s"])
    shown = Text.from_ansi(done.stdout).plain
    assert {"interval", "baseline", "features", "FAIL"} <= set(shown.split())
    assert "±" in shown and max(map(len, shown.splitlines())) <= 80


@pytest.mark.parametrize("edited", [False, True])
def test_finished_runs_survive_an_interruption_unless_an_input_changes(threads, folder, edited):
    def stop_after_two(headway):
        if headway.finished >= 2:
            raise Interrupted

    (folder / "parts.toml").write_text('based_on = "default"')
    changes = {"fleet.ward.hardware": "parts.toml", "duration": 2}
    plan = Plan("starter", [Variation("fleet.ward.count", [1, 2, 3, 4])], changes)
    first = Sweep(plan, stop_after_two).run(workers=1)
    assert first.outcome == "interrupted" and len(first.reports) == 2
    if edited:
        (folder / "parts.toml").write_text('based_on = "default"\namplifier_uw = 1')
    second = Sweep(plan, lambda _: None).run(workers=1)
    kept = {report["run"] for report in first.reports} & {report["run"] for report in second.reports}
    assert second.outcome == "done" and len(second.reports) == 4 and len(kept) == (0 if edited else 2)


def test_a_varied_table_is_not_changed_by_a_key_within_it():
    setting = {"fleet.strap.link": {"model": "per-bit"}, "fleet.strap.link.loss": 0.5}
    [scenario] = Plan("s.toml", [Variation("seed", [1])]).scenarios(setting)
    assert scenario.fleet["strap"].link.loss == 0.5 and setting["fleet.strap.link"] == {"model": "per-bit"}


def test_a_formula_stays_text_in_the_csv(threads):
    results = Sweep(Plan("s.toml", [Variation("about", ["=1+1", "<b>"])]), lambda _: None).run(workers=1)
    assert [line["about"] for line in csv.DictReader(io.StringIO(as_csv(results)))] == ["'=1+1", "<b>"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "nothing to sweep"),
        (["--vary", "fleet.strap.byte=1,2"], "did you mean bytes"),
        (["--vary", f"{BYTES}=1,2", "--minimize", "groups.strap.power"], "did you mean power_uw"),
        (["--vary", f"{BYTES}=1,2", "--set", "expect.groups.x.nodes=< 1"], "names nothing"),
        (["--vary", f"{BYTES}=1,2", "--set", f"{BYTES}=3"], "both set and varied"),
        (["--vary", f"{BYTES}=1..500", "--seeds", "100"], "above the limit"),
        (["--vary", "mqtt.password=a,b"], "would show credentials"),
        (["--vary", "fleet.strap.every=1s..2s"], "needs a step"),
        (["--seeds", "2", "--duration", "forever"], "must end"),
        (["--seeds", "2", "--report", "r.xlsx"], ".csv, .json or .html"),
    ],
)
def test_a_mistake_is_named(threads, arguments, message):
    with pytest.raises(InputError, match=message):
        sweep(*arguments)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2.5,1M,true", [1, 2.5, "1M", True]),
        ("1..7:3,20", [1, 4, 7, 20]),
        ("0..0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("500ms..1s:250ms", ["500ms", "750ms", "1s"]),
        ('[1,6],"a,b"', [[1, 6], "a,b"]),
    ],
)
def test_lists_and_ranges(text, values):
    assert list(parse_variation(f"key={text}").values) == values


@given(st.integers(1, 10**6), st.floats(0, 1))
def test_a_search_tries_both_sides_of_the_edge_in_few_steps(count, share):
    bracket, passing, tried = Bracket(count), round(count * share), []
    while not bracket.closed:
        tried.append(bracket.next)
        bracket.learn(bracket.next < passing)
    assert {passing - 1, passing} - {-1, count} <= set(tried) and len(tried) <= 2 * count.bit_length()
