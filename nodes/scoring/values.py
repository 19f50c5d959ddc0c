"""Holding measured values against the signal's true ones."""

from typing import Any

import numpy as np

from nodes.parts.outputs import Output
from nodes.scoring.scores import TRUTH_BINS, Errors

_TICKS = 256
"""In one step of an output. Sums are of whole ticks, so that no block size or sharding can change them."""
_MOST_TICKS = 2**31


class ValueScorer:
    """Sums one output's errors.

    The baseline's guess is the mean of the truths that were scored, which is known only at the end. So those
    are kept in bins. That is exact but for the bin that holds the mean, where it favours the baseline.
    """

    def __init__(self, output: Output, every_truth: np.ndarray):
        self._output = output
        known = self._ticks(every_truth[np.isfinite(every_truth)])
        self._lowest = known.min(initial=_MOST_TICKS)
        self._span = known.max(initial=self._lowest) - self._lowest + 1
        self._absolute = 0
        self._counts = np.zeros(TRUTH_BINS, dtype=np.int64)
        self._sums = np.zeros(TRUTH_BINS, dtype=np.int64)

    def add(self, codes: np.ndarray, truths: np.ndarray) -> None:
        """Count the readings whose truth is not NaN."""
        known = np.isfinite(truths)
        ticks = self._ticks(truths[known])
        self._absolute += int(np.abs(codes[known].astype(np.int64) * _TICKS - ticks).sum())
        bins = (ticks - self._lowest) * TRUTH_BINS // self._span
        np.add.at(self._counts, bins, 1)
        np.add.at(self._sums, bins, ticks)

    def errors(self) -> Errors:
        """The sums so far."""
        used = np.flatnonzero(self._counts).tolist()
        return Errors(self._absolute, {at: (int(self._counts[at]), int(self._sums[at])) for at in used})

    def _ticks(self, truths: np.ndarray) -> np.ndarray:
        steps = (truths.astype(float) - self._output.low) / self._output.resolution
        return np.rint(np.clip(steps * _TICKS, -_MOST_TICKS, _MOST_TICKS)).astype(np.int64)


def error_figures(output: Output, errors: Errors) -> dict[str, Any]:
    """An output's part of `quality`, in its unit. The errors are None until something is scored."""
    bins = errors.truths.values()
    scored = sum(count for count, _ in bins)
    figures = {"unit": output.unit, "scored": scored, "mean_absolute_error": None, "mean_baseline": None}
    if scored:
        truths = sum(total for _, total in bins)
        deviation = sum(abs(total * scored - count * truths) for count, total in bins) / scored
        tick = output.resolution / _TICKS
        figures["mean_absolute_error"] = errors.absolute * tick / scored
        figures["mean_baseline"] = deviation * tick / scored
    return figures
