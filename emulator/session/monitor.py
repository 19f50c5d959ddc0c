"""What a run and a lone aggregator share: one thread that receives, and a snapshot for all others."""

import contextlib
import errno
import logging
import math
import os
import queue
import time
from collections import deque
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from aggregator import pace
from aggregator.broker import Broker
from aggregator.snapshot import Connections, NodeQuery, Phase, Snapshot
from emulator.fleet.commands import Command, NodeTrace, Stop
from emulator.gateway.connection_log import ConnectionLog
from emulator.reports.caveats import abandoned, caveats
from emulator.session.gauges import NodePages, resident_mb
from emulator.session.interruptions import Interruptions
from emulator.session.notices import Notices
from emulator.workers.logs import logging_thread
from emulator.workers.processes import MOST_MESSAGES, unexpected
from nodes.core.errors import InputError, RunError

if TYPE_CHECKING:
    from aggregator.connection import Terms
    from aggregator.core import Aggregator
    from aggregator.record import Record
    from aggregator.subscriber import Subscriber

_log = logging.getLogger("a2fleet.session")

DEFAULT_METRICS_PORT = 9464
_SNAPSHOT_EVERY_S = 0.25
_QUIET_S = 2.0
_QUIET_WHEN_STOPPED_S = 0.3
_AWAY_S = 8.0
_LISTEN_WHEN_STOPPED_S = 1.5
_BUSY_SHARE = 0.85
_STILL_ARRIVING = (
    "The run was stopped while messages were still arriving, so the missing ones need not be lost."
)


@dataclass(frozen=True)
class Outputs:
    """Where a run's results go while it lasts."""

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
        self._thread = logging_thread(self._live, "monitor")
        self._cleanup = contextlib.ExitStack()
        self._aggregator: Aggregator | None = None
        self._subscriber: Subscriber | None = None
        self._record: Record | None = None
        self._phase: Phase = "starting"
        self._stop: Stop | None = None
        self._listen_until = math.inf
        self._pages = NodePages()
        self._notices = Notices()
        self._interruptions = Interruptions(self._notices)
        self._connection_log = ConnectionLog("the aggregator")
        self._metrics_url: str | None = None
        self._peak_mb = 0.0
        self._snapshot_at = 0.0
        self._idle_s = 0.0
        self._ticking_s = 0.0

    def start(self) -> None:
        """Begin, in a thread of its own."""
        self._thread.start()

    def send(self, command: Command) -> None:
        """Have this obeyed at the next turn."""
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
        _log.warning("cut off while %s", self.latest.phase)
        return abandoned(self.latest)

    def _run(self) -> None:
        raise NotImplementedError

    def _broker_name(self) -> str:
        raise NotImplementedError

    def _kill(self) -> None:
        """End the processes that were started."""

    def _hear(self, message: Any) -> None:
        """Take a worker's message."""

    def _annotate(self, snapshot: Snapshot) -> None:
        """Add what only the subclass knows."""

    def _obey(self, command: Command) -> None:
        if isinstance(command, NodeQuery):
            self._pages.query = command
            self._snapshot_at = 0.0
        elif isinstance(command, Stop):
            self._stop = self._stop or command
            self._listen_until = min(self._listen_until, time.monotonic() + _LISTEN_WHEN_STOPPED_S)

    def _receive(self, topic: str, payload: bytes) -> None:
        """Take a message on any topic."""
        if self._aggregator:
            self._aggregator.receive(topic, payload)

    def _receive_data(self, payloads: list[bytes]) -> None:
        """Take what came on data topics."""
        if self._aggregator:
            self._aggregator.receive_data(payloads)

    def _live(self) -> None:
        failure: Exception | None = None
        with pace.watching():
            try:
                with self._cleanup:
                    if self._outputs.metrics:
                        self._serve_metrics()
                    self._run()
            except (InputError, RunError) as error:
                failure = error
            except Exception as error:
                failure = unexpected(error)
            self.latest = self._conclude(failure)

    def _conclude(self, failure: Exception | None) -> Snapshot:
        final = self._snapshot(ended=True)
        for caveat in caveats(final, self._stop is not None):
            self._notices.post(caveat, caveat)
        final.notices = self._notices.texts()
        final.phase = "done"
        final.outcome = "interrupted" if self._stop and self._stop.interrupted else "done"
        if failure:
            final.outcome = "refused" if isinstance(failure, InputError) else "failed"
            final.error = str(failure)
            _log.error("%s", failure)
        if self._record:
            self._record.close(keep=final.emulated_s > 0)
        self._connection_log.flush()
        _log.info("run %s ended after %g emulated seconds: %s", final.run, final.emulated_s, final.outcome)
        return final

    def _serve_metrics(self) -> None:
        from aggregator.metrics import MetricsServer

        host = self._outputs.metrics_host
        chosen = self._outputs.metrics_port
        port = DEFAULT_METRICS_PORT if chosen is None else chosen
        try:
            server = MetricsServer(lambda: self.latest, host, port)
        except OSError as error:
            if chosen is not None or error.errno not in (errno.EADDRINUSE, errno.EACCES):
                raise InputError(
                    f"cannot serve metrics on {host} port {port}: {str(error.strerror).lower()}; "
                    "choose another --metrics-port, or 0 for a free one"
                ) from None
            server = MetricsServer(lambda: self.latest, host, 0)
            self._notices.post("metrics", f"Port {port} is taken, so the metrics are at {server.url}")
        self._cleanup.callback(server.close)
        self._metrics_url = server.url

    def _subscribe(self, broker: Broker, username: str | None, terms: "Terms") -> "Subscriber":
        from aggregator.subscriber import Subscriber

        self._subscriber = Subscriber(broker, username, self._receive, self._receive_data, terms)
        self._cleanup.callback(self._subscriber.close)
        return self._subscriber

    def _keeping_alive(self) -> contextlib.AbstractContextManager[None]:
        """For a task that keeps this thread from the connection for long."""
        if self._subscriber:
            return self._subscriber.connection.kept_alive()
        return contextlib.nullcontext()

    def _open_record(self) -> "Record | None":
        from aggregator.record import Record

        if self._outputs.record and not self._record:
            self._record = Record(self._outputs.record)
        return self._record

    def _tick(self, timeout_s: float = 0.02) -> None:
        """Wait for up to so long, and deal with whatever has come."""
        began = pace.now()
        if self._subscriber:
            idle_s = self._wait_for_broker(self._subscriber, timeout_s)
        else:
            idle_s = self._wait_for_workers(timeout_s)
        for _ in range(self._inbox.qsize()):
            self._hear(self._inbox.get())
        if self._aggregator:
            self._aggregator.flush()
        while self._commands:
            self._obey(self._commands.popleft())
        if time.monotonic() - self._snapshot_at >= _SNAPSHOT_EVERY_S:
            self._snapshot_at = time.monotonic()
            self.latest = self._snapshot()
        took_s = pace.awake_since(began)
        self._ticking_s += took_s
        self._idle_s += min(idle_s, took_s)

    def _wait_for_broker(self, subscriber: "Subscriber", timeout_s: float) -> float:
        """Gives the time that it was idle."""
        connection = subscriber.connection
        waited_s = connection.waited_s
        was_up = connection.up
        subscriber.poll(timeout_s if self._inbox.empty() else 0)
        if connection.up and not was_up:
            self._connection_log.made()
        elif was_up and not connection.up:
            self._connection_log.lost("closed")
        self._connection_log.tend()
        return connection.waited_s - waited_s

    def _wait_for_workers(self, timeout_s: float) -> float:
        """Gives the time that it was idle."""
        began = time.monotonic()
        try:
            message = self._inbox.get(timeout=timeout_s)
        except queue.Empty:
            return time.monotonic() - began
        idle_s = time.monotonic() - began
        self._hear(message)
        return idle_s

    def _enter(self, phase: Phase) -> None:
        if phase == self._phase:
            return
        _log.info("%s", phase)
        self._phase = phase
        if phase == "running":
            self._idle_s = self._ticking_s = 0.0
            self._interruptions.begin()
            self.latest = self._snapshot()
        else:
            self.latest = replace(self.latest, phase=phase)

    def _await_stragglers(self) -> float:
        """After the last ledger: wait while messages are missing and some still come. Gives how long they came."""
        aggregator = self._aggregator
        assert aggregator
        began = pace.now()
        received = -1
        came_s = 0.0
        while aggregator.listening and aggregator.owed:
            waited_s = pace.awake_since(began)
            away = self._subscriber is not None and not self._subscriber.connection.up and waited_s < _AWAY_S
            if aggregator.received != received or (away and not self._stop):
                received = aggregator.received
                came_s = waited_s
            if waited_s - came_s > (_QUIET_WHEN_STOPPED_S if self._stop else _QUIET_S):
                return came_s
            if time.monotonic() > self._listen_until:
                self._notices.post("stopped", _STILL_ARRIVING)
                break
            self._tick()
        return pace.awake_since(began)

    def _snapshot(self, ended: bool = False) -> Snapshot:
        snapshot = Snapshot()
        if self._aggregator:
            busy = self._idle_s < (1 - _BUSY_SHARE) * self._ticking_s
            snapshot = self._aggregator.snapshot(ended=ended, busy=busy)
            snapshot.page = self._pages.page(self._aggregator, self._phase == "running" and not ended)
        snapshot.phase = self._phase
        snapshot.metrics_url = self._metrics_url
        snapshot.broker = self._broker_name()
        devices = [group.connections for group in snapshot.groups.values() if group.connections]
        snapshot.broker_connected = snapshot.broker == "none" or _reach_the_broker(devices)
        if self._subscriber:
            snapshot.broker_connected = self._subscriber.connection.up
        self._peak_mb = max(self._peak_mb, self._memory_mb())
        snapshot.peak_memory_mb = self._peak_mb
        if self._phase in ("running", "stopping"):
            self._interruptions.look()
        self._annotate(snapshot)
        snapshot.notices = self._notices.texts()
        return snapshot

    def _memory_mb(self) -> float:
        return resident_mb([os.getpid(), self._outputs.parent_pid])


def _reach_the_broker(devices: list[Connections]) -> bool:
    """Whether some device is connected, or none needs to be."""
    return bool(devices) and (any(each.up for each in devices) or not any(each.wanted for each in devices))
