"""Compressed sensing: random ±1 pre-integration on the node, reconstruction at the receiver.

The sizes are those of the A2I converter that Manokhin and others (2024) compare with. They do not
reconstruct. We use sparse Bayesian learning (Tipping, 2001) over Gaussian bumps of several widths,
which suits a sharp QRS on a smooth baseline as well as a smooth stride.
"""

from functools import cache

import numpy as np

WINDOW = 128
MEASUREMENTS = 32
RANGE = 16.0
"""The ADC spans this many times the signal's full scale. Assumption: √128 with room to spare."""

_BUMP_WIDTHS = (2, 4, 8, 16, 32)
_ROUNDS = 4
"""Twice as many take twice the time, for a sixteenth less error on MIT-BIH record 106."""
_WINDOWS_AT_ONCE = 64


@cache
def chipping() -> np.ndarray:
    """The ±1 sequences [measurement, sample]: the bits of a 15-bit shift register, x¹⁵ + x¹⁴ + 1."""
    register = 0x4A80
    bits = []
    for _ in range(MEASUREMENTS * WINDOW):
        bit = ((register >> 14) ^ (register >> 13)) & 1
        register = (register << 1 | bit) & 0x7FFF
        bits.append(2.0 * bit - 1)
    return np.array(bits).reshape(MEASUREMENTS, WINDOW)


def reconstruct(measured: np.ndarray, step: float) -> np.ndarray:
    """Windows [n, WINDOW] from their measurements [n, MEASUREMENTS], quantized in steps of `step`."""
    bumps, prior = _dictionary()
    seen = chipping() @ bumps
    # Each bump's share of the measurements' covariance, so that a round is two matrix products.
    shares = (seen[:, None] * seen).reshape(MEASUREMENTS**2, -1)
    noise = np.eye(MEASUREMENTS) * step**2 / 12
    windows = np.empty((len(measured), WINDOW))
    for first in range(0, len(measured), _WINDOWS_AT_ONCE):
        part = measured[first : first + _WINDOWS_AT_ONCE]
        variance = prior * (part.var(axis=1, keepdims=True) + step**2) / WINDOW
        for _ in range(_ROUNDS):
            precision = np.linalg.inv((variance @ shares.T).reshape(-1, *noise.shape) + noise)
            weights = variance * ((part[:, None, :] @ precision)[:, 0] @ seen)
            variance = np.abs(weights) / np.sqrt(precision.reshape(len(part), -1) @ shares)
        windows[first : first + len(part)] = weights @ bumps.T
    return windows


@cache
def _dictionary() -> tuple[np.ndarray, np.ndarray]:
    """The bumps [sample, bump], and the variance that each starts with: wide ones are likelier."""
    time = np.arange(WINDOW)
    places = [(centre, width) for width in _BUMP_WIDTHS for centre in range(0, WINDOW + 1, width)]
    bumps = [np.exp(-0.5 * ((time - centre) / width) ** 2) for centre, width in places]
    return np.array([*bumps, np.ones(WINDOW)]).T, np.array([width for _, width in places] + [WINDOW]) / WINDOW
