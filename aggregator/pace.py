"""Whether a run keeps to its clock, and which stage holds it back."""

import hashlib
import socket
import time
from collections import Counter

from aggregator.histogram import Histogram
from aggregator.snapshot import Timekeeping
from aggregator.wire.control import Ledger

TOLERANCE_S = 0.25
"""Real time is kept while 99% of the messages are no later than this. Assumption."""

HOST = hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]

_EPOCH = time.time() - time.perf_counter()


def now() -> float:
    """Unix seconds that never step, even when the system's clock is set."""
    return _EPOCH + time.perf_counter()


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
        return Timekeeping(kept, lag_p99_ms, None if kept else downstream if slowest == "broker" else slowest)
    bottleneck: str | None
    if any(group.dropped_at_gateway for ledger in ledgers for group in ledger.groups.values()):
        bottleneck = "broker"
    elif max(lag_s, (lag_p99_ms or 0) / 1e3) > TOLERANCE_S:
        bottleneck = slowest
    else:
        bottleneck = downstream if overdue_s > 2 * TOLERANCE_S else None
    return Timekeeping(bottleneck is None, lag_p99_ms, bottleneck, lag_s)
