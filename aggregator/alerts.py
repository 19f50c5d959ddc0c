"""The latest things that someone watching a fleet would want to know of."""

import itertools
from collections import defaultdict, deque
from typing import Any

import numpy as np

from aggregator.snapshot import NODE_STATES, Alert
from aggregator.streams import Decided
from aggregator.wire.layout import LEAD_OFF, Batch, Layout

_KEPT_OF_EACH = 60


class Alerts:
    """Each sort has a list of its own, so that a ward's abnormal beats cannot push out a fall."""

    def __init__(self) -> None:
        self._kept: dict[str, deque[Alert]] = defaultdict(lambda: deque(maxlen=_KEPT_OF_EACH))
        self._numbers = itertools.count()

    def latest(self) -> list[Alert]:
        return sorted(itertools.chain.from_iterable(self._kept.values()))

    def note_messages(
        self, layout: Layout, batch: Batch, decided: Decided, total_s: np.ndarray, now_s: float
    ) -> None:
        design, group, nodes = layout.design, layout.description.group, batch.records["node"]
        if design is None or design.alarm is None:
            return
        for node in nodes[batch.records["kind"] == LEAD_OFF][-_KEPT_OF_EACH:].tolist():
            self._add(now_s, group, node, "lead off")
        for index in np.flatnonzero(decided.decision == design.alarm)[-_KEPT_OF_EACH:].tolist():
            message, label = decided.message[index], decided.truth[index]
            truth = layout.labels[label] if label >= 0 else None
            if design.scoring == "beats":
                self._add(now_s, group, int(nodes[message]), "abnormal beat", truth)
            else:
                fell = truth is not None and design.labels[truth] == design.classes[design.alarm]
                delay_s = float(decided.truth_age_s[index] + total_s[message]) if fell else None
                self._add(now_s, group, int(nodes[message]), "fall", truth, delay_s)

    def note_states(
        self, group: str, first: int, before: np.ndarray, after: np.ndarray, now_s: float
    ) -> None:
        for state, what in (("disconnected", "link lost"), ("flat", "battery flat")):
            entered = (after == NODE_STATES.index(state)) & (before != after)
            for row in np.flatnonzero(entered)[-_KEPT_OF_EACH:].tolist():
                self._add(now_s, group, first + row, what)

    def _add(self, now_s: float, group: str, node: int, what: Any, *details: Any) -> None:
        self._kept[what].append(Alert(next(self._numbers), now_s, group, node, what, *details))
