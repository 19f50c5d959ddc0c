"""From I/Q samples to a few numbers for each STFT frame (Alimisis and others, 2024, section III).

The paper gives no rate, window, band or threshold, so every constant here is our choice. All are
in seconds and m/s, so that a classifier trained at one carrier serves at another. It departs from
the paper in one way: power is held against the noise in the same frame, not against a fixed level.
That makes the chain blind to gain, and to clicks, which fill the whole spectrum.

Frames are transformed and summarised eight at a time, one in each vector lane. No lane sees another,
so it does not matter whether they are of eight nodes or of one.
"""

from typing import Any, NamedTuple

import numpy as np

from nodes.core.jit import step
from nodes.core.lanes import WIDTH, Floats, load, maximum, spread, sqrt, store, transpose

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

COMPLEX_LANES = np.dtype([("i", "f4", WIDTH), ("q", "f4", WIDTH)])
"""One sample or one bin of eight frames."""
BIN = np.dtype(
    [
        ("place", "i4"),
        *((name, "f4") for name in ("speed", "magnitude", "towards", "direction", "in_burst", "weight")),
    ]
)
"""A bin that a body can reach: its place in a spectrum; its speed in m/s, the magnitude of that and the part
towards the radar; its sign, or 0 if it is still; 1 in the burst band; and its weight as a fall's speed."""


class Stft(NamedTuple):
    """Tables for one carrier. A positive speed is towards the radar.

    A spectrum's bins are in the bit-reversed order in which the FFT leaves them.
    """

    window: np.ndarray  # float32: each weight twice, for I and Q
    twiddles: np.ndarray  # complex64
    body_bins: np.ndarray  # of BIN
    noise_places: np.ndarray  # of the bins that are faster than a body


def hz_per_m_per_s(carrier_hz: float) -> float:
    """The Doppler shift for each m/s towards the radar, which is also turns of phase for each metre."""
    return 2 * carrier_hz / LIGHT_M_PER_S


def rate_for(carrier_hz: float) -> int:
    """The sample rate that covers the top speed with a whole number of samples to a hop."""
    return FRAMES_PER_S * round(2 * TOP_SPEED_M_PER_S * hz_per_m_per_s(carrier_hz) / FRAMES_PER_S)


def plan_stft(carrier_hz: float) -> Stft:
    """A Hann window of a quarter of a second, padded with zeros to a power of two."""
    rate_hz = rate_for(carrier_hz)
    length = rate_hz // FRAMES_PER_S * HOPS_PER_FRAME
    size = 1 << (length - 1).bit_length()
    window = np.hanning(length + 1)[:-1]
    speed = np.fft.fftfreq(size, 1 / rate_hz) / hz_per_m_per_s(carrier_hz)
    magnitude = abs(speed)
    bins = np.zeros(size, dtype=BIN)
    bins["place"] = bin_places(size)
    bins["speed"] = speed
    bins["magnitude"] = magnitude
    bins["towards"] = np.maximum(speed, 0)
    bins["direction"] = np.sign(speed) * (magnitude > _STILL_M_PER_S)
    bins["in_burst"] = (BURST_BAND_M_PER_S[0] <= magnitude) & (magnitude <= BURST_BAND_M_PER_S[1])
    bins["weight"] = sum(
        np.exp(-0.5 * ((speed + sign * FALL_SPEED_M_PER_S) / FALL_SPREAD_M_PER_S) ** 2) for sign in (-1, 1)
    )
    in_noise = (NOISE_BAND_M_PER_S[0] <= magnitude) & (magnitude <= NOISE_BAND_M_PER_S[1])
    return Stft(
        window=np.repeat(window / window.sum(), 2).astype(np.float32),
        twiddles=np.exp(-2j * np.pi * np.arange(size // 2) / size).astype(np.complex64),
        body_bins=bins[magnitude < NOISE_BAND_M_PER_S[0]],
        noise_places=bins["place"][in_noise],
    )


def bin_places(size: int) -> np.ndarray:
    """Where in a spectrum each bin lies, for bins in the order of `numpy.fft.fftfreq`."""
    places = np.zeros(1, dtype=np.int64)
    while len(places) < size:
        places = np.concatenate([2 * places, 2 * places + 1])
    return places


@step
def transform(frames: np.ndarray, window: np.ndarray, twiddles: np.ndarray, spectra: np.ndarray) -> None:
    """The windowed FFT (radix 2, decimation in frequency) of eight frames, each a row of I and Q in turn."""
    for at in range(0, len(window), WIDTH):
        weights = load(window, at)
        rows = (
            load(frames, (0, at)) * weights,
            load(frames, (1, at)) * weights,
            load(frames, (2, at)) * weights,
            load(frames, (3, at)) * weights,
            load(frames, (4, at)) * weights,
            load(frames, (5, at)) * weights,
            load(frames, (6, at)) * weights,
            load(frames, (7, at)) * weights,
        )
        columns = transpose(rows)
        for pair in range(WIDTH // 2):
            value = spectra[at // 2 + pair]
            store(value.i, 0, columns[2 * pair])
            store(value.q, 0, columns[2 * pair + 1])
    for at in range(len(window) // 2, len(spectra)):
        store(spectra[at].i, 0, spread(0.0))
        store(spectra[at].q, 0, spread(0.0))

    half = len(twiddles)
    stride = 1
    while half:
        for offset in range(half):
            twiddle = twiddles[offset * stride]
            for group in range(stride):
                low = np.uint64(2 * half * group + offset)
                _butterfly(spectra[low], spectra[low + np.uint64(half)], twiddle)
        half //= 2
        stride *= 2


@step
def _butterfly(low: Any, high: Any, twiddle: complex) -> None:
    low_real = load(low.i, 0)
    low_imag = load(low.q, 0)
    high_real = load(high.i, 0)
    high_imag = load(high.q, 0)
    real = low_real - high_real
    imag = low_imag - high_imag
    store(low.i, 0, low_real + high_real)
    store(low.q, 0, low_imag + high_imag)
    store(high.i, 0, real * twiddle.real - imag * twiddle.imag)
    store(high.q, 0, real * twiddle.imag + imag * twiddle.real)


@step
def summarise(
    spectra: np.ndarray, body_bins: np.ndarray, noise_places: np.ndarray, summaries: np.ndarray
) -> None:
    """Fill `summaries`, which is [column, lane]."""
    floor = spread(0.0)
    for at in range(len(noise_places)):
        floor += _power(spectra[noise_places[at]])
    floor = floor / len(noise_places) + _LEAST_POWER
    margin = _NOISE_MARGIN * floor

    burst = noise = total = weighted = amplitudes = spread(0.0)
    weighted_speed = plain_speed = thrust = direction = vigour = approach = square = spread(0.0)
    for at in range(len(body_bins)):
        each = body_bins[at]
        power = _power(spectra[each.place])
        amplitude = sqrt(maximum(power - margin, 0.0))
        moment = power * each.speed
        burst += power * each.in_burst
        noise += floor * each.in_burst
        total += power + margin
        weighted += (power + margin) * each.weight
        amplitudes += amplitude
        weighted_speed += moment * each.weight
        plain_speed += moment
        thrust += moment * each.magnitude
        square += moment * each.speed
        direction += power * each.direction
        vigour += amplitude * each.magnitude
        approach += amplitude * each.towards
    amplitudes += sqrt(floor) * (len(body_bins) / 4)

    store(summaries, BURST, burst)
    store(summaries, NOISE, noise)
    store(summaries, WEIGHTED_SPEED, weighted_speed / weighted)
    store(summaries, SPEED, plain_speed / total)
    store(summaries, THRUST, thrust / total)
    store(summaries, DIRECTION, direction / total)
    store(summaries, VIGOUR, vigour / amplitudes)
    store(summaries, APPROACH, approach / amplitudes)
    store(summaries, RMS_SPEED, sqrt(square / total))


@step
def _power(value: Any) -> Floats:
    real = load(value.i, 0)
    imag = load(value.q, 0)
    return real * real + imag * imag
