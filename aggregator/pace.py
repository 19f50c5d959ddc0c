"""The wall clock and its suspensions, whether a run keeps to it, and which stage holds it back."""

import contextlib
import functools
import hashlib
import socket
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aggregator.histogram import Histogram
from aggregator.snapshot import Timekeeping
from aggregator.wire.control import GroupLedger, Ledger

TOLERANCE_S = 0.25
"""Real time is kept while 99% of the messages are no later than this. Assumption."""

HOST = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]

SUSPENSION_S = 1.0
"""A process that did not run for longer was suspended; a busy machine's turns are shorter. Assumption."""

_LOOK_EVERY_S = 0.1
_MOST_CPU_WHILE_SUSPENDED_S = 0.5
"""A process that used more was only busy, in a thread that kept the others from running."""
_MOST_SUSPENSIONS = 100

# A counter that all of a machine's processes share, and that goes on while the machine sleeps.
if sys.platform == "linux":
    _counter = functools.partial(time.clock_gettime, time.CLOCK_BOOTTIME)
elif sys.platform == "darwin":
    _counter = functools.partial(time.clock_gettime, time.CLOCK_MONOTONIC)
else:
    _counter = time.perf_counter


class Span(NamedTuple):
    """A stretch of time, in Unix seconds."""

    start: float
    end: float

    @property
    def length_s(self) -> float:
        """From its start to its end."""
        return self.end - self.start


class _Watch:
    """This process's clock. While anyone watches, it is read often, so that a gap means a suspension."""

    def __init__(self) -> None:
        self.origin = time.time() - _counter()
        self._lock = threading.Lock()
        self._watchers = 0
        self._spans: deque[Span] = deque(maxlen=_MOST_SUSPENSIONS)
        self._looked_at = 0.0
        self._cpu_s = 0.0

    def join(self) -> None:
        with self._lock:
            if not self._watchers:
                if abs(step_s()) > TOLERANCE_S:
                    self.origin += step_s()
                    self._spans.clear()
                self._looked_at = now()
                self._cpu_s = time.process_time()
            self._watchers += 1

    def leave(self) -> None:
        with self._lock:
            self._watchers -= 1

    def look(self, since: float) -> list[Span]:
        with self._lock:
            moment = now()
            if self._watchers and moment - self._looked_at > _LOOK_EVERY_S / 10:
                cpu_s = time.process_time()
                idle = cpu_s - self._cpu_s < _MOST_CPU_WHILE_SUSPENDED_S
                if idle and moment - self._looked_at > SUSPENSION_S:
                    self._spans.append(Span(self._looked_at, moment))
                self._looked_at = moment
                self._cpu_s = cpu_s
            return [span for span in self._spans if span.end > since]


_watch = _Watch()


def now() -> float:
    """Unix seconds that never step while a run lasts, even when the system's clock is set."""
    return _watch.origin + _counter()


def origin() -> float:
    """Two processes of one machine differ in `now` by just as much as in this."""
    return _watch.origin


def step_s() -> float:
    """By how much the system's clock has been set ahead of `now`."""
    return time.time() - now()


@contextlib.contextmanager
def watching() -> Iterator[None]:
    """Notice suspensions meanwhile. Unless a run is under way, `now` first takes the system's time again."""
    ended = threading.Event()

    def keep_looking() -> None:
        while not ended.wait(_LOOK_EVERY_S):
            _watch.look(now())

    _watch.join()
    threading.Thread(target=keep_looking, name="suspensions", daemon=True).start()
    try:
        yield
    finally:
        _watch.leave()
        ended.set()


def suspensions_since(moment: float) -> list[Span]:
    """Those of this process that ended later, oldest first."""
    return _watch.look(moment)


def awake_since(moment: float) -> float:
    """The seconds since then in which this process was not suspended."""
    until = now()
    spans = (span for span in _watch.look(moment) if span.start < until)
    return until - moment - sum(min(span.end, until) - max(span.start, moment) for span in spans)


def discount(latencies_s: np.ndarray, due: np.ndarray, until: float) -> None:
    """Take suspensions out of the latencies, `[stage, message]`, of messages that waited from `due`."""
    for span in _watch.look(0.0):
        if len(due) and span.start < until and due.min() < span.end:
            latencies_s -= np.maximum(min(span.end, until) - np.maximum(due, span.start), 0)
            np.maximum(latencies_s, 0, out=latencies_s)


def judge(ledgers: list[Ledger], overdue_s: float, aggregator_busy: bool) -> Timekeeping:
    """`overdue_s` is by how much the `mqtt` stage's p99 exceeds the wait for a batch."""
    if not any(ledger.emulated_s for ledger in ledgers):
        return Timekeeping()
    lag_p99_ms = sum((ledger.lag.histogram() for ledger in ledgers), Histogram()).percentiles_ms()["p99"]
    lag_s = max(ledger.lag_now_s for ledger in ledgers)
    late_s: Counter[str] = Counter()
    for ledger in ledgers:
        late_s.update(ledger.late_s)
    slowest = max(late_s, key=late_s.__getitem__, default="publishing")
    downstream = "aggregator" if aggregator_busy else "broker"
    if ledgers[0].speed is None:
        kept = all(ledger.emulated_s >= ledger.wall_s for ledger in ledgers)
        if kept:
            return Timekeeping(True, lag_p99_ms)
        return Timekeeping(False, lag_p99_ms, downstream if slowest == "broker" else slowest)
    bottleneck = None
    if any(_overflowed(group) for ledger in ledgers for group in ledger.groups.values()):
        bottleneck = "broker"
    elif max(lag_s, (lag_p99_ms or 0) / 1e3) > TOLERANCE_S:
        bottleneck = slowest
    elif overdue_s > 2 * TOLERANCE_S:
        bottleneck = downstream
    return Timekeeping(bottleneck is None, lag_p99_ms, bottleneck, lag_s)


def _overflowed(group: GroupLedger) -> bool:
    """Whether gateways dropped more than the messages of devices that the timeline had vanish."""
    silenced = group.broker.silenced if group.broker else 0
    return group.dropped_at_gateway > silenced
