"""Rates, percentiles and plots of the recent past, from a run's cumulative totals."""

import math
from collections import deque
from typing import NamedTuple

from aggregator.snapshot import GroupSnapshot

WINDOW_S = 10.0
"""Emulated time that rates and percentiles cover, or the step between two ledgers if that is longer."""

_STEP_S = 1.0
_MOST_POINTS = 300


class Point(NamedTuple):
    """What a group did during the step that ended at `emulated_s`."""

    emulated_s: float
    messages_per_s: float
    on_air_per_s: float
    p50_ms: float
    p99_ms: float
    power_uw: float


class Recent:
    """Of one group. Rates are the whole group's, in each emulated second."""

    def __init__(self, group: GroupSnapshot):
        self.points: deque[Point] = deque(maxlen=_MOST_POINTS)
        self._now = group
        self._past = deque([group])

    def covers(self, group: GroupSnapshot) -> bool:
        """False when another worker's first ledger has come, as after joining a run: the totals then leap."""
        return group.nodes == self._now.nodes

    def add(self, group: GroupSnapshot) -> None:
        """Take newer totals. A point is made once a whole step has passed."""
        self._now = group
        last = self._past[-1]
        if group.emulated_s - last.emulated_s < _STEP_S:
            return
        latency = (group.latency["total"] - last.latency["total"]).percentiles_ms()
        node_s = group.node_s - last.node_s
        used_uj = group.energy_uj["total"] * group.nodes - last.energy_uj["total"] * last.nodes
        figures = (
            _rate(last, group, "published"),
            _rate(last, group, "on_air"),
            latency["p50"],
            latency["p99"],
            used_uj / node_s if node_s > 0 else None,
        )
        self.points.append(Point(group.emulated_s, *(math.nan if x is None else x for x in figures)))
        self._past.append(group)
        while group.emulated_s - self._past[1].emulated_s >= WINDOW_S:
            self._past.popleft()

    def per_s(self, counter: str) -> float | None:
        """Of "published" messages, or of the bits of a layer."""
        return _rate(self._past[0], self._now, counter)

    def latency_ms(self, stage: str) -> dict[str, float | None]:
        """A stage's percentiles over the window."""
        return (self._now.latency[stage] - self._past[0].latency[stage]).percentiles_ms()


def _rate(earlier: GroupSnapshot, later: GroupSnapshot, counter: str) -> float | None:
    before, after = ((group.messages | group.bits)[counter] or 0 for group in (earlier, later))
    seconds = later.emulated_s - earlier.emulated_s
    return (after - before) / seconds if seconds > 0 else None
