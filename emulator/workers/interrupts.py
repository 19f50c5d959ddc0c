"""Ctrl-C and SIGTERM as a request to end in order, instead of an exception at some random place."""

import signal
import time


class Interrupts:
    """Making one takes over the signals, for the rest of the process's life."""

    def __init__(self) -> None:
        self.at: float | None = None
        """When the first one came, on the monotonic clock."""
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            # Under nohup a hang-up is meant to be ignored.
            if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):
                signal.signal(number, self.note)

    def note(self, *_: object) -> None:
        """Count as an interrupt. Only the first one's time is kept."""
        self.at = self.at or time.monotonic()
