"""Latency histograms of fixed size that merge and subtract.

A bucket is three significant digits of microseconds, so a percentile is at most 1% too high, and
every round number is an exact edge.
"""

from dataclasses import dataclass, field

import numpy as np

EDGES_US = np.concatenate([np.arange(1, 1001), *(np.arange(101, 1001) * 10**power for power in range(1, 9))])
"""Each bucket's upper edge, which belongs to it. The last one, at 28 hours, takes all that is longer."""


@dataclass
class Histogram:
    counts: np.ndarray = field(default_factory=lambda: np.zeros(len(EDGES_US), dtype=np.int64))
    sum_s: float = 0.0
    max_s: float = 0.0

    def add(self, seconds: np.ndarray) -> None:
        """Count durations. One below zero, which only a clock's offset can cause, counts as zero."""
        if len(seconds):
            seconds = np.maximum(seconds, 0)
            microseconds = np.maximum(np.rint(seconds * 1e6), 1)
            power = np.maximum(np.log10(microseconds - 0.5).astype(np.int64) - 2, 0)
            bucket = 900 * power + np.ceil(microseconds / 10.0**power).astype(np.int64) - 1
            np.add.at(self.counts, np.minimum(bucket, len(EDGES_US) - 1), 1)
            self.sum_s += float(seconds.sum())
            self.max_s = max(self.max_s, float(seconds.max()))

    @property
    def count(self) -> int:
        return int(self.counts.sum())

    def at_most(self, seconds: float) -> int:
        """How many took no longer; exact for a limit of up to three significant digits."""
        return int(self.counts[: np.searchsorted(EDGES_US, round(seconds * 1e6), "right")].sum())

    def percentiles_ms(self) -> dict[str, float | None]:
        running = np.cumsum(self.counts)
        if not running[-1]:
            return dict.fromkeys(("p50", "p95", "p99", "max"))
        edges_ms = EDGES_US[np.searchsorted(running, running[-1] * np.array([0.5, 0.95, 0.99, 1]))] / 1e3
        capped = np.minimum(edges_ms, round(self.max_s * 1e3, 3)).tolist()
        return dict(zip(("p50", "p95", "p99", "max"), capped, strict=True))

    def copy(self) -> "Histogram":
        return Histogram(self.counts.copy(), self.sum_s, self.max_s)

    def __add__(self, other: "Histogram") -> "Histogram":
        return Histogram(self.counts + other.counts, self.sum_s + other.sum_s, max(self.max_s, other.max_s))

    def __sub__(self, earlier: "Histogram") -> "Histogram":
        """What was counted since an earlier copy."""
        return Histogram(self.counts - earlier.counts, self.sum_s - earlier.sum_s, self.max_s)
