"""The watcher's clock, and how late the watcher itself may be in reading it."""

import selectors

from aggregator import pace


class Stopwatch(selectors.DefaultSelector):
    """An event loop's selector, which notes when there last was nothing to read."""

    def __init__(self, session_origin: float):
        super().__init__()
        self._offset_s = session_origin - pace.origin()
        self.idle_at = self.now()
        """Whatever is read now has waited since then at most."""

    def now(self) -> float:
        """In the session's Unix seconds."""
        return pace.now() + self._offset_s

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        """As any selector's."""
        if ready := super().select(0):
            return ready
        ready = super().select(timeout)
        self.idle_at = self.now()
        return ready
