"""Sensors are found by entry point, in a fresh interpreter with packages that the test lays out."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from nodes.parts import kinds
from nodes.parts.design_files import load_design
from nodes.signals.recording import ReadOptions
from tests.conftest import ROOT

DOOR = """
from nodes.parts.design import Design
from nodes.parts.sensor import Event, Sensor

class DoorDesign(Design):
    modes = extractor_count = delay_samples = converter = decide = front_end = property(lambda self: 0)

class Door(Sensor):
    sends = ("features", "alerts")
    events = {"slam": Event("a slam", once=True)}
    design_type = DoorDesign
    open_source = test_banks = None

    def default_design(self):
        return DoorDesign(kind=self.kind, name="own", rate_hz=1, classes=("a", "b"), labels={"a": "a"})
"""
PRELUDE = """
import json, sys
from emulator.scenario.model import Scenario
from nodes.core.errors import InputError
from nodes.core.schema import validate
from nodes.parts import kinds
from nodes.parts.design_files import load_design

def check(kind, event="interference", **keys):
    fleet = {"g": {"kind": kind, "count": 1, **keys}}
    try:
        validate(Scenario, {"fleet": fleet, "timeline": [{"at": 1, "group": "g", "event": event}]}, "s.toml")
    except InputError as error:
        return str(error)
"""


def install(folder, package, **points):
    info = folder / f"{package}-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
    lines = [f"{name} = {target}" for name, target in points.items()]
    (info / "entry_points.txt").write_text("\n".join(["[a2fleet.sensors]", *lines]))


def ask(folder, expression):
    done = subprocess.run(
        [sys.executable, "-c", f"{PRELUDE}\nprint(json.dumps({expression}))"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture
def site(tmp_path):
    (tmp_path / "door.py").write_text(DOOR)
    (tmp_path / "broken.py").write_text("import a_missing_library")
    install(tmp_path, "doors", door="door:Door", twice="door:Door", ecg="broken:Sensor")
    install(tmp_path, "faulty", broken="broken:Sensor", odd="door:DoorDesign", twice="door:Door")
    return tmp_path


def test_listing_and_checking_import_neither_numba_nor_plug_ins(site):
    checks = "[check('ecg', 'lead-off'), check('inertial'), check('radar', 'fall')]"
    listed, errors, modules = ask(site, f"[kinds.kinds(), {checks}, list(sys.modules)]")
    assert listed[:3] == ["ecg", "inertial", "radar"] and {"door", "broken"} < set(listed)
    assert errors == [None] * 3
    assert not {"numba", "scipy", "door", "broken"} & set(modules)


def test_a_plug_in_has_its_own_events_choices_and_default_design(site):
    checks = "check('door', 'slam'), check('ecg', 'slam'), check('door', sends='samples'), check('door', 'x')"
    assert ask(site, f"[{checks}, load_design('door').kind]") == [
        None,
        "s.toml: timeline.0: slam is for door, but g is ecg",
        "s.toml: fleet.g: a door cannot send samples; choose features or alerts",
        "s.toml: timeline.0.event = \"x\" should be 'slam', 'interference', 'out-of-range', 'gateway-down', "
        "'duplicates', 'late', 'out-of-order', 'wrong-clock', 'reconnect-storm' or 'vanish'",
        "door",
    ]


def test_a_plug_in_that_cannot_be_used_is_named(site):
    broken, odd, twice = ask(site, "[check('broken'), check('odd'), check('twice')]")
    assert "the sensor broken of the package faulty" in broken and "a_missing_library" in broken
    assert "door:DoorDesign" in odd and "not a Sensor" in odd
    assert "doors and faulty" in twice


def test_a_checkout_with_stale_metadata_finds_the_built_in_sensors(tmp_path):
    install(tmp_path, "a2fleet")
    assert ask(tmp_path, "kinds.built_in_kinds()") == ["ecg", "inertial", "radar"]


@pytest.mark.parametrize("points", [{}, {"ecg": "nodes.ecg.sensor:EcgSensor"}])
def test_an_installed_copy_goes_by_its_metadata(tmp_path, points):
    shutil.copytree(ROOT / "nodes", tmp_path / "nodes", ignore=shutil.ignore_patterns("__pycache__"))
    install(tmp_path, "a2fleet", **points)
    error = ask(tmp_path, "check('ecg')")
    assert error is None if points else "install a2fleet again" in error


@pytest.mark.parametrize(
    ("kind", "headings"), [("ecg", "time_s,ecg_mv"), ("inertial", "time_s,acc_x_g,acc_y_g,acc_z_g")]
)
def test_a_file_is_read_at_the_default_designs_rate(tmp_path, kind, headings):
    time_s = np.arange(2000) / 200
    columns = [time_s, *[0.6 + 0.1 * np.sin(time_s)] * headings.count(",")]
    np.savetxt(tmp_path / "a.csv", np.transpose(columns), delimiter=",", header=headings, comments="")
    recording = kinds.sensor(kind).read(tmp_path / "a.csv", ReadOptions())
    assert recording.rate_hz == load_design(kind).rate_hz
    assert recording.signal[round(5 * recording.rate_hz), 0] == pytest.approx(0.6 + 0.1 * np.sin(5), abs=0.01)


def test_a_radar_recording_keeps_its_doppler_shift(tmp_path):
    from scipy.io import wavfile

    turn = 2 * np.pi * 40 * np.arange(8000) / 4000
    wavfile.write(tmp_path / "a.wav", 4000, np.transpose([np.cos(turn), np.sin(turn)]).astype(np.float32))
    for rate_hz in (None, 1000):
        recording = kinds.sensor("radar").read(tmp_path / "a.wav", ReadOptions(), rate_hz)
        spectrum = np.abs(np.fft.fft(recording.signal @ [1, 1j]))
        assert recording.rate_hz == (rate_hz or load_design("radar").rate_hz)
        assert spectrum.argmax() / recording.duration_s == pytest.approx(40, abs=1)
