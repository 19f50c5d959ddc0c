"""Nodes without a sensor, which only load the link."""

import numpy as np

from aggregator.wire.layout import TRAFFIC
from emulator.firmware.base import Sender
from emulator.link.base import Messages


class TrafficSender(Sender):
    """So many bytes at regular times."""

    def produce(self, since_us: int, until_us: int) -> Messages:
        """A message at each tick of each node."""
        settings = self.plan.settings
        assert settings.every and settings.bytes
        row, t_us = self._periodic(settings.every, since_us, until_us)
        # Bytes that differ from message to message, so that a back end cannot compress them away.
        places = np.arange(settings.bytes, dtype=np.uint64)
        seeds = (self.keys[row] + t_us.astype(np.uint64))[:, None] + places
        seeds *= np.uint64(0x9E3779B97F4A7C15)
        codes = ((seeds ^ (seeds >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)) >> np.uint64(56)
        return self._messages(row, t_us, TRAFFIC, codes.astype(np.uint16))
