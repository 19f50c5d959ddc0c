"""Sensors of other packages, found by entry point in every process of a run."""

import json
import subprocess
import sys
import urllib.request

import pytest
from pytest import approx

from aggregator.metrics import MetricsServer
from emulator.reports.page import run_page
from tests.conftest import ROOT
from tests.running import (
    A2FLEET,
    balanced,
    command,
    error_of,
    finished,
    lines_of,
    run,
    scenario,
    started,
    until,
)

PULSES = {"kind": "ppg", "count": 24, "link": {"per_gateway": 4}}
THERMOMETERS = {"kind": "thermometer", "count": 4}


@pytest.fixture(autouse=True)
def _sensors(install):
    install("pulse", ppg="a2fleet_ppg:Ppg")
    install("warmth", thermometer="thermometers:Thermometer")


def measured(report):
    return {name: (group["outputs"], group["quality"]) for name, group in report["groups"].items()}


def test_neither_workers_nor_blocks_change_a_result():
    fleet = {"features": PULSES, "samples": PULSES | {"sends": "samples", "sample_rate": 120}}
    timeline = [{"at": 20, "event": "lead-off", "group": name, "share": 0.5, "duration": 3} for name in fleet]
    one = run(fleet, duration=60, timeline=timeline, workers=1, block=0.37)
    two = run(fleet, duration=60, timeline=timeline, workers=2, block=7)
    assert one["digest"] == two["digest"]
    assert measured(one) == measured(two)
    for group in two["groups"].values():
        errors = group["quality"]["outputs"]["pulse_rate"]
        assert errors["scored"] > 1200 and errors["mean_absolute_error"] < 2 < 5 < errors["mean_baseline"]
        # Readings on the link at the end have not arrived, and those in a frame that an event cuts are not scored.
        assert errors["scored"] == approx(group["outputs"]["pulse_rate"]["count"], rel=0.02)


@pytest.mark.parametrize(
    ("payload", "link"), [("json", "ble"), ("senml", "per-bit"), ("packed", "advertising"), ("batch", "ble")]
)
def test_every_chain_decides(payload, link):
    chains = ("samples", "features", "decisions", "alerts")
    fleet = {sends: THERMOMETERS | {"sends": sends, "link": {"model": link}} for sends in chains}
    report = run(fleet, mqtt={"payload": payload}, duration=600)
    assert balanced(report)["missing"] == 0 and not any(report["rejected"].values())
    for sends, group in report["groups"].items():
        # A second that spans a change of label is the only kind that can be wrong.
        assert group["quality"]["accuracy"] > 0.96
        assert group["quality"]["outputs"]["temperature"]["mean_absolute_error"] == approx(0.5, abs=0.05)
        assert group["energy_uj"]["thermistor"] == approx(3 * 600)
        mean = group["outputs"]["temperature"]["mean"]
        assert mean == (approx(37, abs=0.05) if sends in ("samples", "features") else None)


def test_a_summary_has_the_latest_outputs_and_class(tmp_path):
    fleet = {"ward": THERMOMETERS | {"sends": "summary", "every": "2s"}}
    timeline = [{"at": 70, "event": "lead-off", "group": "ward"}]
    report = run(fleet, duration=90, timeline=timeline, record=tmp_path / "r.jsonl")
    lines = [line for line in lines_of(tmp_path / "r.jsonl") if line["node"] == 0]
    told = [(line["summary"]["temperature"], line["summary"]["decision"]) for line in lines]
    assert {(36.5, "well"), (38.5, "fever")} <= set(told[1:35]) and (None, None) not in told[1:35]
    assert set(told[37:]) == {(None, None)}
    group = report["groups"]["ward"]
    assert group["outputs"]["temperature"]["max"] == 38.5
    assert group["quality"]["outputs"]["temperature"]["mean_absolute_error"] == approx(0.5, abs=0.05)


def test_a_sensor_without_classes_says_that_it_cannot_send_decisions():
    error = error_of(scenario({"ward": PULSES | {"sends": "alerts"}}), "refused")
    assert "ppg measures pulse_rate and has no classes, so it cannot send alerts" in error


def test_values_reach_the_record_the_page_and_the_metrics(tmp_path):
    report = run({"ward": PULSES}, duration=30, record=tmp_path / "r.jsonl")
    rates = [30 + line["features"][0] / 4 for line in lines_of(tmp_path / "r.jsonl")]
    assert [line["outputs"][0]["pulse_rate"] for line in lines_of(tmp_path / "r.jsonl")] == rates
    mean = approx(sum(rates) / len(rates))
    expected = {"unit": "bpm", "count": len(rates), "mean": mean, "min": min(rates), "max": max(rates)}
    assert report["groups"]["ward"]["outputs"] == {"pulse_rate": expected}

    with started(scenario({"ward": PULSES}, duration=30), wait=False) as session:
        finished(session)
    assert f"<td>{max(rates):.4g} bpm</td>" in run_page(session.latest)
    server = MetricsServer(lambda: session.latest, "127.0.0.1", 0)
    metrics = urllib.request.urlopen(server.url).read().decode()
    server.close()
    assert (
        f'a2fleet_output{{group="ward",output="pulse_rate",statistic="max",unit="bpm"}} {max(rates)}'
        in metrics
    )
    assert 'a2fleet_output_error{group="ward"' in metrics


def test_a_cluster_and_a_lone_aggregator_find_it(mosquitto, tmp_path):
    distributed = pytest.importorskip("distributed")
    broker = mosquitto()
    fleet = {"ward": PULSES | {"sends": "samples"}}
    settings = scenario(fleet, broker.url, {"qos": 1}, duration=30, speed=15)
    lone = [*A2FLEET, "aggregate", "--broker", broker.url, "--metrics-port", "0", "--report", "lone.json"]
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with subprocess.Popen(lone, cwd=tmp_path, stdout=subprocess.DEVNULL) as aggregator:
        try:
            with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
                until(lambda: "New client" in broker.log.read_text())
                with started(settings, cluster=cluster.scheduler_address, aggregate=False) as session:
                    finished(session)
            assert aggregator.wait(60) == 0
        finally:
            aggregator.kill()
    report = json.loads((tmp_path / "lone.json").read_text())
    local = run(fleet, duration=30)
    assert report["digest"] == local["digest"]
    assert measured(report) == measured(local)


def test_a_broken_plug_in_is_named_and_spoils_no_other_run(install, tmp_path):
    site = install("broken", absent="no_such_module:Sensor", plain="json:loads", twice="a2fleet_ppg:Ppg")
    install("rival", twice="thermometers:Thermometer")
    causes = {
        "absent": "broken (no_such_module:Sensor) cannot be loaded: ModuleNotFoundError",
        "plain": "it is not a Sensor",
        "twice": "broken and rival each offer a sensor twice",
    }
    for kind, cause in causes.items():
        done = command("evaluate", kind, "--data", "synthetic", cwd=site)
        assert (
            done.returncode == 2 and cause in " ".join(done.stderr.split()) and "Traceback" not in done.stderr
        )
    assert balanced(run({"ward": THERMOMETERS}))["received"] > 30
    listed = " ".join(command("list").stdout.split())
    assert "absent Not usable" in listed and " ppg " in listed


SENSOR = """
import numpy as np
from nodes.sensors.step import Sensor
from gadget import helpers

class Gadget(Sensor):
    rate_hz = 1
    channels = {"x": Sensor.Channel("", 1)}
    outputs = {"y": Sensor.Output("", 0, 100, 1)}

    @staticmethod
    def step(state, sample, out):
        out.y = helpers.scaled(sample.x)
        return True

    def synthetic(self, random):
        return Sensor.Signal({"x": np.ones(3)})
"""
HELPERS = """
from numba import njit
from gadget.constants import GAINS

@njit(cache=True)
def scaled(x):
    return x * GAINS[0]
"""
FEED = """
import numpy as np
from gadget.sensor import Gadget
from nodes.core.jit import when_compiling
from nodes.core.chance import node_keys
from nodes.parts.converter import Spans

keys = node_keys(1, "", range(1))
compiled = []
with when_compiling(lambda: compiled.append(True)):
    nodes = Gadget().default_design().converter(keys, None)
print(nodes.feed(np.ones((1, 1), "f4"), Spans(*np.array([[0], [0], [1]]))).codes[0, 0], bool(compiled))
"""


def test_a_change_in_any_of_its_files_compiles_it_again(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("A2FLEET_CACHE", str(tmp_path / "cache"))
    package = tmp_path / "gadget"
    package.mkdir()

    def after(**files):
        for name, text in files.items():
            (package / f"{name}.py").write_text(text)
        return subprocess.check_output([sys.executable, "-B", "-c", FEED], cwd=tmp_path, text=True).strip()

    constants = "import numpy\nGAINS = numpy.array([2.0])"
    assert after(sensor=SENSOR, helpers=HELPERS, constants=constants) == "2 True"
    assert after() == "2 False"
    assert after(constants=constants.replace("2.0", "3.0")) == "3 True"


def test_the_pulse_rate_agrees_with_the_ecg(data):
    import check_against_ecg

    records = [data / "formats/wfdb" / name for name in ("a103l", "v102s", "mixedsignals")]
    for record, errors in zip(records, check_against_ecg.score(records), strict=False):
        assert errors["scored"] > 200 and errors["mean_absolute_error"] < 2, record.name


def test_it_plays_a_record_as_it_is(data):
    ward = PULSES | {"source": str(data / "formats/wfdb/mixedsignals")}
    group = run({"ward": ward}, duration=60)["groups"]["ward"]
    # Its ECG has 104 beats a minute.
    assert group["outputs"]["pulse_rate"]["mean"] == approx(104, abs=2) and group["quality"] is None


def test_the_example_is_short_and_stands_alone():
    lines = (ROOT / "examples/ppg/a2fleet_ppg.py").read_text().splitlines()
    imported = {line.split()[1] for line in lines if line.lstrip().startswith(("import ", "from "))}
    assert len(lines) < 150 and imported == {"a2fleet", "numba", "numpy"}
