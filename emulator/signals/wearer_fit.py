"""Fits the synthetic wearer's constants to HAPT's training subjects.

python -m emulator.signals.wearer_fit data/hapt
"""

import json
import re
import sys
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import butter, hilbert, periodogram, sosfiltfilt

from emulator.files import write_atomically
from emulator.signals.har import RATE_HZ
from emulator.signals.inertial import read_inertials
from emulator.signals.recording import ACTIVITIES, ReadOptions, Recording
from emulator.signals.synthetic_inertial import CONSTANTS, GAITS

HARMONICS = 14
BAND_EDGES_HZ = (0.2, 0.5, 1, 2, 4, 7, 11, 16, 25)
_TRIM = 25
"""Samples left off each end of a span, where the activity is still starting or stopping."""


def fit(recordings: list[Recording]) -> dict[str, Any]:
    subjects = sorted({recording.subject for recording in recordings}, key=int)
    spans: dict[str, dict[str, list[np.ndarray]]] = {name: {s: [] for s in subjects} for name in ACTIVITIES}
    for recording in recordings:
        for start, end, label in recording.activities or ():
            if end - start >= 5 * RATE_HZ:
                spans[label][recording.subject].append(
                    recording.signal[start + _TRIM : end - _TRIM].astype(float)
                )
    gravity = {
        name: np.array([np.concatenate(own)[:, :3].mean(axis=0) for own in spans[name].values()])
        for name in ACTIVITIES
    }
    # How the phone sits on the belt shows in all upright activities alike.
    mounting = np.mean([gravity[name] - gravity[name].mean(axis=0) for name in (*GAITS, "standing")], axis=0)
    activities = {}
    for name in ACTIVITIES:
        own = gravity[name] - (mounting if name != "lying" else 0)
        activities[name] = {
            "gravity_g": np.median(gravity[name], axis=0),
            "gravity_spread_g": _spread(own),
            "gravity_size_g": np.linalg.norm(gravity[name], axis=1).mean(),
            **(_fit_gait if name in GAITS else _fit_rest)(list(spans[name].values())),
        }
    return {
        "format": 1,
        "source": "HAPT (Reyes-Ortiz and others, 2015), whose terms prohibit commercial use",
        "subjects": [int(subject) for subject in subjects],
        "band_edges_hz": BAND_EDGES_HZ,
        "mounting_spread_g": _spread(mounting),
        "activities": activities,
    }


def _spread(values: np.ndarray) -> np.ndarray:
    """A standard deviation along the first axis, from the quartiles, so that one odd subject does not set it."""
    low, high = np.percentile(values, [25, 75], axis=0)
    return (high - low) / 1.349


def _fit_rest(subjects: list[list[np.ndarray]]) -> dict[str, Any]:
    return _fit_sway([span for spans in subjects for span in spans])


def _fit_sway(spans: list[np.ndarray]) -> dict[str, Any]:
    """The rms of each channel in each band, for the median piece of 2.56 s."""
    pieces = np.concatenate([span[: len(span) // 128 * 128].reshape(-1, 128, 6) for span in spans])
    hertz, density = periodogram(pieces, RATE_HZ, "hann", nfft=512, axis=1)
    bands = [(low <= hertz) & (hertz < high) for low, high in pairwise(BAND_EDGES_HZ)]
    rms = np.sqrt(np.stack([density[:, band].sum(axis=1) * hertz[1] for band in bands], axis=2))
    # The bands' medians add up to less than the median piece has in all.
    shape = np.median(rms, axis=0)
    shape *= (np.median(pieces.std(axis=1), axis=0) / np.linalg.norm(shape, axis=1))[:, None]
    return {"sway_rms": shape, "sway_log_spread": _spread(np.log(rms).mean(axis=(1, 2)))}


def _fit_gait(subjects: list[list[np.ndarray]]) -> dict[str, Any]:
    fits = [[_fit_strides(span) for span in spans] for spans in subjects]
    # Either foot may have been taken as the first; taking the other flips the odd harmonics.
    flip = (-1) ** np.arange(1, HARMONICS + 1)
    common = fits[0][0][1]
    for _ in range(5):
        aligned = [
            np.array([c * flip if np.vdot(common[:, ::2], c[:, ::2]).real < 0 else c for _, c, _ in own])
            for own in fits
        ]
        common = np.concatenate(aligned).mean(axis=0)
    log_peaks = np.log([np.sqrt((abs(own) ** 2).mean(axis=0)) for own in aligned])
    deviations = log_peaks - log_peaks.mean(axis=0)
    vigour = deviations.mean(axis=(1, 2))
    directions = np.exp(1j * np.angle([own.mean(axis=0) for own in aligned])).mean(axis=0)
    strides_hz = [np.median([hertz for hertz, _, _ in own]) for own in fits]
    return {
        "stride_hz": np.median(strides_hz),
        "stride_log_spread": _spread(np.log(strides_hz)),
        "vigour_log_spread": _spread(vigour),
        "harmonic_peak": np.exp(log_peaks.mean(axis=0)),
        "harmonic_log_spread": _spread(deviations - vigour[:, None, None]),
        "harmonic_phase": np.angle(directions),
        "harmonic_phase_spread": np.sqrt(-2 * np.log(abs(directions))),
        **_fit_sway([rest for own in fits for _, _, rest in own]),
    }


def _fit_strides(span: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The stride's frequency, its complex harmonics [channel, harmonic], and what they leave unexplained."""
    span = span - span.mean(axis=0)
    hertz, density = periodogram(span[:, 0], RATE_HZ, "hann", nfft=4096)
    step_hz = hertz[np.argmax(density * (hertz > 1.1) * (hertz < 2.6))]
    steps = sosfiltfilt(
        butter(2, [0.75 * step_hz, 1.25 * step_hz], "band", fs=RATE_HZ, output="sos"), span[:, 0]
    )
    angles = np.unwrap(np.angle(hilbert(steps)))[:, None] / 2 * np.arange(1, HARMONICS + 1)
    basis = np.hstack([np.cos(angles), -np.sin(angles)])
    weights = np.linalg.lstsq(basis, span)[0]
    return step_hz / 2, (weights[:HARMONICS] + 1j * weights[HARMONICS:]).T, span - basis @ weights


def as_json(constants: dict[str, Any]) -> str:
    """To three significant digits, with a row of numbers on each line."""
    exact = json.dumps(constants, default=np.ndarray.tolist)
    text = json.dumps(json.loads(exact, parse_float=lambda number: float(f"{float(number):.3g}")), indent=2)
    return re.sub(r"\[\n[-+\de.,\s]+\]", lambda row: json.dumps(json.loads(row[0])), text) + "\n"


if __name__ == "__main__":
    training = read_inertials(sys.argv[1], Path(), ReadOptions(), RATE_HZ, "train")
    write_atomically(CONSTANTS, as_json(fit(training)))
