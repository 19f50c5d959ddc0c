"""A synthetic lead II with labelled normal, supraventricular and ventricular beats.

A beat is a sum of Gaussian waves, as in McSharry, Clifford, Tarassenko and Smith (2003), but laid out
in time rather than in phase, so that a QRS keeps its width at any rate. The ranges are assumptions,
set by eye against the median beats of MIT-BIH's DS1 records.
"""

from typing import NamedTuple

import numpy as np

from nodes.signals.recording import Beats, Recording

_BEFORE_S = 0.35
_AFTER_S = 0.6
_PHASES = 8
"""Beats fall between samples, at one of so many places."""
_LABELS = np.array(["N", "S", "V"])
_N, _S, _V = range(3)


class _Wave(NamedTuple):
    at_s: float  # from the R peak
    height_mv: float
    rise_s: float  # the Gaussian's width before its peak
    fall_s: float


def synthetic_ecgs(count: int, seed: int, rate_hz: float, duration_s: float = 120.0) -> list[Recording]:
    """So many wearers, each a seamless loop. A wearer does not depend on `count`."""
    return [_wearer(number, seed, rate_hz, duration_s) for number in range(count)]


def ventricular_run(seed: int, rate_hz: float, duration_s: float = 10.0) -> Recording:
    """Monomorphic ventricular tachycardia at about 160 a minute: a loop in which every beat is V."""
    rng = np.random.default_rng([seed % 2**64, 1])
    intervals = rng.normal(0.375, 0.006, max(round(duration_s / 0.375), 1))
    run = [_Wave(0, 1.7, 0.028, 0.034), _Wave(0.17, -0.8, 0.06, 0.045)]
    return _render(
        "ventricular-run", rng, [run] * 3, intervals, np.full(len(intervals), _V), rate_hz, duration_s
    )


def _wearer(number: int, seed: int, rate_hz: float, duration_s: float) -> Recording:
    rng = np.random.default_rng([seed % 2**64, 0, number])
    sinus_s = 60 / rng.uniform(54, 96)
    shapes = _shapes(rng, sinus_s)
    intervals, kinds = _rhythm(rng, sinus_s, duration_s)
    return _render(f"synthetic-{number + 1}", rng, shapes, intervals, kinds, rate_hz, duration_s)


def _shapes(rng: np.random.Generator, sinus_s: float) -> list[list[_Wave]]:
    """The waves of one wearer's N, S and V beats."""
    between = rng.uniform
    r_mv = between(0.8, 2.2)
    width_s = between(0.008, 0.012)
    t_at_s = between(0.26, 0.31) * np.sqrt(sinus_s)  # QT follows the root of RR (Bazett)
    t_upright = rng.random() < 0.85
    t_mv = between(0.15, 0.5) if t_upright else -between(0.1, 0.25)
    p = _Wave(-between(0.13, 0.19), between(0.07, 0.2), 0.024, 0.018)
    conducted = [
        _Wave(-2.6 * width_s, -between(0.02, 0.14) * r_mv, 0.007, 0.007),
        _Wave(0, r_mv, 1.1 * width_s, 0.9 * width_s),
        _Wave(2.3 * width_s, -between(0.05, 0.4) * r_mv, 0.007, between(0.008, 0.014)),
        _Wave(0.12, between(-0.12, 0.05), 0.06, 0.06),
        _Wave(t_at_s, t_mv, between(0.045, 0.06), between(0.03, 0.04)),
    ]
    # An atrial focus changes only the P wave. A ventricular one gives no P, a wide QRS, and a T against it.
    early_p = _Wave(0.85 * p.at_s, between(-0.8, 0.8) * p.height_mv, 0.018, 0.016)
    v_mv = between(1.0, 2.4)
    if rng.random() >= 0.55:
        v_mv = -v_mv
    wide_s = between(0.018, 0.03)
    ventricular = [
        _Wave(0, v_mv, wide_s, between(0.8, 1.3) * wide_s),
        _Wave(between(1.6, 2.4) * wide_s, between(-0.3, 0.3) * v_mv, 0.012, 0.02),
        _Wave(between(0.2, 0.28), -between(0.3, 0.55) * v_mv, between(0.06, 0.085), between(0.04, 0.055)),
    ]
    return [[p, *conducted], [early_p, *conducted], ventricular]


def _rhythm(rng: np.random.Generator, sinus_s: float, duration_s: float) -> tuple[np.ndarray, np.ndarray]:
    """The interval before each beat, and its kind."""
    count = max(round(duration_s / sinus_s), 1)
    intervals = sinus_s * (1 + rng.normal(0, 0.008, count))
    # Breathing, Mayer waves and a slow drift, each a whole number of times round the loop.
    for hertz, depth in ((rng.uniform(0.2, 0.33), 0.04), (0.1, 0.03), (0.012, 0.05)):
        turns = max(round(hertz * duration_s), 1) * np.arange(count) / count + rng.random()
        intervals *= 1 + rng.uniform(0.3, 1) * depth * np.sin(2 * np.pi * turns)
    # Most wearers have few ectopic beats and some have many; over a fleet, about one beat in ten.
    s_share = 0.005 + 0.08 * rng.random() ** 3
    v_share = 0.01 + 0.28 * rng.random() ** 3
    kinds = rng.choice(3, count, p=[1 - s_share - v_share, s_share, v_share])
    kinds[:2] = kinds[-1] = _N
    s_early = rng.uniform(0.62, 0.78)
    v_early = rng.uniform(0.56, 0.74)
    for beat in np.flatnonzero(kinds):
        if kinds[beat - 1] != _N:
            kinds[beat] = _N
            continue
        due_s = intervals[beat]
        ventricular = kinds[beat] == _V
        usually_early = v_early if ventricular else s_early
        early = usually_early + rng.normal(0, 0.025)
        intervals[beat] = max(early * due_s, 0.38)
        # The sinus node runs on through a V beat, so the pause makes up for it; an S beat resets the node.
        if ventricular:
            intervals[beat + 1] += due_s - intervals[beat]
        else:
            intervals[beat + 1] += 0.1 * due_s
    return intervals, kinds


def _render(
    name: str,
    rng: np.random.Generator,
    shapes: list[list[_Wave]],
    intervals: np.ndarray,
    kinds: np.ndarray,
    rate_hz: float,
    duration_s: float,
) -> Recording:
    length = round(duration_s * rate_hz)
    places = (np.cumsum(intervals) - intervals[0] / 2) * length / intervals.sum()
    peaks = np.rint(places).astype(np.int64)
    phases = np.minimum((places - peaks + 0.5) * _PHASES, _PHASES - 1).astype(np.int64)
    offsets = np.arange(-round(_BEFORE_S * rate_hz), round(_AFTER_S * rate_hz))
    times_s = (offsets - (np.arange(_PHASES)[:, None] + 0.5) / _PHASES + 0.5) / rate_hz
    templates = np.array([_beat(waves, times_s) for waves in shapes])
    breaths = round(rng.uniform(0.2, 0.33) * duration_s)
    heights = 1 + rng.uniform(0.02, 0.08) * np.sin(2 * np.pi * breaths * places / length)
    heights += rng.normal(0, np.where(kinds == _V, 0.06, 0.02))
    beats = templates[kinds, phases] * heights[:, None]
    signal = np.bincount(((peaks[:, None] + offsets) % length).ravel(), beats.ravel(), length)
    signal += _disturbance(rng, length, rate_hz, breaths)
    return Recording(name, signal.astype(np.float32)[:, None], rate_hz, name, Beats(peaks, _LABELS[kinds]))


def _beat(waves: list[_Wave], times_s: np.ndarray) -> np.ndarray:
    at_s, height_mv, rise_s, fall_s = np.array(waves).T[:, :, None, None]
    widths = (times_s - at_s) / np.where(times_s < at_s, rise_s, fall_s)
    return (height_mv * np.exp(-0.5 * np.minimum(widths**2, 60))).sum(axis=0)


def _disturbance(rng: np.random.Generator, length: int, rate_hz: float, breaths: int) -> np.ndarray:
    """Baseline wander, muscle noise, breathing and mains hum, in mV. Made as a spectrum, so that it loops."""
    hertz = np.fft.rfftfreq(length, 1 / rate_hz).astype(np.float32)
    wander = 1 / (1 + (hertz / 0.25) ** 2)
    muscle = hertz / (hertz + 5) / (1 + (hertz / 70) ** 2)
    rms = rng.uniform(0.03, 0.12) * wander / np.sqrt(wander @ wander)
    rms += rng.uniform(0.006, 0.025) * muscle / np.sqrt(muscle @ muscle)
    spectrum = rms * rng.standard_normal(2 * len(hertz), dtype=np.float32).view(np.complex64)
    mains = round(rng.choice([50, 60]) * length / rate_hz)
    for line, peak_mv in ((breaths, rng.uniform(0.01, 0.08)), (mains, rng.uniform(0, 0.01))):
        if line < len(spectrum):
            spectrum[line] += peak_mv * np.exp(2j * np.pi * rng.random())
    return np.fft.irfft(spectrum, length) * (length / 2)
