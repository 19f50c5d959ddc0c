"""What the analog parts of every sensor share: corners, noise, clipping and the ADC.

Signals stay in the sensor's own unit, so a gain appears as the level at which they clip.
"""

import math

from nodes.core.jit import step
from nodes.parts.hardware import Hardware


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
def clip(sample: float, limit: float) -> float:
    """The sample, held within ± the limit."""
    return min(max(sample, -limit), limit)


@step
def quantize(value: float, low: float, high: float, levels: int) -> int:
    """The code of an ADC with so many equal steps from `low` to `high`. It saturates."""
    return int(min(max((value - low) / (high - low) * levels, 0.0), levels - 1.0))
