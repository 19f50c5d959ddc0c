"""What nodes know of their own batteries."""

import numpy as np

MOST_POWER_W = 1.0
"""No node on a battery draws more."""


class Gauge:
    """Each node's charge in whole percent, rounded up. It is read at set times, so no block size changes it."""

    def __init__(self, battery_j: float, nodes: int):
        self._battery_j = battery_j
        percent_lasts_s = battery_j / 100 / MOST_POWER_W
        self._every_us = max(int(percent_lasts_s), 1) * 1_000_000
        self.due_us = self._every_us
        self.percent = np.full(nodes, 100, dtype=np.uint8)

    def read(self, used_j: np.ndarray) -> None:
        """Take the energy used by `due_us`. `percent` is changed in place."""
        self.percent[:] = np.ceil(100 * np.maximum(1 - used_j / self._battery_j, 0))
        self.due_us += self._every_us
