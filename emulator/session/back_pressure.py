"""Holding the shards while their ledgers queue up on the way through the broker, rather than let it swell."""

from collections import defaultdict, deque

from aggregator import pace
from aggregator.wire.control import Ledger

_BACKLOG_AT_FULL_SPEED_S = 0.5
_BACKLOG_AT_FIXED_SPEED_S = 3.0
_MOST_UNHEARD = 100
_SILENCE_S = 5.0
"""A broker that brings no ledger for so long may be dropping them, and holding would then never end."""


class BackPressure:
    """Each ledger comes twice: at once over the control channel, and behind the data through the broker."""

    def __init__(self, users_broker: bool):
        self._users_broker = users_broker
        self._unheard: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=_MOST_UNHEARD))
        self._heard_at: dict[int, float] = {}
        self._changed_at: dict[int, float] = {}

    def expect(self, ledger: Ledger) -> None:
        """Note a ledger from the control channel."""
        self._unheard[ledger.shard].append(ledger.sent)

    def should_hold(self, heard_at: dict[int, float], speed: float | None) -> bool:
        """`heard_at` has, by shard, when the newest ledger that came through the broker was sent."""
        for shard, unheard in self._unheard.items():
            while unheard and unheard[0] <= heard_at.get(shard, 0):
                unheard.popleft()
        for shard, sent in heard_at.items():
            if sent != self._heard_at.get(shard):
                self._heard_at[shard] = sent
                self._changed_at[shard] = pace.now()
        live = [shard for shard, at in self._changed_at.items() if pace.now() - at < _SILENCE_S]
        oldest = min((self._unheard[shard][0] for shard in live if self._unheard[shard]), default=None)
        if oldest is None:
            return False
        backlog_s = pace.awake_since(oldest)
        if speed is None:
            return backlog_s > _BACKLOG_AT_FULL_SPEED_S
        # A user's broker at a fixed speed is under test, and gets its load regardless.
        return not self._users_broker and backlog_s > _BACKLOG_AT_FIXED_SPEED_S
