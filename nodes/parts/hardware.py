"""The parts that a node is built from. Values and their sources are in `configs/hardware/`."""

from pathlib import Path
from typing import Literal

from pydantic import NonNegativeFloat, PositiveFloat

from nodes.core.profiles import load_profile
from nodes.core.schema import Strict

Account = Literal["full", "papers"]
"""`full` counts every part. `papers` counts only the costs that the A2F papers count."""

TRANSDUCERS = frozenset({"accelerometer", "gyroscope", "radar_front_end"})
"""The parts of an energy ledger that do not count as sensing power."""


class Hardware(Strict):
    amplifier_uw: NonNegativeFloat
    amplifier_least_db: float
    amplifier_most_db: float
    amplifier_low_hz: NonNegativeFloat
    amplifier_high_hz: PositiveFloat
    amplifier_noise_nv_per_root_hz: NonNegativeFloat
    integrator_uw: NonNegativeFloat
    integrator_corner_hz: NonNegativeFloat
    integrator_gain_error_db: NonNegativeFloat
    integrator_input_mv: PositiveFloat
    generator_uw: NonNegativeFloat
    filter_uw: NonNegativeFloat
    rectifier_uw: NonNegativeFloat
    squarer_uw: NonNegativeFloat
    adder_uw: NonNegativeFloat
    trigger_uw: NonNegativeFloat
    lead_monitor_uw: NonNegativeFloat
    motion_monitor_uw: NonNegativeFloat
    baseline_nj: NonNegativeFloat
    adc_uw: NonNegativeFloat
    adc_rated_hz: PositiveFloat
    compressor_uw: NonNegativeFloat
    classifier_nj: NonNegativeFloat
    radio_nj_per_bit: NonNegativeFloat
    accelerometer_uw: NonNegativeFloat
    accelerometer_mv_per_g: PositiveFloat
    gyroscope_uw: NonNegativeFloat
    gyroscope_mv_per_rad_s: PositiveFloat
    radar_front_end_w: NonNegativeFloat
    radar_frame_nj: NonNegativeFloat
    sca_pj: NonNegativeFloat
    sda_pj: NonNegativeFloat
    sta_pj: NonNegativeFloat


def load_hardware(name: str = "default", base: Path = Path()) -> Hardware:
    """A built-in hardware profile by name, or a user's by path."""
    return load_profile(Hardware, "hardware", name, base)
