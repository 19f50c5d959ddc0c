"""A pulse sensor for a2fleet. Every constant is an assumption."""

import numpy as np
from numba import njit

from a2fleet import Sensor

RATE_HZ = 50
SLOWEST_BPM = 30
FASTEST_BPM = 240
BEATS = 8
"""The rate is that of the last so many intervals."""

SMOOTHING = 1 - np.exp(-2 * np.pi * 5.0 / RATE_HZ)  # a corner at 5 Hz
FADING = np.exp(-1 / (1.5 * RATE_HZ))  # The steepest slope is forgotten within 1.5 s.
SETTLING = 2 * RATE_HZ  # samples, in which the threshold finds its level
SHORTEST = 60 * RATE_HZ / FASTEST_BPM  # samples between two pulses
LONGEST = 60 * RATE_HZ / SLOWEST_BPM


@njit
def typical(intervals):
    """The mean of the middle half, so that a missed or an extra pulse does not count."""
    quarter = len(intervals) // 4
    return np.sort(intervals)[quarter:-quarter].mean()


class Ppg(Sensor):
    """Pulse rate from a photoplethysmogram, at each pulse."""

    rate_hz = RATE_HZ
    channels = {"pleth": Sensor.Channel("", full_scale=2.0, noise=0.002, also=("ppg",))}
    outputs = {"pulse_rate": Sensor.Output("bpm", SLOWEST_BPM, FASTEST_BPM, resolution=0.25)}
    state = {
        "samples": 0,
        "rough": 0.0,
        "smooth": 0.0,
        "steepest": 0.0,
        "rising": False,
        "since_pulse": np.inf,
        "intervals": np.zeros(BEATS),
        "pulses": 0,
    }
    bridge_s = 0.1
    high_pass_hz = 0.3

    transducers_uw = {"led": 100.0}
    power_uw = {"amplifier": 10.0}
    energy_nj = {"adc": 2.0, "logic": 50.0}

    @staticmethod
    def step(state, sample, out):
        """A pulse is an upstroke at least half as steep as the steepest of late."""
        state.adc += 1
        if state.samples == 0:
            state.rough = sample.pleth
            state.smooth = sample.pleth
        state.samples += 1
        state.since_pulse += 1

        state.rough += SMOOTHING * (sample.pleth - state.rough)
        slope = SMOOTHING * (state.rough - state.smooth)
        state.smooth += slope
        state.steepest = max(slope, state.steepest * FADING)

        if slope < 0:
            state.rising = False
        if state.rising or slope <= state.steepest / 2 or state.since_pulse < SHORTEST:
            return False
        state.rising = True
        interval = state.since_pulse
        state.since_pulse = 0
        if state.samples < SETTLING or interval > LONGEST:
            return False

        state.intervals[state.pulses % BEATS] = interval
        state.pulses += 1
        if state.pulses < BEATS:
            return False
        state.logic += 1
        out.pulse_rate = 60 * RATE_HZ / typical(state.intervals)
        return True

    def synthetic(self, random):
        """Five minutes of two-humped pulses, whose rate drifts and follows the breath."""
        loop = np.arange(300 * RATE_HZ) / (300 * RATE_HZ)  # from 0 to 1, so that the ends meet
        breath = np.sin(2 * np.pi * random.integers(60, 100) * loop)
        drift = np.sin(2 * np.pi * (random.integers(1, 4) * loop + random.random()))
        rate_bpm = random.integers(55, 100) + random.uniform(3, 12) * drift + 2 * breath
        phase = np.cumsum(rate_bpm) / (60 * RATE_HZ) % 1

        systolic = np.exp(-0.5 * ((phase - 0.25) / 0.08) ** 2)
        diastolic = np.exp(-0.5 * ((phase - 0.55) / 0.12) ** 2)
        pulse = systolic + random.uniform(0.2, 0.5) * diastolic
        pleth = random.uniform(0.3, 1.0) * (pulse * (1 + 0.1 * breath) + 0.15 * breath)
        return Sensor.Signal({"pleth": pleth}, truth={"pulse_rate": rate_bpm})
