"""From I/Q samples to a few numbers for each STFT frame (Alimisis and others, 2024, section III).

The paper gives no rate, window, band or threshold, so every constant here is our choice. All are
in seconds and m/s, so that a classifier trained at one carrier serves at another. It departs from
the paper in one way: power is held against the noise in the same frame, not against a fixed level.
That makes the chain blind to gain, and to clicks, which fill the whole spectrum.
"""

from typing import NamedTuple

import numpy as np

from nodes.jit import step

LIGHT_M_PER_S = 299_792_458.0
PAPER_CARRIER_HZ = 2.45e9

FRAMES_PER_S = 16
HOPS_PER_FRAME = 4
HOPS_PER_CLUTTER_AVERAGE = 8
TOP_SPEED_M_PER_S = 7.83
"""At half the sample rate: 128 Hz at 2.45 GHz."""
BURST_BAND_M_PER_S = (0.6, 5.0)
NOISE_BAND_M_PER_S = (5.5, 7.0)
FALL_SPEED_M_PER_S = 3.0
FALL_SPREAD_M_PER_S = 1.5
_NOISE_MARGIN = 3.0
"""Mean speeds shrink to zero as the echo sinks to this many times the noise."""
_STILL_M_PER_S = 0.4
_LEAST_POWER = 1e-12

# The columns of a frame's summary.
BURST = 0  # the power burst curve
NOISE = 1  # what BURST would be with noise alone
WEIGHTED_SPEED = 2  # the paper's mean Doppler under two Gaussian weights
SPEED = 3  # the plain mean Doppler
THRUST = 4  # the mean of speed × |speed|, in which the fastest parts count most
DIRECTION = 5  # the share of power that approaches, less the share that recedes
VIGOUR = 6  # the mean |speed| by amplitude, in which the limbs' weak echoes count too
APPROACH = 7  # the part of VIGOUR that is towards the radar
RMS_SPEED = 8
SUMMARY_SIZE = 9


class Stft(NamedTuple):
    """Tables for one carrier. Bins are in the FFT's order; a positive speed is towards the radar."""

    hop: int
    window: np.ndarray
    scrambled: np.ndarray  # where each sample goes in the FFT's input
    twiddles: np.ndarray
    speed_m_per_s: np.ndarray
    fall_weight: np.ndarray


def hz_per_m_per_s(carrier_hz: float) -> float:
    return 2 * carrier_hz / LIGHT_M_PER_S


def rate_for(carrier_hz: float) -> int:
    """The sample rate that covers the top speed with a whole number of samples to a hop."""
    return FRAMES_PER_S * round(2 * TOP_SPEED_M_PER_S * hz_per_m_per_s(carrier_hz) / FRAMES_PER_S)


def plan_stft(carrier_hz: float) -> Stft:
    """A Hann window of a quarter of a second, padded with zeros to a power of two."""
    rate_hz = rate_for(carrier_hz)
    hop = rate_hz // FRAMES_PER_S
    length = hop * HOPS_PER_FRAME
    bits = (length - 1).bit_length()
    size = 1 << bits
    window = np.hanning(length + 1)[:-1]
    speed = np.fft.fftfreq(size, 1 / rate_hz) / hz_per_m_per_s(carrier_hz)
    weight = sum(
        np.exp(-0.5 * ((speed + s * FALL_SPEED_M_PER_S) / FALL_SPREAD_M_PER_S) ** 2) for s in (-1, 1)
    )
    return Stft(
        hop,
        window / window.sum(),
        np.array([int(f"{index:0{bits}b}"[::-1], 2) for index in range(length)]),
        np.exp(-2j * np.pi * np.arange(size // 2) / size),
        speed,
        np.asarray(weight),
    )


@step
def transform(stft: Stft, recent: np.ndarray, oldest: int, spectrum: np.ndarray) -> None:
    """The FFT (radix 2, in place) of the windowed ring of `recent` samples."""
    length, size = len(recent), len(spectrum)
    spectrum[:] = 0
    for index in range(length):
        at = oldest + index
        spectrum[stft.scrambled[index]] = recent[at - length if at >= length else at] * stft.window[index]
    half, stride = 1, size // 2
    while half < size:
        for offset in range(half):
            twiddle = stft.twiddles[offset * stride]
            for low in range(offset, size, 2 * half):
                turned = spectrum[low + half] * twiddle
                spectrum[low + half] = spectrum[low] - turned
                spectrum[low] += turned
        half, stride = half * 2, stride // 2


@step
def summarise(stft: Stft, spectrum: np.ndarray, summary: np.ndarray) -> None:
    """Fill the columns of a frame's summary."""
    floor = _noise_floor(stft, spectrum)
    margin = _NOISE_MARGIN * floor
    burst = noise = total = weighted = amplitudes = 0.0
    weighted_speed = plain_speed = thrust = direction = vigour = approach = square = 0.0
    for index in range(len(spectrum)):
        speed, weight = stft.speed_m_per_s[index], stft.fall_weight[index]
        if abs(speed) >= NOISE_BAND_M_PER_S[0]:
            continue
        power = _power(spectrum[index])
        amplitude = np.sqrt(max(power - margin, 0.0))
        if BURST_BAND_M_PER_S[0] <= abs(speed) <= BURST_BAND_M_PER_S[1]:
            burst += power
            noise += floor
        total += power + margin
        weighted += (power + margin) * weight
        amplitudes += amplitude + np.sqrt(floor) / 4
        weighted_speed += power * weight * speed
        plain_speed += power * speed
        thrust += power * speed * abs(speed)
        direction += power * np.sign(speed) * (abs(speed) > _STILL_M_PER_S)
        vigour += amplitude * abs(speed)
        approach += amplitude * max(speed, 0.0)
        square += power * speed**2
    summary[BURST], summary[NOISE] = burst, noise
    summary[WEIGHTED_SPEED] = weighted_speed / weighted
    summary[SPEED] = plain_speed / total
    summary[THRUST] = thrust / total
    summary[DIRECTION] = direction / total
    summary[VIGOUR] = vigour / amplitudes
    summary[APPROACH] = approach / amplitudes
    summary[RMS_SPEED] = np.sqrt(square / total)


@step
def _noise_floor(stft: Stft, spectrum: np.ndarray) -> float:
    """The mean power of the bins that are faster than a body."""
    total, bins = 0.0, 0
    for index in range(len(spectrum)):
        if NOISE_BAND_M_PER_S[0] <= abs(stft.speed_m_per_s[index]) <= NOISE_BAND_M_PER_S[1]:
            total += _power(spectrum[index])
            bins += 1
    return total / bins + _LEAST_POWER


@step
def _power(value: complex) -> float:
    return value.real**2 + value.imag**2
