"""The notices for a run that was suspended, or under which the system's clock was set."""

import logging

from aggregator import pace
from emulator.session.notices import Notices

_log = logging.getLogger("a2fleet.session")


class Interruptions:
    """Those since `begin`."""

    def __init__(self, notices: Notices):
        self._notices = notices
        self._seen_until = 0.0
        self._count = 0
        self._total_s = 0.0
        self._step_s = 0.0

    def begin(self) -> None:
        """A run's clock starts."""
        self._seen_until = pace.now()
        self._count = 0
        self._total_s = 0.0
        self._step_s = pace.step_s()
        self._notices.post("suspended", None)
        self._notices.post("clock set", None)

    def look(self) -> None:
        """Bring the notices up to date."""
        for span in pace.suspensions_since(self._seen_until):
            _log.debug("suspended for %.3f s", span.length_s)
            self._seen_until = span.end
            self._count += 1
            self._total_s += span.length_s
            times = f" {self._count} times," if self._count > 1 else ""
            self._notices.post(
                "suspended",
                f"This run was suspended{times} for {self._total_s:.1f} s. "
                "That time counts neither as lag nor as latency.",
            )
        step_s = pace.step_s() - self._step_s
        if abs(step_s) > pace.SUSPENSION_S:
            direction = "forward" if step_s > 0 else "back"
            self._notices.post(
                "clock set",
                f"The system's clock was set {direction} by {abs(step_s):.1f} s, as after a virtual machine was "
                "suspended. Lag and latency are not affected, and the messages' times keep to the clock as it was.",
            )
