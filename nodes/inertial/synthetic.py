"""A synthetic wearer with a phone at the waist, who moves between the six activities.

Each activity is a direction of gravity, band-limited sway and, on foot, the harmonics of a stride and turning.
A wearer is a draw of ten traits, the main ways in which real people differed. `wearer.json` holds each
quantity's mean and what each trait adds to it; see `wearer_fit`.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from nodes.signals.recording import ACTIVITIES, Activity, Recording

CONSTANTS = Path(__file__).with_name("wearer.json")
GAITS = ACTIVITIES[:3]

# Assumptions: how long it takes to change posture, gait or course, and how much the cadence wavers.
_POSTURE_CHANGE_S = 3.5
_GAIT_CHANGE_S = 1.2
_TURN_S = 2.5
_CADENCE_WAVER = 0.025
_ROUND_S = 120.0
_STRIDE_POINTS = 512

Constants = dict[str, Any]


def synthetic_inertials(
    count: int, seed: int, rate_hz: float, duration_s: float = _ROUND_S
) -> list[Recording]:
    """So many wearers, each a seamless loop through all six activities. A wearer does not depend on `count`."""
    model = json.loads(CONSTANTS.read_text(encoding="utf-8"))
    for table in (*model["personal"].values(), *model["common"].values()):
        table.update({key: np.array(value) for key, value in table.items()})
    return [_wearer(model, number, seed, rate_hz, duration_s) for number in range(count)]


def _wearer(model: Constants, number: int, seed: int, rate_hz: float, duration_s: float) -> Recording:
    rng = np.random.default_rng([seed % 2**64, 2, number])
    traits = np.append(1, rng.standard_normal(int(model["traits"])).clip(-2, 2))
    habits = {
        name: _habit(rng, traits, model["personal"][name], model["common"][name]) for name in ACTIVITIES
    }
    length = round(duration_s * rate_hz)
    names = _routine(rng, max(round(duration_s / _ROUND_S), 1))
    # Bout i fades in over change i and out over change i + 1; the last fades into the first, round the loop.
    resting = np.isin(names, ("sitting", "lying"))
    changes_s = np.where(resting | np.roll(resting, 1), _POSTURE_CHANGE_S, _GAIT_CHANGE_S)
    changes = np.ceil(changes_s * rate_hz * min(duration_s / _ROUND_S, 1)).astype(int)
    shares = rng.uniform(0.7, 1.3, len(names)) / [names.count(name) for name in names]
    holds = np.diff(np.rint(np.cumsum([0, *shares]) / shares.sum() * (length - changes.sum())).astype(int))
    motion = np.zeros((6, length + changes[0]))
    gravity = np.zeros((4, length + changes[0]))
    spans = []
    start = 0
    for name, fade_in, hold, fade_out in zip(names, changes, holds, np.roll(changes, -1), strict=True):
        weight = np.concatenate([_ease(fade_in), np.ones(hold), 1 - _ease(fade_out)])
        during = slice(start, start + len(weight))
        motion[:, during] += weight * _sway(rng, habits[name], model["band_edges_hz"], len(weight), rate_hz)
        if name in GAITS:
            motion[:, during] += weight * _strides(rng, habits[name], len(weight), rate_hz)
            motion[3:, during] += weight * _turning(rng, habits[name], len(weight), rate_hz)
        gravity[:, during] += weight * habits[name]["gravity"][:, None]
        start += int(fade_in + hold)
        spans.append(Activity(start - int(hold), start, name))
    for wrapped in (motion, gravity):
        wrapped[:, : changes[0]] += wrapped[:, length:]
    signal = motion[:, :length] + _posture(gravity[:, :length], rate_hz)
    name = f"synthetic-{number + 1}"
    return Recording(name, np.ascontiguousarray(signal.T, np.float32), rate_hz, name, activities=tuple(spans))


def _routine(rng: np.random.Generator, rounds: int) -> list[str]:
    """Stand, rest, stand again, then walk and take the stairs."""
    names = []
    for _ in range(rounds):
        rests = rng.permutation(["sitting", "lying"]).tolist()
        gaits = rng.permutation(GAITS).tolist()
        names += ["standing", *rests, "standing", *gaits]
    return names


def _habit(rng: np.random.Generator, traits: np.ndarray, personal: Constants, common: Constants) -> Constants:
    """One wearer's way of doing an activity."""
    own = {key: (table.T @ traits).T for key, table in personal.items()}
    habit = {
        "gravity": np.append(own["gravity_g"] / np.linalg.norm(own["gravity_g"]), common["gravity_size_g"]),
        "sway_rms": np.exp(own["log_sway_rms"])[:, None] * common["sway_by_band"],
    }
    if "log_stride_hz" in own:
        phases = rng.normal(common["phase"], common["phase_spread"])
        habit["harmonics"] = np.exp(own["log_harmonic_peak"] + 1j * phases)
        habit["stride_hz"] = np.exp(own["log_stride_hz"])
        habit["turning_rad_s"] = common["turning_rad_s"]
    return habit


def _ease(samples: int) -> np.ndarray:
    return np.sin(np.pi / 2 * (np.arange(samples) + 0.5) / samples) ** 2


def _sway(
    rng: np.random.Generator, habit: Constants, edges_hz: list[float], samples: int, rate_hz: float
) -> np.ndarray:
    """Noise [channel, sample] with the activity's rms in each band."""
    size = -(-samples // 256) * 256
    band = np.searchsorted(edges_hz, np.fft.rfftfreq(size, 1 / rate_hz), "right")
    rms = np.pad(habit["sway_rms"], ((0, 0), (1, 1)))[:, band] / np.sqrt(np.bincount(band)[band])
    spectrum = rms * rng.standard_normal((6, 2 * len(band))).view(np.complex128)
    return np.fft.irfft(spectrum, size)[:, :samples] * (size / 2)


def _strides(rng: np.random.Generator, habit: Constants, samples: int, rate_hz: float) -> np.ndarray:
    below_nyquist = int(rate_hz / 2 / habit["stride_hz"])
    spectrum = np.pad(habit["harmonics"][:, :below_nyquist], ((0, 0), (1, 0)))
    stride = np.fft.irfft(spectrum, _STRIDE_POINTS) * (_STRIDE_POINTS / 2)
    times_s = np.arange(samples) / rate_hz
    seconds = np.arange(times_s[-1] + 1)
    cadence_hz = habit["stride_hz"] * np.interp(times_s, seconds, rng.normal(1, _CADENCE_WAVER, len(seconds)))
    turns = rng.random() + np.cumsum(cadence_hz) / rate_hz
    return stride[:, (turns * _STRIDE_POINTS).astype(int) % _STRIDE_POINTS]


def _turning(rng: np.random.Generator, habit: Constants, samples: int, rate_hz: float) -> np.ndarray:
    """What the gyroscope reads of turning about the vertical, at a rate that wanders."""
    knots = np.arange(0, samples + _TURN_S * rate_hz, _TURN_S * rate_hz)
    median, spread = habit["turning_rad_s"]
    rate = np.interp(np.arange(samples), knots, rng.normal(median, spread, len(knots)))
    return habit["gravity"][:3, None] * rate


def _posture(gravity: np.ndarray, rate_hz: float) -> np.ndarray:
    """What the six channels read as gravity's direction [:3] and size [3] change: ω = ġ × g."""
    down = gravity[:3] / np.linalg.norm(gravity[:3], axis=0)
    turning = (np.roll(down, -1, axis=1) - np.roll(down, 1, axis=1)) * rate_hz / 2
    return np.vstack([down * gravity[3], np.cross(turning, down, axis=0)])
