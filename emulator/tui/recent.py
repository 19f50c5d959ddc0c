"""Rates, percentiles and plots of the recent past, from a run's cumulative totals."""

import math
from collections import deque
from typing import NamedTuple

from aggregator.snapshot import GroupSnapshot, WatchSnapshot

WINDOW_S = 10.0
"""Emulated time that rates and percentiles cover, or the step between two ledgers if that is longer."""

_STEP_S = 1.0
_MOST_POINTS = 300


class Point(NamedTuple):
    """What happened during the step that ended at `emulated_s`."""

    emulated_s: float
    figures: dict[str, float | None]

    def value(self, name: str) -> float:
        """NaN where it is not known."""
        figure = self.figures.get(name)
        return math.nan if figure is None else figure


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
        self.points.append(Point(group.emulated_s, _step(last, group)))
        self._past.append(group)
        while group.emulated_s - self._past[1].emulated_s >= WINDOW_S:
            self._past.popleft()

    def per_s(self, counter: str) -> float | None:
        """Of one of the counts of messages, or of the bits of a layer."""
        return _rate(self._past[0], self._now, counter)

    def latency_ms(self, stage: str | None) -> dict[str, float | None]:
        """A stage's percentiles over the window."""
        return _latency_ms(self._past[0], self._now, stage)

    @property
    def overdue(self) -> int:
        """The least number of publishes that have gone without an answer for the whole window."""
        first = self._past[0]
        if self._now.emulated_s - first.emulated_s < WINDOW_S:
            return 0
        newer = (self._now.messages["published"] or 0) - (first.messages["published"] or 0)
        return max((self._now.messages.get("unacknowledged") or 0) - newer, 0)


class RecentAnswers:
    """Of one watch."""

    def __init__(self, watch: WatchSnapshot, emulated_s: float):
        self.points: deque[Point] = deque(maxlen=_MOST_POINTS)
        self._last = watch
        self._last_s = emulated_s

    def add(self, watch: WatchSnapshot, emulated_s: float) -> None:
        """Take newer totals. A point is made once a whole step has passed."""
        step_s = emulated_s - self._last_s
        if step_s < _STEP_S:
            return
        figures = (watch.latency - self._last.latency).percentiles_ms()
        figures["answered"] = (watch.answered - self._last.answered) / step_s
        figures["unanswered"] = (watch.unanswered - self._last.unanswered) / step_s
        self.points.append(Point(emulated_s, figures))
        self._last = watch
        self._last_s = emulated_s


def _step(earlier: GroupSnapshot, later: GroupSnapshot) -> dict[str, float | None]:
    counters = ("published", "acknowledged", "refused", "on_air")
    figures = {counter: _rate(earlier, later, counter) for counter in counters}
    for stage in ("total", "ack"):
        for rank, ms in _latency_ms(earlier, later, stage).items():
            figures[f"{stage} {rank}"] = ms
    node_s = later.node_s - earlier.node_s
    if node_s > 0:
        used_uj = later.energy_uj["total"] * later.nodes - earlier.energy_uj["total"] * earlier.nodes
        figures["power"] = used_uj / node_s
    if later.connections:
        figures["wanted"] = later.connections.wanted
        figures["up"] = later.connections.up
        figures["backlog"] = later.connections.backlog_messages
    return figures


def _latency_ms(earlier: GroupSnapshot, later: GroupSnapshot, stage: str | None) -> dict[str, float | None]:
    if stage is None or stage not in later.latency:
        return dict.fromkeys(("p50", "p95", "p99", "max"))
    if stage not in earlier.latency:
        return later.latency[stage].percentiles_ms()
    return (later.latency[stage] - earlier.latency[stage]).percentiles_ms()


def _rate(earlier: GroupSnapshot, later: GroupSnapshot, counter: str) -> float | None:
    before = (earlier.messages | earlier.bits).get(counter) or 0
    after = (later.messages | later.bits).get(counter)
    seconds = later.emulated_s - earlier.emulated_s
    if after is None or seconds <= 0:
        return None
    return (after - before) / seconds
