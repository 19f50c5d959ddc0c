"""Pairing answers with messages, and counting both. It is told the time, and has no clock."""

import bisect
import math
from collections import OrderedDict, deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from aggregator.histogram import Histogram
from aggregator.pace import Span
from aggregator.snapshot import WatchSnapshot
from emulator.scenario.watch import Watch
from emulator.session.watching.answers import MALFORMED, STRANGER
from nodes.core.errors import RunError

MOST_WAITING = 3_000_000
"""Messages, at some 200 bytes each."""
MOST_OVERDUE = 200_000
"""Unanswered messages that are remembered, to tell a late answer from a duplicate."""

_SEQ_BITS = 32
_SEQ_MASK = 2**_SEQ_BITS - 1
_CLOCK_ERROR_S = 0.05
"""By how much an answer may seem to precede its message, if a worker is on another host. Assumption."""
_ROUNDING_S = 1e-4
_WAKING_S = 0.25
"""The session notes the end of a suspension up to so long after the first answer is read. Assumption."""
_FEWEST_RECENT = 3
_MOST_RECENT = 31

Answer = tuple[float, int, int]
"""When it came, its node (or MALFORMED or STRANGER), and its seq."""


class Pairing:
    """For answers that name their message. A message must be expected before its answer is taken.

    Each message is answered, unanswered or waiting. Its key is its node and its seq in one number.
    """

    def __init__(self, watch: Watch, nodes: int):
        self.suspensions: list[Span] = []
        self.ambiguous = 0
        """Answers that could have been to more than one message."""
        self._watch = watch
        self._counts = WatchSnapshot(watch.group, watch.topic, watch.within, 0, 0, 0, 0, Histogram())
        self._waiting: dict[int, float] = {}
        self._overdue: OrderedDict[int, float] = OrderedDict()
        self._batches: deque[tuple[float, list[int]]] = deque()  # the latest due, and the keys
        self._batched = 0
        self._highest_seq = np.full(nodes, -1, dtype=np.int64)
        self._forgotten_seq = np.full(nodes, -1, dtype=np.int64)
        self._first_due = math.inf
        self._latencies_s: list[float] = []

    @property
    def waiting(self) -> int:
        """Messages without an answer whose time has not run out."""
        return len(self._waiting)

    def expect(self, sightings: np.ndarray) -> None:
        """Take one or more messages that have been published."""
        keys = _keys(sightings)
        self._waiting.update(zip(keys, sightings["due"].tolist(), strict=True))
        self._batches.append((float(sightings["due"].max()), keys))
        self._batched += len(keys)
        self._first_due = min(self._first_due, float(sightings["due"].min()))
        np.maximum.at(self._highest_seq, sightings["node"], sightings["seq"].astype(np.int64))
        if self._batched > MOST_WAITING:
            raise RunError(
                f"watch {self._watch.name} has more than {MOST_WAITING:,} messages within its "
                f"{self._watch.within:g} s; shorten within, or watch a smaller group"
            )

    def take(self, answers: Iterable[Answer]) -> None:
        """Count answers, in the order in which they came."""
        counts = self._counts
        for at, node, seq in answers:
            if at < self._first_due - _CLOCK_ERROR_S:
                counts.retained += 1
            elif node in (MALFORMED, STRANGER):
                counts.unmatched += 1
                counts.malformed += node == MALFORMED
            else:
                self._pair(at, node, seq)
        counts.latency.add(np.array(self._latencies_s))
        self._latencies_s.clear()

    def expire(self, now: float, *, exactly: bool = False) -> None:
        """Call unanswered what has had its time. All answers up to `now` must have been taken.

        Unless `exactly`, a message may wait for the others that were expected with it.
        """
        within_s = self._watch.within
        while self._batches and self._elapsed_s(self._batches[0][0], now) > within_s:
            _, keys = self._batches.popleft()
            self._batched -= len(keys)
            self._give_up([key for key in keys if key in self._waiting])
        if exactly:
            self._give_up([key for key, due in self._waiting.items() if self._elapsed_s(due, now) > within_s])

    def snapshot(self) -> WatchSnapshot:
        """A copy of the figures so far."""
        return replace(self._counts, waiting=self.waiting, latency=self._counts.latency.copy())

    def _pair(self, at: float, node: int, seq: int) -> None:
        counts = self._counts
        key = node << _SEQ_BITS | seq
        due = self._waiting.get(key)
        if due is None:
            self._count_stray(key, node, seq)
            return
        if at < due - _CLOCK_ERROR_S:
            counts.unmatched += 1  # It is to the same number of an earlier run.
            return
        del self._waiting[key]
        latency_s = self._elapsed_s(due, at)
        if latency_s <= self._watch.within:
            counts.answered += 1
            self._latencies_s.append(latency_s)
        else:
            counts.unanswered += 1
            counts.late += 1

    def _count_stray(self, key: int, node: int, seq: int) -> None:
        counts = self._counts
        if self._overdue.pop(key, None) is not None or seq <= self._forgotten_seq[node]:
            counts.late += 1
        elif seq <= self._highest_seq[node]:
            counts.duplicates += 1
        else:
            counts.unmatched += 1

    def _give_up(self, keys: list[int]) -> None:
        self._counts.unanswered += len(keys)
        for key in keys:
            self._overdue[key] = self._waiting.pop(key)
        while len(self._overdue) > MOST_OVERDUE:
            self._forget(*self._overdue.popitem(last=False))

    def _forget(self, key: int, due: float) -> None:
        self._forgotten_seq[key >> _SEQ_BITS] = key & _SEQ_MASK

    def _elapsed_s(self, due: float, at: float) -> float:
        """Less the suspensions that were over by then. In one that is not, the back end has gone on."""
        elapsed_s = at - due
        for span in self.suspensions:
            if span.end <= at + _WAKING_S:
                elapsed_s -= max(min(span.end, at) - max(span.start, due), 0)
        return elapsed_s


class PairingByAge(Pairing):
    """For answers that name only their device.

    Of the device's messages that have no answer, one takes that whose age is nearest to the median latency
    of the answers just before it. The very first takes the oldest. Always to take the oldest would charge
    one lost message to every later one, and always the newest would hide a backlog.
    """

    def __init__(self, watch: Watch, nodes: int):
        super().__init__(watch, nodes)
        self._open: dict[int, list[tuple[float, int]]] = {}  # by node: due and seq, oldest first
        # Well under one round of the fleet, so that the median keeps up with a growing backlog.
        self._recent_s: deque[float] = deque(maxlen=min(max(nodes // 4, _FEWEST_RECENT), _MOST_RECENT))

    def expect(self, sightings: np.ndarray) -> None:
        """Take one or more messages that have been published."""
        super().expect(sightings)
        for node, seq, due in sightings.tolist():
            bisect.insort(self._open.setdefault(node, []), (due, seq))

    def _pair(self, at: float, node: int, seq: int) -> None:
        messages = self._open.get(node)
        if messages is None:
            self._counts.unmatched += 1
            return
        candidates = bisect.bisect(messages, (at + _ROUNDING_S,))
        if not candidates:
            self._counts.duplicates += 1
            return
        self.ambiguous += candidates > 1
        due, seq = messages.pop(self._likeliest(messages, candidates, at))
        self._recent_s.append(self._elapsed_s(due, at))
        super()._pair(at, node, seq)

    def _likeliest(self, messages: list[tuple[float, int]], candidates: int, at: float) -> int:
        if candidates == 1 or not self._recent_s:
            return 0
        likely_due = at - sorted(self._recent_s)[len(self._recent_s) // 2]
        after = bisect.bisect(messages, (likely_due,), 1, candidates - 1)
        return min(after - 1, after, key=lambda place: abs(messages[place][0] - likely_due))

    def _forget(self, key: int, due: float) -> None:
        self._open[key >> _SEQ_BITS].remove((due, key & _SEQ_MASK))


def _keys(sightings: np.ndarray) -> list[int]:
    return (sightings["node"].astype(np.int64) << _SEQ_BITS | sightings["seq"]).tolist()
