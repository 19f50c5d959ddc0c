"""Score the pulse sensor against the ECG of WFDB records that hold both.

    python check_against_ecg.py RECORD...

The reference is the rate of the last eight beats that wfdb's XQRS detector finds in the ECG. It has no labels
to go by, so a moment is scored only where two leads agree on that rate.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import wfdb
from scipy.signal import resample_poly
from wfdb.processing import xqrs_detect

LEADS = ("I", "II", "III", "V")
BEATS = 8
AGREEMENT_BPM = 2.0
DETECTOR_HZ = 250


def heart_rate_bpm(lead, rate_hz, times_s):
    """At each of these times, the rate over the last beats; NaN before there are enough."""
    down = round(rate_hz / DETECTOR_HZ) or 1
    lead = resample_poly(np.nan_to_num(lead), 1, down)
    beats_s = xqrs_detect(lead, rate_hz / down, verbose=False) * down / rate_hz
    rates = 60 * BEATS / (beats_s[BEATS:] - beats_s[:-BEATS])
    return np.r_[np.nan, rates][np.searchsorted(beats_s[BEATS:], times_s)]


def write_table(record_path, table_path):
    """The pleth, with the ECG's rate in a column that is named after the sensor's output."""
    record = wfdb.rdrecord(str(record_path), smooth_frames=False)
    channels = {
        name.upper(): (signal, record.fs * per_frame)
        for name, signal, per_frame in zip(
            record.sig_name, record.e_p_signal, record.samps_per_frame, strict=True
        )
    }
    pleth, pleth_hz = channels["PLETH"]
    times_s = np.arange(len(pleth)) / pleth_hz
    leads = [name for name in channels if name in LEADS][:2]
    first, second = (heart_rate_bpm(*channels[name], times_s) for name in leads)
    reference = np.where(abs(first - second) <= AGREEMENT_BPM, first, np.nan)
    table = np.c_[times_s, pleth, reference]
    np.savetxt(table_path, table, "%.6f", ",", header="time_s,pleth,pulse_rate", comments="")


def score(record_path):
    """What `a2fleet evaluate` makes of one record."""
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "record.csv")
        write_table(record_path, table)
        command = [sys.executable, "-m", "a2fleet", "evaluate", "ppg", "--data", str(table), "--json"]
        return json.loads(subprocess.check_output(command))


if __name__ == "__main__":
    print(
        "| Record | Length | Readings | Scored | Mean absolute error | Mean baseline |\n|---|---|---|---|---|---|"
    )
    for path in sys.argv[1:]:
        result = score(path)
        errors = result["quality"]["outputs"]["pulse_rate"]
        cells = [Path(path).name, f"{result['seconds']:.0f} s", result["outputs"]["pulse_rate"]["count"]]
        cells.append(errors["scored"])
        for key in ("mean_absolute_error", "mean_baseline"):
            cells.append("none" if errors[key] is None else f"{errors[key]:.2f} bpm")
        print("|", " | ".join(map(str, cells)), "|")
