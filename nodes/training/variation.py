"""Altered copies of the training recordings, so that a search cannot fit a few people's quirks.

The amounts are assumptions, checked on folds of MIT-BIH's DS1 and of HAPT's training subjects.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.spatial.transform import Rotation

from nodes.signals.recording import Activity, Beats, Recording
from nodes.signals.resampling import resample

_BEAT_STRETCHES = (Fraction(5, 6), Fraction(6, 5))
_BEFORE_QRS_S, _BEFORE_P_WAVE_S, _SHORTEST_INTERVAL_S = 0.1, 0.22, 0.39
_IRREGULAR_PACE = (0.7, 1.1)  # the median interval, over the wearer's own
_IRREGULAR_SPREAD = (0.12, 0.3)  # of the intervals' logarithm
_STRIDE_STRETCHES = (Fraction(9, 10), Fraction(19, 20), Fraction(21, 20), Fraction(11, 10))
_TILT_DEGREES = 4.0
_INERTIAL_COPIES = 3


def varied_ecgs(recordings: Sequence[Recording], seed: int) -> list[Recording]:
    """Each one again, faster or slower by turns; then its normal beats in an irregular rhythm."""
    rng = np.random.default_rng(seed)
    stretched = [_stretched(each, _BEAT_STRETCHES[index % 2]) for index, each in enumerate(recordings)]
    return [*stretched, *filter(None, (irregular(each, rng) for each in recordings))]


def irregular(recording: Recording, rng: np.random.Generator) -> Recording | None:
    """Every other normal beat, without its P wave and at random intervals, as in atrial fibrillation."""
    assert recording.beats is not None
    (peaks, labels), rate_hz = recording.beats, recording.rate_hz
    lead, shortest = round(_BEFORE_QRS_S * rate_hz), round(_SHORTEST_INTERVAL_S * rate_hz)
    intervals, next_p_wave = np.diff(peaks), round(_BEFORE_P_WAVE_S * rate_hz)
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


def varied_inertials(recordings: Sequence[Recording], seed: int) -> list[Recording]:
    """Each one three times more, at another pace and with the sensor turned a little."""
    rng, copies = np.random.default_rng(seed), []
    for recording in recordings:
        for stretch in rng.permutation(len(_STRIDE_STRETCHES))[:_INERTIAL_COPIES]:
            turn = Rotation.from_rotvec(rng.normal(0, _TILT_DEGREES, 3), degrees=True).as_matrix()
            turned = np.einsum("ij,tsj->tsi", turn, recording.signal.reshape(-1, 2, 3)).reshape(-1, 6)
            copy = replace(recording, signal=turned.astype(np.float32))
            copies.append(_stretched(copy, _STRIDE_STRETCHES[stretch]))
    return copies


def _stretched(recording: Recording, ratio: Fraction) -> Recording:
    beats, activities = recording.beats, recording.activities
    if beats is not None:
        samples, kept = np.unique(beats.sample * ratio.numerator // ratio.denominator, return_index=True)
        beats = Beats(samples, beats.label[kept])
    if activities is not None:
        activities = tuple(Activity(int(a * ratio), int(b * ratio), label) for a, b, label in activities)
    return replace(recording, signal=resample(recording.signal, ratio), beats=beats, activities=activities)
