"""The ten features of an event: the paper's set, and ours.

The paper's (Alimisis and others, 2024, Table 1) take x as the effective acceleration and f as the
Gaussian-weighted mean Doppler, in m/s, over the whole event. Its shape factor, max over skewness, is
unbounded, so the usual one stands in: RMS over mean magnitude.

Events are rare beside samples, so this is NumPy over all the events of a call. It keeps to arithmetic and
square roots, and sums along rows, so that an event's features have the same bits on any CPU and in any company.
"""

from typing import Literal

import numpy as np

from radar.doppler import (
    APPROACH,
    BURST,
    DIRECTION,
    FRAMES_PER_S,
    RMS_SPEED,
    SPEED,
    THRUST,
    VIGOUR,
    WEIGHTED_SPEED,
)
from radar.kernel import FRAMES_AFTER, FRAMES_BEFORE

FeatureSet = Literal["paper", "extended"]

FEATURE_COUNT = 10
FEATURE_BITS = 8
TOP_CODE = 2**FEATURE_BITS - 1
NAMES: dict[FeatureSet, tuple[str, ...]] = {
    "paper": (
        "square_root_amplitude",
        "kurtosis",
        "skewness",
        "peak_to_peak",
        "shape_factor",
        "impulse_factor",
        "margin_factor",
        "frequency_centre",
        "rms_frequency",
        "root_variance_frequency",
    ),
    "extended": (
        "thrust",
        "vigour",
        "rebound",
        "rise",
        "retreat",
        "direction_before",
        "speed_after",
        "burst_before",
        "burst_after",
        "peak_to_peak",
    ),
}
_START_S = -FRAMES_BEFORE / FRAMES_PER_S
_END_S = FRAMES_AFTER / FRAMES_PER_S
_LN_2 = 0.6931471805599453
_LN_10 = 2.302585092994046
_TINY = 1e-12
_QUIET = 1e-3
"""Bursts more than 30 dB below the peak all count as stillness."""


def describe(summaries: np.ndarray, feature_set: FeatureSet) -> np.ndarray:
    """[event, feature], from each event's frames."""
    if not len(summaries):
        return np.zeros((0, FEATURE_COUNT))
    speed = _column(summaries, WEIGHTED_SPEED)
    acceleration = np.diff(speed) * FRAMES_PER_S
    if feature_set == "paper":
        features = _time_statistics(acceleration) | _frequency_statistics(speed)
    else:
        features = _course(summaries)
    features["peak_to_peak"] = np.ptp(acceleration, axis=1)
    return np.column_stack([features[name] for name in NAMES[feature_set]])


def quantize(values: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Codes that span each feature's (low, high), and saturate outside."""
    low, high = ranges.T
    return np.rint(np.clip((values - low) / (high - low), 0, 1) * TOP_CODE).astype(np.uint16)


def _time_statistics(x: np.ndarray) -> dict[str, np.ndarray]:
    size = abs(x)
    root = np.square(np.sqrt(size).mean(axis=1))
    magnitude = size.mean(axis=1)
    peak = size.max(axis=1)
    deviation = x - x.mean(axis=1, keepdims=True)
    squared = np.square(deviation)
    variance = squared.mean(axis=1)
    return {
        "square_root_amplitude": root,
        "kurtosis": np.square(squared).mean(axis=1) / (np.square(variance) + _TINY),
        "skewness": (squared * deviation).mean(axis=1) / (variance * np.sqrt(variance) + _TINY),
        "shape_factor": np.sqrt(np.square(x).mean(axis=1)) / (magnitude + _TINY),
        "impulse_factor": peak / (magnitude + _TINY),
        "margin_factor": peak / (root + _TINY),
    }


def _frequency_statistics(f: np.ndarray) -> dict[str, np.ndarray]:
    return {
        "frequency_centre": f.mean(axis=1),
        "rms_frequency": np.sqrt(np.square(f).mean(axis=1)),
        "root_variance_frequency": f.std(axis=1),
    }


def _course(summaries: np.ndarray) -> dict[str, np.ndarray]:
    """How the body moved before, at and after the peak. Roots and logarithms spread the codes evenly."""
    thrust = _column(summaries, THRUST, -1.0, 1.0).mean(axis=1)
    rise_m = np.maximum(_column(summaries, SPEED), 0).sum(axis=1) / FRAMES_PER_S
    # The direction over each second that starts from 1 s before the peak to 0.25 s after it.
    so_far = _column(summaries, DIRECTION, -1.0 - 1 / FRAMES_PER_S, 1.25).cumsum(axis=1)
    frames = FRAMES_PER_S + 1
    directions = (so_far[:, frames:] - so_far[:, :-frames]) / frames
    peak = _column(summaries, BURST, -0.25, 0.25).mean(axis=1) + _TINY
    return {
        "thrust": np.sign(thrust) * np.sqrt(abs(thrust)),
        "vigour": np.sqrt(_column(summaries, VIGOUR, -0.5, 1.0).mean(axis=1)),
        "rebound": np.sqrt(_column(summaries, APPROACH, 0.25, 1.0).mean(axis=1)),
        "rise": np.sqrt(rise_m),
        "retreat": directions.min(axis=1),
        "direction_before": _column(summaries, DIRECTION, -1.5, -0.5).mean(axis=1),
        "speed_after": np.sqrt(_column(summaries, RMS_SPEED, -0.5, 2.0).mean(axis=1)),
        "burst_before": _decibels(_column(summaries, BURST, -1.5, -0.75).mean(axis=1) / peak + _QUIET),
        "burst_after": _decibels(_column(summaries, BURST, 1.5, 2.0).mean(axis=1) / peak + _QUIET),
    }


def _column(summaries: np.ndarray, column: int, from_s: float = _START_S, to_s: float = _END_S) -> np.ndarray:
    """[event, frame], by default of the whole event. Times count from the peak, and both ends are included."""
    first = FRAMES_BEFORE + int(from_s * FRAMES_PER_S)
    last = FRAMES_BEFORE + int(to_s * FRAMES_PER_S)
    return summaries[:, first : last + 1, column].astype(float, order="C")


def _decibels(ratio: np.ndarray) -> np.ndarray:
    """10·log10 to within 1e-5, by the series of artanh: the last bits of NumPy's own depend on the CPU."""
    mantissa, exponent = np.frexp(ratio)
    z = (mantissa - 1) / (mantissa + 1)
    square = z * z
    series = 1 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9 + square / 11))))
    return (2 * z * series + exponent * _LN_2) * (10 / _LN_10)
