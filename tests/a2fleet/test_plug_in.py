"""The API with a sensor from another package."""

import subprocess
import sys

from tests.conftest import ROOT

STUDY = """
import a2fleet, numpy as np

t_s = np.arange(6000) / 200
wave = np.sin(2 * np.pi * 1.25 * t_s)
np.savetxt("finger.csv", np.c_[t_s, wave], delimiter=",", header="time_s,pleth", comments="")
for signal in (wave, a2fleet.read("finger.csv", kind="ppg")):
    print(round(np.median(a2fleet.stream("ppg", signal, 200).pulse_rate)))
print(a2fleet.evaluate("ppg", "synthetic")["quality.outputs.pulse_rate.scored"] > 0)
"""


def test_its_outputs_are_columns_of_the_readings(tmp_path):
    (tmp_path / "a2fleet_ppg.py").write_bytes((ROOT / "examples/ppg/a2fleet_ppg.py").read_bytes())
    installed = tmp_path / "a2fleet_ppg-0.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: a2fleet-ppg\nVersion: 0\n")
    (installed / "entry_points.txt").write_text("[a2fleet.sensors]\nppg = a2fleet_ppg:Ppg\n")
    done = subprocess.run([sys.executable, "-c", STUDY], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["75", "75", "True"], done.stderr
