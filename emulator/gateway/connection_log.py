"""Logging what becomes of connections, in a few lines however many there are."""

import logging
import time
from collections import Counter

_log = logging.getLogger("a2fleet.connections")

_EVERY_S = 5.0
_GATHER_S = 0.25
"""Connections that fail together get one line."""
_MOST_REASONS = 3


class ConnectionLog:
    """Counts events, and logs their sums at most every few seconds."""

    def __init__(self, owner: str):
        self._owner = owner
        self._made = 0
        self._lost: Counter[str] = Counter()
        self._failed: Counter[str] = Counter()
        self._up = 0
        self._due: float | None = None
        self._quiet_until = 0.0

    def made(self) -> None:
        """A connection came up."""
        self._made += 1
        self._up += 1
        self._schedule()

    def lost(self, reason: str) -> None:
        """One that was up has ended."""
        self._lost[reason] += 1
        self._up -= 1
        self._schedule()

    def left(self) -> None:
        """One that was up has been ended on purpose."""
        self._up -= 1

    def failed(self, reason: str) -> None:
        """An attempt came to nothing."""
        self._failed[reason] += 1
        self._schedule()

    def tend(self) -> None:
        """Call this often. It logs when a line is due."""
        if self._due is not None and time.monotonic() >= self._due:
            self.flush()

    def flush(self) -> None:
        """Log what has happened since the last line."""
        if self._due is None:
            return
        parts = []
        if self._lost:
            parts.append(f"{self._lost.total()} lost ({_commonest(self._lost)})")
        if self._failed:
            parts.append(f"{self._failed.total()} attempts failed ({_commonest(self._failed)})")
        if self._made:
            parts.append(f"{self._made} made")
        level = logging.WARNING if self._lost or self._failed else logging.INFO
        _log.log(level, "connections of %s: %s; %d up", self._owner, ", ".join(parts), self._up)
        self._made = 0
        self._lost.clear()
        self._failed.clear()
        self._due = None
        self._quiet_until = time.monotonic() + _EVERY_S

    def _schedule(self) -> None:
        if self._due is None:
            self._due = max(time.monotonic() + _GATHER_S, self._quiet_until)


def _commonest(reasons: Counter[str]) -> str:
    return "; ".join(f"{reason}: {count}" for reason, count in reasons.most_common(_MOST_REASONS))
