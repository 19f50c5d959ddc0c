"""Counting publishes, and how long after their deadlines something became of them."""

import numpy as np

from aggregator.histogram import Histogram
from emulator.gateway.publishes import Publishes
from emulator.gateway.writer import DEADLINE_US, MESSAGES

_MOST_UNCOUNTED = 8192
"""Publishes."""


class Tally:
    """Notes publishes as they go or are answered, and counts many at a time."""

    def __init__(self, delays: Histogram):
        self.messages = 0
        """As of the last `count`."""
        self._delays = delays
        self._indexes: list[np.ndarray] = []
        self._times: list[float] = []
        self._uncounted = 0

    def note(self, noted: list[Publishes], at: float) -> None:
        """`at` is on the shard's clock, or NaN where there is no clock to keep."""
        index = noted[0].index
        if len(noted) > 1:
            index = np.concatenate([publishes.index for publishes in noted])
        self._indexes.append(index)
        self._times.append(at)
        self._uncounted += len(index)
        if self._uncounted > _MOST_UNCOUNTED:
            self.count()

    def count(self) -> None:
        """Bring `messages` and the histogram up to date."""
        if not self._indexes:
            return
        index = np.concatenate(self._indexes)
        self.messages += int(index[:, MESSAGES].sum())
        delays_s = np.repeat(self._times, list(map(len, self._indexes))) - index[:, DEADLINE_US] / 1e6
        self._delays.add(delays_s[~np.isnan(delays_s)])
        self._indexes.clear()
        self._times.clear()
        self._uncounted = 0
