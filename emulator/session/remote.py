"""A session or listener in a process of its own, so that drawing a screen cannot delay a message."""

import concurrent.futures
import pkgutil
import time
from collections import deque
from dataclasses import replace
from typing import Any

from aggregator.snapshot import Snapshot
from emulator.fleet.commands import Command, NodeTrace
from emulator.reports.caveats import abandoned
from emulator.workers.processes import Mailbox, ProcessWorker
from nodes.core.errors import InputError

_ABANDON = "abandon"


class Remote:
    """Has the methods of `Monitor` that other threads use. `monitor` names its class, as "module:Class"."""

    def __init__(self, monitor: str, *arguments: Any, **keywords: Any):
        self._job = monitor, arguments, keywords
        self.latest = Snapshot()
        self.traces: deque[NodeTrace] = deque(maxlen=64)

    def start(self) -> None:
        """Start the process, or take the spare one."""
        self._worker = ProcessWorker(f"{__name__}:serve", self._job, self._hear, "the aggregator")

    def send(self, command: Command) -> None:
        """Pass a command on."""
        self._worker.send(command)

    def wait(self, timeout_s: float | None = None) -> bool:
        """True once it has ended; `latest` is then final."""
        future = self._worker.future
        if not concurrent.futures.wait([future], timeout_s).done:
            return False
        if error := future.exception():
            outcome = "refused" if isinstance(error, InputError) else "failed"
            self.latest = replace(self.latest, phase="done", outcome=outcome, error=str(error))  # type: ignore[arg-type]
        self._worker.kill()
        return True

    def abandon(self) -> Snapshot:
        """Give it a moment to close its files, then kill it. Gives the figures so far."""
        self._worker.send(_ABANDON)
        concurrent.futures.wait([self._worker.future], 0.3)
        self._worker.kill()
        return self.latest if self.latest.phase == "done" else abandoned(self.latest)

    def _hear(self, message: Snapshot | NodeTrace) -> None:
        if isinstance(message, Snapshot):
            self.latest = message
        else:
            self.traces.append(message)


def serve(mailbox: Mailbox, job: tuple[str, tuple[Any, ...], dict[str, Any]]) -> None:
    """In the process: run the monitor, with commands going in and snapshots and traces coming out."""
    name, arguments, keywords = job
    monitor = pkgutil.resolve_name(name)(*arguments, **keywords)
    monitor.start()
    sent = None
    commanded_at = 0.0
    while not monitor.wait(0):
        # After a key, somebody is waiting for the next snapshot.
        wait_s = 0.002 if time.monotonic() - commanded_at < 0.2 else 0.02
        if (command := mailbox.poll(wait_s)) == _ABANDON:
            mailbox.send(monitor.abandon())
            return
        if command is not None:
            commanded_at = time.monotonic()
            monitor.send(command)
        while monitor.traces:
            mailbox.send(monitor.traces.popleft())
        if monitor.latest is not sent:
            mailbox.send(sent := monitor.latest)
    mailbox.send(monitor.latest)
