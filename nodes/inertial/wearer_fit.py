"""Fits the synthetic wearer's constants to HAPT's training subjects.

python -m nodes.inertial.wearer_fit data/hapt
"""

import json
import re
import sys
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import butter, hilbert, periodogram, sosfiltfilt
from scipy.stats import iqr

from nodes.core.files import write_atomically
from nodes.inertial.datasets import read_inertials
from nodes.inertial.har import RATE_HZ
from nodes.inertial.synthetic import CONSTANTS, GAITS
from nodes.signals.recording import ACTIVITIES, ReadOptions, Recording

HARMONICS = 14
TRAITS = 10
BAND_EDGES_HZ = (0.2, 0.5, 1, 2, 4, 7, 11, 16, 25)
_PIECE = 128
_TRIM = 25
"""Samples left off each end of a span, where the activity is still starting or stopping."""

Values = dict[str, np.ndarray]


def fit(recordings: list[Recording]) -> dict[str, Any]:
    """The content of `wearer.json`, from labelled recordings of numbered subjects."""
    subjects = sorted({recording.subject for recording in recordings}, key=int)
    spans: dict[str, dict[str, list[np.ndarray]]] = {name: {s: [] for s in subjects} for name in ACTIVITIES}
    for recording in recordings:
        for start, end, label in recording.activities or ():
            if end - start >= 5 * RATE_HZ:
                spans[label][recording.subject].append(
                    recording.signal[start + _TRIM : end - _TRIM].astype(float)
                )
    fits = {name: _fit_activity(name, list(spans[name].values())) for name in ACTIVITIES}
    traits = _traits([personal for personal, _ in fits.values()])
    return {
        "format": 1,
        "source": "HAPT (Reyes-Ortiz and others, 2015), whose terms prohibit commercial use",
        "subjects": [int(subject) for subject in subjects],
        "traits": TRAITS,
        "band_edges_hz": BAND_EDGES_HZ,
        "personal": {
            name: {key: np.tensordot(traits, values, 1) / len(subjects) for key, values in personal.items()}
            for name, (personal, _) in fits.items()
        },
        "common": {name: common for name, (_, common) in fits.items()},
    }


def _traits(activities: list[Values]) -> np.ndarray:
    """[1 + trait, subject]: ones, then the principal components of how the subjects differ, of variance 1."""
    blocks = []
    for personal in activities:
        for key, values in personal.items():
            # Strong harmonics count for more than weak ones; each quantity counts the same in all.
            weight = np.exp(values.mean(axis=0) / 2) if key == "log_harmonic_peak" else 1
            deviations = ((values - values.mean(axis=0)) * weight).reshape(len(values), -1)
            blocks.append(deviations / np.linalg.norm(deviations))
    scores = np.linalg.svd(np.hstack(blocks), full_matrices=False)[0].T[:TRAITS]
    return np.vstack([np.ones(scores.shape[1]), scores * np.sign(scores[:, :1]) * np.sqrt(scores.shape[1])])


def _fit_activity(name: str, subjects: list[list[np.ndarray]]) -> tuple[Values, Values]:
    """The quantities that each subject has a value of, and those that all share."""
    gravity = np.array([np.concatenate(spans)[:, :3].mean(axis=0) for spans in subjects])
    personal: Values = {}
    common: Values = {}
    sways = subjects
    if name in GAITS:
        personal, common, sways = _fit_gait(subjects)
    pieces = [
        np.concatenate([span[: len(span) // _PIECE * _PIECE].reshape(-1, _PIECE, 6) for span in spans])
        for spans in sways
    ]
    hertz, density = periodogram(np.concatenate(pieces), RATE_HZ, "hann", nfft=4 * _PIECE, axis=1)
    bands = [(low <= hertz) & (hertz < high) for low, high in pairwise(BAND_EDGES_HZ)]
    shape = np.median(np.sqrt([density[:, band].sum(axis=1) for band in bands]), axis=1).T
    personal["gravity_g"] = gravity
    personal["log_sway_rms"] = np.log([np.median(own.std(axis=1), axis=0) for own in pieces])
    common["gravity_size_g"] = np.linalg.norm(gravity, axis=1).mean()
    common["sway_by_band"] = shape / np.linalg.norm(shape, axis=1, keepdims=True)
    return personal, common


def _fit_gait(subjects: list[list[np.ndarray]]) -> tuple[Values, Values, list[list[np.ndarray]]]:
    """As `_fit_activity`, and then the sway that is left of each span without its strides."""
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
    directions = np.exp(1j * np.angle([own.mean(axis=0) for own in aligned])).mean(axis=0)
    personal = {
        "log_stride_hz": np.log([np.median([hertz for hertz, _, _ in own]) for own in fits]),
        "log_harmonic_peak": np.log([np.sqrt((abs(own) ** 2).mean(axis=0)) for own in aligned]),
    }
    phases = {"phase": np.angle(directions), "phase_spread": np.sqrt(-2 * np.log(abs(directions)))}
    return (
        personal,
        phases | {"turning_rad_s": _fit_turning(subjects)},
        [[rest for _, _, rest in own] for own in fits],
    )


def _fit_turning(subjects: list[list[np.ndarray]]) -> np.ndarray:
    """The median and the spread of the mean turning about the vertical. HAPT's stairs wind one way."""
    spans = (span[: len(span) // _PIECE * _PIECE] for spans in subjects for span in spans)
    means = np.concatenate(list(spans)).reshape(-1, _PIECE, 6).mean(axis=1)
    turning = (means[:, :3] * means[:, 3:]).sum(axis=1) / np.linalg.norm(means[:, :3], axis=1)
    return np.array([np.median(turning), iqr(turning, scale="normal")])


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
    """To three decimals, with a row of numbers on each line."""
    exact = json.dumps(constants, default=np.ndarray.tolist)
    text = json.dumps(json.loads(exact, parse_float=lambda number: round(float(number), 3)), indent=2)
    return re.sub(r"\[\n[-+\de.,\s]+\]", lambda row: json.dumps(json.loads(row[0])), text) + "\n"


if __name__ == "__main__":
    training = read_inertials(sys.argv[1], Path(), ReadOptions(), RATE_HZ, "train")
    write_atomically(CONSTANTS, as_json(fit(training)))
