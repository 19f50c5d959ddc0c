"""How a shard's emulated time maps onto the wall clock."""

import math
from dataclasses import dataclass

import numpy as np

from aggregator import pace


@dataclass
class Clock:
    epoch: float  # the Unix time of emulated time 0
    speed: float | None  # None: everything is due at once
    offset_s: float = 0.0  # by which this host's clock is ahead of the session's
    paused: bool = False

    def __post_init__(self) -> None:
        self._wall, self._emulated_us = self.epoch, 0.0

    def now(self) -> float:
        return pace.now() - self.offset_s

    def emulated_us(self) -> float:
        """What is due by now."""
        if self.paused:
            return self._emulated_us
        if self.speed is None:
            return math.inf if self.now() >= self.epoch else -1
        return self._emulated_us + (self.now() - self._wall) * self.speed * 1e6

    def line(self) -> tuple[float, float, float]:
        """One moment in Unix seconds and in emulated microseconds, and how many of those pass in a second."""
        if self.speed is None:
            return self.now(), 0.0, math.inf
        return float(self._wall), float(self._emulated_us), self.speed * 1e6

    def wall(self, emulated_us: np.ndarray) -> np.ndarray:
        """When these times are due, in Unix seconds."""
        wall, since_us, us_per_s = self.line()
        return wall + (emulated_us - since_us) / us_per_s

    def set_pace(self, speed: float | None, paused: bool, reached_us: int) -> None:
        """Go on from now, or from `reached_us` if the shard is no further."""
        self._emulated_us, self._wall = min(self.emulated_us(), reached_us), self.now()
        self.speed, self.paused = speed, paused
