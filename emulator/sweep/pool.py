"""Workers that each take one run after another, on this machine or on a Dask cluster."""

import functools
import queue
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from emulator.fleet.commands import Stop
from emulator.reports.report import build_report
from emulator.scenario.model import Scenario
from emulator.session.monitor import Outputs
from emulator.session.session import Session
from emulator.sweep.results import RunFigures
from emulator.workers.cluster import Cluster, ClusterWorker
from emulator.workers.processes import Mailbox, ProcessWorker, Worker
from nodes.core.errors import InputError, RunError

_SERVE = f"{__name__}:serve"
_TELL_EVERY_S = 0.25
_TICK_S = 0.05


class Underway(NamedTuple):
    """From a worker: how far its run has come."""

    share: float = 0.0
    compiling: bool = False


class Ended(NamedTuple):
    """From a worker: its run's report, or why there is none."""

    report: RunFigures | None
    error: str | None = None
    refused: bool = False


class Pool:
    """So many runs at a time. Close it to end its workers."""

    def __init__(self, size: int | None, most_runs: int, address: str | None):
        """Without a size, a worker for each of the cluster's processes."""
        self._cluster = Cluster(address) if address else None
        if self._cluster:
            size = min(size or self._cluster.processes, len(self._cluster.slots))
        self.size = min(size or 1, most_runs)
        self._inbox: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._workers: dict[int, Worker] = {}
        self.underway: dict[int, Underway] = {}
        """By worker."""

    def start(self) -> None:
        """Launch the workers, without waiting for them."""
        for slot in range(self.size):
            self._launch(slot)

    def run(self, scenarios: Sequence[Scenario], tick: Callable[[], None]) -> Iterator[tuple[int, Ended]]:
        """Each run's index and end, as they come. `tick` is called often, and may raise to give up."""
        waiting = deque(range(len(scenarios)))
        running: dict[int, int] = {}
        while waiting or running:
            if not self._workers:
                raise RunError("none of the cluster's workers is left")
            idle = sorted(self._workers.keys() - running.keys())
            for slot in idle[: len(waiting)]:
                running[slot] = waiting.popleft()
                self.underway[slot] = Underway()
                self._workers[slot].send(scenarios[running[slot]])
            slot, message = self._next()
            if isinstance(message, Underway) and slot in running:
                self.underway[slot] = message
            elif isinstance(message, Ended) and slot in running:
                del self.underway[slot]
                yield running.pop(slot), message
            tick()

    def close(self) -> None:
        """Kill the workers, whatever they are running."""
        for worker in self._workers.values():
            worker.kill()
        if self._cluster:
            self._cluster.close()

    def _launch(self, slot: int) -> None:
        deliver = functools.partial(self._deliver, slot)
        if self._cluster:
            self._workers[slot] = ClusterWorker(_SERVE, None, deliver, self._cluster, slot)
        else:
            self._workers[slot] = ProcessWorker(_SERVE, None, deliver, "its worker")

    def _deliver(self, slot: int, message: Any) -> None:
        self._inbox.put((slot, message))

    def _next(self) -> tuple[int, Any]:
        """A worker's message, or its death as the end of its run. A local one is replaced."""
        for slot, worker in self._workers.items():
            dead = worker.future.done() and self._inbox.empty()
            if dead and (slot in self.underway or self._cluster):
                self._workers.pop(slot).kill()
                if not self._cluster:
                    self._launch(slot)
                return slot, Ended(None, str(worker.future.exception()))
        try:
            return self._inbox.get(timeout=_TICK_S)
        except queue.Empty:
            return -1, None


def serve(mailbox: Mailbox, _: None) -> None:
    """In a worker: run each scenario that comes, until a Stop does."""
    # Numba's import is slow, and can overlap with another worker's first run.
    import aggregator.core  # noqa: F401

    while not isinstance(message := mailbox.poll(1.0), Stop):
        if message is None:
            continue
        ended = _run(mailbox, message)
        if ended is None:
            return
        mailbox.send(ended)


def _run(mailbox: Mailbox, scenario: Scenario) -> Ended | None:
    """None when it was told to stop."""
    try:
        session = Session(scenario, Outputs())
    except InputError as error:
        return Ended(None, str(error), refused=True)
    session.start()
    try:
        while not session.wait(_TELL_EVERY_S):
            if mailbox.poll() is not None:
                return None
            latest = session.latest
            share = latest.emulated_s / (scenario.duration_s or 1)
            mailbox.send(Underway(share, compiling=latest.phase == "compiling"))
    finally:
        session.send(Stop(interrupted=True))
    snapshot = session.latest
    if snapshot.error:
        return Ended(None, snapshot.error, refused=snapshot.outcome == "refused")
    return Ended(build_report(snapshot))
