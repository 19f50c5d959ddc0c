"""What a group has published, and how late."""

import numpy as np

from aggregator.histogram import Histogram
from emulator.gateway.publishes import Publishes
from emulator.gateway.writer import DEADLINE_US, MESSAGES

_MOST_UNCOUNTED = 8192


class Tally:
    """Notes publishes as they go, and counts many at a time."""

    def __init__(self, lag: Histogram):
        self.mqtt_bits = 0
        """Of whole PUBLISH packets, without TCP, TLS or acknowledgements."""
        self.published = 0
        """Messages, as of the last `count`."""
        self._lag = lag
        self._indexes: list[np.ndarray] = []
        self._sent_at: list[float] = []
        self._uncounted = 0

    def note(self, publishes: Publishes, sent_at: float) -> None:
        """`sent_at` is on the shard's clock, or NaN where there is no clock to keep."""
        self.mqtt_bits += 8 * len(publishes.data)
        self._indexes.append(publishes.index)
        self._sent_at.append(sent_at)
        self._uncounted += publishes.count
        if self._uncounted > _MOST_UNCOUNTED:
            self.count()

    def count(self) -> None:
        """Bring `published` and the histogram of lag up to date."""
        if not self._indexes:
            return
        index = np.concatenate(self._indexes)
        self.published += int(index[:, MESSAGES].sum())
        lag_s = np.repeat(self._sent_at, list(map(len, self._indexes))) - index[:, DEADLINE_US] / 1e6
        self._lag.add(lag_s[~np.isnan(lag_s)])
        self._indexes.clear()
        self._sent_at.clear()
        self._uncounted = 0
