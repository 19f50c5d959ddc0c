"""The latest things that someone watching a fleet would want to know of."""

import itertools
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from aggregator.receiver import Taken
from aggregator.snapshot import NODE_STATES, Alert
from aggregator.wire.layout import LEAD_OFF, Layout

_KEPT_OF_EACH = 60


class _Burst(NamedTuple):
    """Alerts of one sort that came together. A large fleet's are mostly pushed out before anyone looks."""

    first_number: int
    emulated_s: float
    group: str
    nodes: np.ndarray
    layout: Layout | None = None
    truths: np.ndarray | None = None
    delays_s: np.ndarray | None = None

    def newest_first(self, what: Any) -> Iterator[Alert]:
        for index in reversed(range(len(self.nodes))):
            number = self.first_number + index
            node = int(self.nodes[index])
            yield Alert(number, self.emulated_s, self.group, node, what, *self._label(index))

    def _label(self, index: int) -> tuple[str | None, float | None]:
        """An alert's truth, and its delay if that is a fall."""
        if self.layout is None or self.truths is None or self.truths[index] < 0:
            return None, None
        design = self.layout.design
        truth = self.layout.labels[self.truths[index]]
        assert design
        if self.delays_s is None or not self.layout.scoring.calls_for_alarm(design, self.truths[index]):
            return truth, None
        return truth, float(self.delays_s[index])


class Alerts:
    """Each sort has a list of its own, so that a ward's abnormal beats cannot push out a fall."""

    def __init__(self) -> None:
        self._kept: dict[str, deque[_Burst]] = defaultdict(lambda: deque(maxlen=_KEPT_OF_EACH))
        self._count = 0

    def latest(self) -> list[Alert]:
        """The oldest first."""
        alerts: list[Alert] = []
        for what, bursts in self._kept.items():
            newest = (alert for burst in reversed(bursts) for alert in burst.newest_first(what))
            alerts += itertools.islice(newest, _KEPT_OF_EACH)
        return sorted(alerts)

    def note_messages(self, layout: Layout, taken: Taken, now_s: float) -> None:
        """Keep the alarms and the loose leads among these messages."""
        scoring = layout.scoring
        if scoring.alert is None:
            return
        group = layout.description.group
        nodes = taken.columns.node
        decided = taken.decided
        if len(decided.message) < len(nodes):
            self._add("lead off", now_s, group, nodes[_last(taken.columns.kind == LEAD_OFF)])
        alarms = _last(decided.decision == scoring.alarm)
        if not len(alarms):
            return
        messages = decided.message[alarms]
        truths = decided.truth[alarms]
        delays_s = None
        if scoring.rare:
            delays_s = decided.truth_age_s[alarms] + taken.total_s[messages]
        self._add(scoring.alert, now_s, group, nodes[messages], layout, truths, delays_s)

    def note_states(
        self, group: str, first: int, before: np.ndarray, after: np.ndarray, now_s: float
    ) -> None:
        """Keep the changes for the worse among the nodes from `first` on."""
        for state, what in (("disconnected", "link lost"), ("flat", "battery flat")):
            entered = (after == NODE_STATES.index(state)) & (before != after)
            self._add(what, now_s, group, first + _last(entered))

    def _add(self, what: str, now_s: float, group: str, nodes: np.ndarray, *details: Any) -> None:
        if len(nodes):
            self._kept[what].append(_Burst(self._count, now_s, group, nodes, *details))
            self._count += len(nodes)


def _last(happened: np.ndarray) -> np.ndarray:
    return happened.nonzero()[0][-_KEPT_OF_EACH:]
