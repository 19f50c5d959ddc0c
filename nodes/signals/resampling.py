"""Changing a signal's rate, with gaps staying gaps."""

from fractions import Fraction

import numpy as np

_CHUNK = 1 << 20
_HALF_WIDTH = 12
"""Of the low-pass filter, in samples of the slower rate."""


def ratio_of(from_hz: float, to_hz: float) -> Fraction:
    """Output samples for each input sample. Labels move by this same ratio, so they never drift."""
    exact = Fraction(to_hz / from_hz)
    if exact >= 1:
        return exact.limit_denominator(2000)
    return 1 / (1 / exact).limit_denominator(2000)


def resample(signal: np.ndarray, ratio: Fraction) -> np.ndarray:
    """float32 [sample, channel] through a polyphase low-pass filter with no delay."""
    if ratio == 1:
        return signal
    from scipy.signal import resample_poly

    up = ratio.numerator
    down = ratio.denominator
    taps = _low_pass(up, down)
    result = np.empty((-(-len(signal) * up // down), signal.shape[1]), dtype=np.float32)
    # Pieces start on multiples of `down`, where input and output samples coincide.
    margin = (len(taps) // (up * down) + 1) * down
    step = max(_CHUNK // max(up, down), 1) * down
    for start in range(0, len(signal), step):
        first = max(start - margin, 0)
        kept = slice((start - first) * up // down, (start - first + step) * up // down)
        for channel in range(signal.shape[1]):
            piece = signal[first : start + step + margin, channel].astype(np.float64)
            gaps = np.isnan(piece)
            output = resample_poly(_bridged(piece, gaps), up, down, window=taps, padtype="edge")
            if gaps.any():
                output[_gaps_at(gaps, len(output), ratio)] = np.nan
            result[start * up // down : (start + step) * up // down, channel] = output[kept]
    return result


def _low_pass(up: int, down: int) -> np.ndarray:
    slower = max(up, down)
    offsets = np.arange(-_HALF_WIDTH * slower, _HALF_WIDTH * slower + 1)
    taps = np.sinc(offsets / slower) * np.kaiser(len(offsets), 6.0)
    # Each phase passes DC exactly; otherwise an electrode's offset of 300 mV would turn into ripple.
    phase = np.arange(len(taps)) % up
    return taps / (up * np.bincount(phase, taps))[phase]


def _bridged(piece: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """With straight lines across the gaps, so that their edges do not ring."""
    if gaps.any() and not gaps.all():
        piece[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), piece[~gaps])
    return piece


def _gaps_at(gaps: np.ndarray, count: int, ratio: Fraction) -> np.ndarray:
    """The output samples that lie next to a missing input sample."""
    before, past = np.divmod(np.arange(count) * ratio.denominator, ratio.numerator)
    return gaps[before] | gaps[np.minimum(before + (past > 0), len(gaps) - 1)]
