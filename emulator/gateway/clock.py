"""How a shard's emulated time maps onto the wall clock."""

import math

import numpy as np

from aggregator import pace


class Clock:
    """Its times are the session's Unix seconds, less the time for which the run was suspended.

    It halts when it finds that it was not read for a while, since only the session can say whether the whole
    run was suspended or this shard alone has stalled.
    """

    def __init__(self, epoch: float, speed: float | None):
        self.speed = speed
        """None: everything is due at once."""
        self.paused = False
        self.halted_at: float | None = None
        """In Unix seconds."""
        self._breaks: list[float] = []  # when each suspension began
        self._skipped_s = [0.0]  # in all: before the first break, and after each
        self.start(epoch, 0.0)

    def start(self, epoch: float, offset_s: float) -> None:
        """Emulated time 0 is at `epoch`. This process's clock is `offset_s` ahead of the session's."""
        self.epoch = epoch
        self._offset_s = offset_s
        self._read_at = epoch
        self._wall = epoch
        self._emulated_us = 0.0

    def unix_now(self) -> float:
        """The session's time, with its suspensions."""
        return pace.now() - self._offset_s

    def now(self) -> float:
        """It stands still while the clock is halted."""
        if self.halted_at is None:
            unix = self.unix_now()
            if unix - self._read_at > pace.SUSPENSION_S:
                self.halted_at = self._read_at
            else:
                self._read_at = max(unix, self.epoch)
                return unix - self._skipped_s[-1]
        return self.halted_at - self._skipped_s[-1]

    def halt(self) -> None:
        """Stand still until `resume`."""
        self.now()
        if self.halted_at is None:
            self.halted_at = self._read_at

    def resume(self, suspensions: list[pace.Span]) -> None:
        """Go on. Of the time since the halt, all but these suspensions counts as lag."""
        assert self.halted_at is not None
        for span in suspensions:
            start = max(span.start, self.halted_at)
            if span.end > start:
                self._breaks.append(start - self._skipped_s[-1])
                self._skipped_s.append(self._skipped_s[-1] + span.end - start)
        self.halted_at = None
        self._read_at = max(self.unix_now(), self.epoch)

    def to_unix(self, times: np.ndarray) -> None:
        """Turn times of this clock into Unix seconds, in place and to the microsecond."""
        if self._breaks:
            skipped_s = np.take(self._skipped_s, np.searchsorted(self._breaks, times))
            times[:] = np.round(times + skipped_s, 6)

    def emulated_us(self) -> float:
        """What is due by now."""
        if self.paused:
            return self._emulated_us
        if self.speed is None:
            return math.inf if self.now() >= self.epoch else -1
        return self._emulated_us + (self.now() - self._wall) * self.speed * 1e6

    def line(self) -> tuple[float, float, float]:
        """One moment on this clock and in emulated microseconds, and how many of those pass in a second."""
        if self.speed is None:
            return self.now(), 0.0, math.inf
        return float(self._wall), float(self._emulated_us), self.speed * 1e6

    def wall(self, emulated_us: np.ndarray) -> np.ndarray:
        """When these times are due, on this clock."""
        wall, since_us, us_per_s = self.line()
        return wall + (emulated_us - since_us) / us_per_s

    def set_pace(self, speed: float | None, paused: bool, reached_us: int) -> None:
        """Go on from now, or from `reached_us` if the shard is no further."""
        self._emulated_us = min(self.emulated_us(), reached_us)
        self._wall = self.now()
        self.speed = speed
        self.paused = paused
