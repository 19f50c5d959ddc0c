"""What a run and a lone aggregator share: one thread that receives, and a snapshot for all others."""

import contextlib
import errno
import math
import os
import queue
import threading
import time
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from aggregator.snapshot import NodePage, NodeQuery, Phase, Snapshot
from emulator.fleet.commands import Command, NodeTrace, Stop
from emulator.reports.caveats import abandoned, caveats
from emulator.workers.processes import MOST_MESSAGES, unexpected
from nodes.core.errors import InputError, RunError

if TYPE_CHECKING:
    from aggregator.core import Aggregator
    from aggregator.record import Record
    from aggregator.subscriber import Subscriber

DEFAULT_METRICS_PORT = 9464
_SNAPSHOT_EVERY_S = 0.25
_QUIET_S, _QUIET_WHEN_STOPPED_S, _AWAY_S = 2.0, 0.3, 8.0
_LISTEN_WHEN_STOPPED_S = 1.5
_BUSY_SHARE = 0.85
_PAGE_SHARE = 0.02
"""Of a core, for the table of nodes."""


@dataclass(frozen=True)
class Outputs:
    record: Path | None = None
    metrics: bool = False
    metrics_port: int | None = None  # None: the default, or a free one when that is taken
    metrics_host: str = "127.0.0.1"
    parent_pid: int | None = None  # of the TUI, whose memory counts too


class Monitor:
    """Other threads use `start`, `send`, `wait`, `abandon`, `latest` and `traces`."""

    def __init__(self, outputs: Outputs):
        self.latest = Snapshot()
        self.traces: deque[NodeTrace] = deque(maxlen=64)
        self._outputs = outputs
        self._inbox: queue.Queue[Any] = queue.Queue(MOST_MESSAGES)
        self._commands: deque[Command] = deque(maxlen=MOST_MESSAGES)
        self._thread = threading.Thread(target=self._live, name="monitor", daemon=True)
        self._cleanup = contextlib.ExitStack()
        self._aggregator: Aggregator | None = None
        self._subscriber: Subscriber | None = None
        self._record: Record | None = None
        self._phase: Phase = "starting"
        self._stop: Stop | None = None
        self._listen_until = math.inf
        self._query: NodeQuery | None = None
        self._page_due = 0.0
        self._notices: dict[str, str] = {}
        self._broker = ""
        self._metrics_url: str | None = None
        self._pids = [pid for pid in (os.getpid(), outputs.parent_pid) if pid]
        self._peak_mb = self._snapshot_at = self._idle_s = self._busy_s = 0.0

    def start(self) -> None:
        self._thread.start()

    def send(self, command: Command) -> None:
        self._commands.append(command)

    def wait(self, timeout_s: float | None = None) -> bool:
        """True once it has ended; `latest` is then final."""
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def abandon(self) -> Snapshot:
        """Give up on an orderly end, for a process that is about to exit. Gives the figures so far."""
        self._kill()
        if self._record:
            self._record.close(keep=self.latest.emulated_s > 0)
        if self.latest.phase == "done":
            return self.latest
        return abandoned(self.latest)

    def _run(self) -> None:
        raise NotImplementedError

    def _kill(self) -> None:
        """End the processes that were started."""

    def _obey(self, command: Command) -> None:
        if isinstance(command, NodeQuery):
            self._query, self._snapshot_at = command, 0.0
        elif isinstance(command, Stop):
            self._stop = self._stop or command
            self._listen_until = min(self._listen_until, time.monotonic() + _LISTEN_WHEN_STOPPED_S)

    def _receive_data(self, payloads: list[bytes]) -> None:
        """Take what came on data topics."""
        if self._aggregator:
            self._aggregator.receive_data(payloads)

    def _hear(self, message: Any) -> None:
        """Take a worker's message."""

    def _annotate(self, snapshot: Snapshot) -> None:
        """Add what only the subclass knows."""

    def _live(self) -> None:
        failure: Exception | None = None
        try:
            with self._cleanup:
                self._open_outputs()
                self._run()
        except (InputError, RunError) as error:
            failure = error
        except Exception as error:
            failure = unexpected(error)
        final = self._snapshot(ended=True)
        final.notices += caveats(final, self._stop is not None)
        final.phase, final.outcome = (
            "done",
            "interrupted" if self._stop and self._stop.interrupted else "done",
        )
        if failure:
            final.outcome, final.error = (
                "refused" if isinstance(failure, InputError) else "failed",
                str(failure),
            )
        if self._record:
            self._record.close(keep=final.emulated_s > 0)
        self.latest = final

    def _open_outputs(self) -> None:
        outputs = self._outputs
        if outputs.metrics:
            from aggregator.metrics import MetricsServer

            port = DEFAULT_METRICS_PORT if outputs.metrics_port is None else outputs.metrics_port
            try:
                server = MetricsServer(lambda: self.latest, outputs.metrics_host, port)
            except OSError as error:
                reason = f"cannot serve metrics on {outputs.metrics_host} port {port}: {str(error.strerror).lower()}"
                if outputs.metrics_port is not None or error.errno not in (errno.EADDRINUSE, errno.EACCES):
                    raise InputError(
                        f"{reason}; choose another --metrics-port, or 0 for a free one"
                    ) from None
                server = MetricsServer(lambda: self.latest, outputs.metrics_host, 0)
                self._notices["metrics"] = f"Port {port} is taken, so the metrics are at {server.url}"
            self._cleanup.callback(server.close)
            self._metrics_url = server.url

    def _open_record(self) -> "Record | None":
        from aggregator.record import Record

        if self._outputs.record and not self._record:
            self._record = Record(self._outputs.record)
        return self._record

    def _tick(self, timeout_s: float = 0.02) -> None:
        """Wait for up to so long, and deal with whatever has come."""
        began, subscriber = time.monotonic(), self._subscriber
        if subscriber:
            waited_s = subscriber.connection.waited_s
            subscriber.connection.poll(timeout_s if self._inbox.empty() else 0)
            self._idle_s += subscriber.connection.waited_s - waited_s
        else:
            with contextlib.suppress(queue.Empty):
                try:
                    message = self._inbox.get(timeout=timeout_s)
                finally:
                    self._idle_s += time.monotonic() - began
                self._hear(message)
        for _ in range(self._inbox.qsize()):
            self._hear(self._inbox.get())
        if self._aggregator:
            self._aggregator.flush()
        while self._commands:
            self._obey(self._commands.popleft())
        if time.monotonic() - self._snapshot_at >= _SNAPSHOT_EVERY_S:
            self._snapshot_at = time.monotonic()
            self.latest = self._snapshot()
        self._busy_s += time.monotonic() - began

    def _enter(self, phase: Phase) -> None:
        if phase != self._phase:
            self._phase = phase
            if phase == "running":
                self._idle_s = self._busy_s = 0.0
            self.latest = self._snapshot() if phase == "running" else replace(self.latest, phase=phase)

    def _await_stragglers(self) -> float:
        """After the last ledger: wait while messages are missing and some still come. Gives how long they came."""
        aggregator = self._aggregator
        assert aggregator
        received, began = -1, time.monotonic()
        since, away_until = began, began + _AWAY_S
        while aggregator.listening and aggregator.received < aggregator.published:
            now = time.monotonic()
            away = self._subscriber is not None and not self._subscriber.connection.up and now < away_until
            if aggregator.received != received or (away and not self._stop):
                received, since = aggregator.received, now
            if now - since > (_QUIET_WHEN_STOPPED_S if self._stop else _QUIET_S):
                return since - began
            if now > self._listen_until:
                self._notices["stopped"] = (
                    "The run was stopped while messages were still arriving, so the missing ones need not be lost."
                )
                break
            self._tick()
        return time.monotonic() - began

    def _snapshot(self, ended: bool = False) -> Snapshot:
        snapshot = Snapshot()
        if self._aggregator:
            busy = self._idle_s < (1 - _BUSY_SHARE) * self._busy_s
            snapshot = self._aggregator.snapshot(ended=ended, busy=busy)
            snapshot.page = self._node_page(self._aggregator, ended)
        snapshot.phase, snapshot.broker, snapshot.metrics_url = self._phase, self._broker, self._metrics_url
        snapshot.broker_connected = (
            self._subscriber.connection.up if self._subscriber else self._broker == "none"
        )
        self._peak_mb = snapshot.peak_memory_mb = max(self._peak_mb, self._memory_mb())
        snapshot.notices = list(self._notices.values())
        self._annotate(snapshot)
        return snapshot

    def _node_page(self, aggregator: "Aggregator", ended: bool) -> NodePage | None:
        """Sorting a million nodes is slow, so their page is renewed less often than a snapshot."""
        if self._query is None:
            return None
        page = self.latest.page
        same = page is not None and page.query == self._query and self.latest.run == aggregator.run
        if same and self._phase == "running" and not ended and time.monotonic() < self._page_due:
            return page
        began_s = time.thread_time()
        page = aggregator.node_page(self._query)
        self._page_due = time.monotonic() + (time.thread_time() - began_s) / _PAGE_SHARE
        return page

    def _memory_mb(self) -> float:
        total = 0
        for pid in self._pids:
            with contextlib.suppress(psutil.Error):
                total += psutil.Process(pid).memory_info().rss
        return total / 1e6
