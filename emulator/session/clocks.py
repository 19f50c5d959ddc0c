"""By how much each worker's clock is ahead of the session's."""

from collections import defaultdict
from typing import NamedTuple

from aggregator import pace
from emulator.fleet.protocol import Ping, Ready

PINGS = 5


class _Trip(NamedTuple):
    took_s: float
    offset_s: float


class Clocks:
    """Exact for a process of ours. For a cluster's worker, from the quickest of a few round trips."""

    def __init__(self) -> None:
        self._trips: dict[int, list[_Trip]] = defaultdict(list)
        self._estimates: dict[int, _Trip] = {}
        self._offsets_s: dict[int, float] = {}

    @property
    def answers(self) -> int:
        """How many pings have come back."""
        return sum(map(len, self._trips.values()))

    @property
    def largest_estimate_ms(self) -> float | None:
        """Among the offsets that are estimates."""
        return max((trip.offset_s * 1e3 for trip in self._estimates.values()), key=abs, default=None)

    def hear(self, ping: Ping) -> None:
        """Take a ping that has come back."""
        now = pace.now()
        self._trips[ping.shard].append(_Trip(now - ping.sent, ping.answered - (ping.sent + now) / 2))

    def compare(self, shard: int, ready: Ready) -> None:
        """Settle a shard's offset, after its pings if it gets any."""
        quickest = min(self._trips[shard], default=None)
        if quickest is None:
            # It reads our counter, but the system's clock may have been set since we read that.
            self._offsets_s[shard] = ready.origin - pace.origin()
        elif ready.host != pace.HOST or abs(quickest.offset_s) > quickest.took_s:
            self._estimates[shard] = quickest
            self._offsets_s[shard] = quickest.offset_s

    def offset_s(self, shard: int) -> float:
        """Positive where the shard's clock is ahead."""
        return self._offsets_s.get(shard, 0.0)

    def notice(self) -> str | None:
        """What the estimates mean for the figures."""
        if not self._estimates:
            return None
        doubt_ms = max(trip.took_s for trip in self._estimates.values()) / 2 * 1e3
        return (
            "Some workers are on other hosts. Their clocks are corrected by an estimate, "
            f"so the mqtt stage may be off by {doubt_ms:.1f} ms."
        )
