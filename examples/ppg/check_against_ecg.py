"""Score the pulse sensor against the ECG of WFDB records that hold both.

    python check_against_ecg.py RECORD...

The reference is the rate of the last eight beats that wfdb's XQRS detector finds in the ECG. It has no labels
to go by, so a moment is scored only where two leads agree on that rate.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import wfdb
from scipy.signal import resample_poly
from wfdb.processing import xqrs_detect

import a2fleet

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


def score(records):
    """The errors that `a2fleet.evaluate` finds in each record, and last in all of them together."""
    with tempfile.TemporaryDirectory() as folder:
        tables = [Path(folder, f"{number}.csv") for number in range(len(records))]
        for record, table in zip(records, tables, strict=True):
            write_table(record, table)
        results = [a2fleet.evaluate("ppg", data) for data in [*tables, folder]]
    return [
        result["quality"]["outputs"]["pulse_rate"] | {"readings": result["outputs"]["pulse_rate"]["count"]}
        for result in results
    ]


if __name__ == "__main__":
    print("| Record | Readings | Scored | Mean absolute error | Mean baseline |\n|---|---|---|---|---|")
    names = [Path(record).name for record in sys.argv[1:]]
    for name, errors in zip([*names, "All"], score(sys.argv[1:]), strict=True):
        cells = [name, str(errors["readings"]), str(errors["scored"])]
        for key in ("mean_absolute_error", "mean_baseline"):
            cells.append("none" if errors[key] is None else f"{errors[key]:.2f} bpm")
        print("|", " | ".join(cells), "|")
