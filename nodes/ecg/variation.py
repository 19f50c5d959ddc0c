"""Altered copies of the training recordings, so that a search cannot fit a few people's quirks.

The amounts are assumptions, checked on folds of MIT-BIH's DS1.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from nodes.signals.recording import Beats, Recording
from nodes.training.variation import stretched

_BEAT_STRETCHES = (Fraction(5, 6), Fraction(6, 5))
_BEFORE_QRS_S = 0.1
_BEFORE_P_WAVE_S = 0.22
_SHORTEST_INTERVAL_S = 0.39
_IRREGULAR_PACE = (0.7, 1.1)  # the median interval, over the wearer's own
_IRREGULAR_SPREAD = (0.12, 0.3)  # of the intervals' logarithm


def varied_ecgs(recordings: Sequence[Recording], seed: int) -> list[Recording]:
    """Each one again, faster or slower by turns; then its normal beats in an irregular rhythm."""
    rng = np.random.default_rng(seed)
    paced = [stretched(each, _BEAT_STRETCHES[index % 2]) for index, each in enumerate(recordings)]
    return [*paced, *filter(None, (irregular(each, rng) for each in recordings))]


def irregular(recording: Recording, rng: np.random.Generator) -> Recording | None:
    """Every other normal beat, without its P wave and at random intervals, as in atrial fibrillation."""
    assert recording.beats is not None
    peaks, labels = recording.beats
    rate_hz = recording.rate_hz
    lead = round(_BEFORE_QRS_S * rate_hz)
    shortest = round(_SHORTEST_INTERVAL_S * rate_hz)
    intervals = np.diff(peaks)
    next_p_wave = round(_BEFORE_P_WAVE_S * rate_hz)
    usable = np.flatnonzero((labels[:-1] == "N") & (peaks[:-1] >= lead) & (intervals >= shortest))[::2]
    if not len(usable):
        return None
    usual = np.median(intervals[usable]) * rng.uniform(*_IRREGULAR_PACE)
    lengths = usual * rng.lognormal(0, rng.uniform(*_IRREGULAR_SPREAD), len(usable))
    lengths = np.maximum(lengths, shortest).astype(np.int64)
    beats = []
    for index, length in zip(usable, lengths, strict=True):
        end = peaks[index + 1] - min(next_p_wave, intervals[index] // 3)
        beat = recording.signal[peaks[index] - lead : end, 0][:length]
        beat = np.pad(beat, (0, length - len(beat)), "edge")
        # Each begins and ends at zero, so they join without a step.
        beats.append(beat - np.linspace(beat[0], beat[-1], length, dtype=np.float32))
    labelled = Beats(np.cumsum(lengths) - lengths + lead, labels[usable])
    return replace(recording, signal=np.concatenate(beats)[:, None], beats=labelled)
