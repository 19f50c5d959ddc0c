"""The analog parts as steps for kernels: amplifier, filters, rectifier, mixer, integrator and ADC.

Signals stay in the sensor's own unit, so a gain appears as the level at which they clip.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nodes.chance import normal
from nodes.hardware import Hardware
from nodes.jit import step

AMPLIFIER = [("drift", "f8"), ("output", "f8")]
"""The fields of a record that hold the state of `amplify`."""
EXTRACTOR = [("slow", "f4"), ("fast", "f4"), ("gain", "f4")]
"""The fields that `rectify` keeps in a record, and the integrator's gain with its error."""


class Amplifier(NamedTuple):
    noise: float  # rms, at the input
    high_pass: float  # see `smoothing`
    low_pass: float


TRANSPARENT = Amplifier(0.0, 0.0, 1.0)


def smoothing(corner_hz: float, rate_hz: float) -> float:
    """The share of the way to its input that a first-order filter goes in one sample."""
    return -math.expm1(-2 * math.pi * corner_hz / rate_hz)


def noise_mv(hardware: Hardware, rate_hz: float) -> float:
    """The amplifier's rms noise in the band that a signal at this rate holds."""
    band_hz = min(rate_hz / 2, hardware.amplifier_high_hz * math.pi / 2)
    return hardware.amplifier_noise_nv_per_root_hz * 1e-6 * math.sqrt(band_hz)


def clipping_mv(hardware: Hardware) -> float:
    """The input that fills the integrator's range at the amplifier's least gain."""
    return hardware.integrator_input_mv / 10 ** (hardware.amplifier_least_db / 20)


@step
def draw_noise(amplifier: Amplifier, key: np.uint64, counter: int, noise: np.ndarray) -> None:
    for at in range(len(noise)):
        noise[at] = amplifier.noise * normal(key, counter + at)


@step
def amplify(amplifier: Amplifier, drift: float, output: float, sample: float) -> tuple[float, float]:
    """One sample through a first-order high-pass, which takes away `drift`, and a first-order low-pass."""
    drift = drift * (1 - amplifier.high_pass) + amplifier.high_pass * sample
    return drift, output * (1 - amplifier.low_pass) + amplifier.low_pass * (sample - drift)


@step
def restore(state: Any, amplifier: Amplifier, sample: float) -> None:
    """Settle on a signal that has just appeared, so that its offset is not seen as a step."""
    state.drift = sample if amplifier.high_pass else 0.0
    state.output = sample - state.drift


@step
def clip(sample: float, limit: float) -> float:
    return min(max(sample, -limit), limit)


@step
def rectify(state: Any, lane: Any, samples: np.ndarray, rectified: np.ndarray) -> None:
    """An envelope's high-pass, low-pass and rectifier or squarer."""
    slow, fast, high_pass, low_pass = state.slow, state.fast, lane.high_pass, lane.low_pass
    keep_slow, keep_fast = np.float32(1) - high_pass, np.float32(1) - low_pass
    squared = lane.squared
    for at in range(len(samples)):
        sample = np.float32(samples[at])
        slow = slow * keep_slow + high_pass * sample
        fast = fast * keep_fast + low_pass * (sample - slow)
        rectified[at] = fast * fast if squared else abs(fast)
    state.slow, state.fast = slow, fast


@step
def switch_on(state: Any, lane: Any, sample: float) -> None:
    """Start an envelope's filters, settled on the present sample."""
    state.slow = sample if lane.high_pass else 0.0
    state.fast = 0.0


@step
def integrate(charge: float, samples: np.ndarray, wave: np.ndarray, leak: float) -> float:
    """The mixer and a Gm-C integrator; `leak` is exp(-2π·corner/rate)."""
    for at in range(len(samples)):
        charge = charge * leak + samples[at] * wave[at]
    return charge


@step
def quantize(value: float, low: float, high: float, levels: int) -> int:
    """The code of an ADC with so many equal steps from `low` to `high`. It saturates."""
    return int(min(max((value - low) / (high - low) * levels, 0.0), levels - 1.0))
