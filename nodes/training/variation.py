"""Altered copies of a training recording, so that a search cannot fit a few people's quirks."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from nodes.signals.recording import Activity, Beats, Recording
from nodes.signals.resampling import resample


def stretched(recording: Recording, ratio: Fraction) -> Recording:
    """The recording and its labels, taking `ratio` times as long."""
    beats = recording.beats
    activities = recording.activities
    if beats is not None:
        samples, kept = np.unique(beats.sample * ratio.numerator // ratio.denominator, return_index=True)
        beats = Beats(samples, beats.label[kept])
    if activities is not None:
        activities = tuple(Activity(int(a * ratio), int(b * ratio), label) for a, b, label in activities)
    return replace(recording, signal=resample(recording.signal, ratio), beats=beats, activities=activities)
