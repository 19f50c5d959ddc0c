"""The ten features of an event: the paper's set, and ours.

The paper's (Alimisis and others, 2024, Table 1) take x as the effective acceleration and f as the
Gaussian-weighted mean Doppler, in m/s, over the whole event. Its shape factor, max over skewness, is
unbounded, so the usual one stands in: RMS over mean magnitude.
"""

from typing import Literal

import numpy as np

from nodes.jit import kernel, step
from radar.chain import EVENT_FRAMES, FRAMES_BEFORE, acceleration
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
_TINY = 1e-12
_QUIET = 1e-3
"""Bursts more than 30 dB below the peak all count as stillness."""


def describe(summaries: np.ndarray, feature_set: FeatureSet) -> np.ndarray:
    """[event, feature], from each event's frames."""
    return _describe(summaries, feature_set == "paper")


def quantize(values: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Codes that span each feature's (low, high), and saturate outside."""
    low, high = ranges.T
    return np.rint(np.clip((values - low) / (high - low), 0, 1) * TOP_CODE).astype(np.uint16)


@kernel
def _describe(summaries: np.ndarray, paper: bool) -> np.ndarray:
    values = np.empty((len(summaries), FEATURE_COUNT))
    x = np.empty(EVENT_FRAMES - 1)
    for event in range(len(summaries)):
        for frame in range(1, EVENT_FRAMES):
            x[frame - 1] = acceleration(summaries[event], frame)
        if paper:
            _time_statistics(x, values[event])
            _frequency_statistics(summaries[event, :, WEIGHTED_SPEED], values[event])
        else:
            _course(summaries[event], values[event])
            values[event, 9] = x.max() - x.min()
    return values


@step
def _time_statistics(x: np.ndarray, values: np.ndarray) -> None:
    mean = x.sum() / len(x)
    root = magnitude = square = second = third = fourth = peak = 0.0
    for value in x:
        root += np.sqrt(abs(value)) / len(x)
        magnitude += abs(value) / len(x)
        square += value**2 / len(x)
        second += (value - mean) ** 2 / len(x)
        third += (value - mean) ** 3 / len(x)
        fourth += (value - mean) ** 4 / len(x)
        peak = max(peak, abs(value))
    values[0] = root**2
    values[1] = fourth / (second**2 + _TINY)
    values[2] = third / (second**1.5 + _TINY)
    values[3] = x.max() - x.min()
    values[4] = np.sqrt(square) / (magnitude + _TINY)
    values[5] = peak / (magnitude + _TINY)
    values[6] = peak / (root**2 + _TINY)


@step
def _frequency_statistics(f: np.ndarray, values: np.ndarray) -> None:
    centre = square = 0.0
    for value in f:
        centre += value / len(f)
        square += value**2 / len(f)
    values[7] = centre
    values[8] = np.sqrt(square)
    values[9] = np.sqrt(max(square - centre**2, 0.0))


@step
def _course(frames: np.ndarray, values: np.ndarray) -> None:
    """How the body moved before, at and after the peak. Roots and logarithms spread the codes evenly."""
    thrust = _mean(frames, THRUST, -1.0, 1.0)
    values[0] = np.sign(thrust) * np.sqrt(abs(thrust))
    values[1] = np.sqrt(_mean(frames, VIGOUR, -0.5, 1.0))
    values[2] = np.sqrt(_mean(frames, APPROACH, 0.25, 1.0))
    rise_m = 0.0
    for frame in range(EVENT_FRAMES):
        rise_m += max(frames[frame, SPEED], 0.0) / FRAMES_PER_S
    values[3] = np.sqrt(rise_m)
    values[4] = 1.0
    for start in range(-FRAMES_PER_S, FRAMES_PER_S // 4 + 1):
        values[4] = min(values[4], _mean(frames, DIRECTION, start / FRAMES_PER_S, start / FRAMES_PER_S + 1))
    values[5] = _mean(frames, DIRECTION, -1.5, -0.5)
    values[6] = np.sqrt(_mean(frames, RMS_SPEED, -0.5, 2.0))
    peak = _mean(frames, BURST, -0.25, 0.25) + _TINY
    values[7] = 10 * np.log10(_mean(frames, BURST, -1.5, -0.75) / peak + _QUIET)
    values[8] = 10 * np.log10(_mean(frames, BURST, 1.5, 2.0) / peak + _QUIET)


@step
def _mean(frames: np.ndarray, column: int, from_s: float, to_s: float) -> float:
    """Times count from the peak, and both ends are included."""
    first, last = FRAMES_BEFORE + int(from_s * FRAMES_PER_S), FRAMES_BEFORE + int(to_s * FRAMES_PER_S)
    total = 0.0
    for frame in range(first, last + 1):
        total += frames[frame, column]
    return total / (last + 1 - first)
