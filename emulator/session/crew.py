"""A run's workers, one for each shard, and the processes that compile for them."""

import logging
from collections.abc import Callable
from typing import Any

from aggregator import pace
from aggregator.broker import Broker
from aggregator.wire.control import Description
from emulator.fleet.protocol import Job, Ready
from emulator.fleet.sharding import default_workers, gateway_count, shard_nodes
from emulator.gateway.device_checks import check_devices
from emulator.scenario.model import Scenario
from emulator.session.head_start import SHARD
from emulator.workers.cluster import Cluster, ClusterWorker
from emulator.workers.processes import ProcessWorker, ThreadWorker, Worker, dismiss_spares, usable_cores
from nodes.core.cache import can_share
from nodes.core.errors import InputError, RunError

_log = logging.getLogger("a2fleet.workers")

_COMPILER = "emulator.fleet.rehearsal:compile_ahead"
_SILENT_S = 30.0
_LONGEST_STEP_S = 1.0


class Crew:
    """What the workers send goes to `deliver`, from threads of theirs."""

    def __init__(self, scenario: Scenario, run: str, deliver: Callable[[Any], None]):
        self._scenario = scenario
        self._run = run
        self._deliver = deliver
        self._cluster: Cluster | None = None
        self._compilers: list[ProcessWorker] = []
        self._silent_s: dict[int, float] = {}
        self._checked_at = pace.now()
        self.workers: list[Worker] = []
        self.descriptions: dict[str, Description] = {}
        self.ready: dict[int, Ready] = {}
        self.dismissed = False

    @property
    def described(self) -> bool:
        """Whether every group's description has come."""
        return len(self.descriptions) == len(self._scenario.fleet)

    @property
    def all_ready(self) -> bool:
        """Whether every shard has compiled and connected."""
        return len(self.ready) == len(self.workers)

    @property
    def done(self) -> bool:
        """Whether every worker has ended, well or not."""
        return all(worker.future.done() for worker in self.workers)

    def launch(self, broker: Broker | None, cluster_address: str | None) -> None:
        """Start as many workers as the scenario asks for, or as suit it."""
        if cluster_address:
            self._cluster = Cluster(cluster_address)
        shards = self._count_shards()
        if broker:
            nodes = [shard_nodes(self._scenario, shard, shards) for shard in range(shards)]
            check_devices(self._scenario, broker, self._run, nodes)
        for shard in range(shards):
            self.workers.append(self._hire(Job(self._scenario, self._run, shard, shards, broker, pace.HOST)))
        dismiss_spares()

    def start_compilers(self) -> None:
        """Have the cores that the shards leave idle compile for them, if they are processes of ours."""
        if self.dismissed or not self.workers[0].pid or not can_share():
            return
        parts = len({group.kind for group in self._scenario.fleet.values()}) + 2  # with link and gateway
        for number in range(min(usable_cores(), parts) - len(self.workers)):
            job = (self._scenario, number)
            self._compilers.append(ProcessWorker(_COMPILER, job, lambda _: None, "a compiler"))
            _log.debug("process %s helps to compile", self._compilers[-1].pid)

    def kill_compilers(self) -> None:
        """They have nothing left to do once the shards are ready."""
        for compiler in self._compilers:
            compiler.kill()

    def tell_all(self, message: Any) -> None:
        """Send this to every worker."""
        for worker in self.workers:
            worker.send(message)

    def heard_from(self, shard: int) -> None:
        """From now on, this shard must not fall silent."""
        self._silent_s[shard] = 0.0

    def check(self) -> None:
        """Raises the error of a worker that has failed or fallen silent."""
        for worker in self.workers:
            if worker.future.done():
                worker.future.result()
        # Time counts only while this thread listens.
        now = pace.now()
        step_s = min(now - self._checked_at, _LONGEST_STEP_S)
        self._checked_at = now
        for shard in self._silent_s:
            if not self.workers[shard].future.done():
                self._silent_s[shard] += step_s
            if self._silent_s[shard] > _SILENT_S:
                raise RunError(f"worker {shard} has not answered for {_SILENT_S:g} s")

    def check_connected(self) -> None:
        """Once all are ready: raises RunError if devices tried to connect, and none of any shard could."""
        failures = [ready.failure for ready in self.ready.values() if ready.failure]
        if failures and not any(ready.connected for ready in self.ready.values()):
            raise RunError(failures[0])

    def kill(self) -> None:
        """End them all at once. Any thread may call this."""
        self.dismissed = True
        for worker in self.workers:
            worker.kill()
        self.kill_compilers()
        dismiss_spares()

    def close(self) -> None:
        """End them all, and leave the cluster."""
        self.kill()
        if self._cluster:
            self._cluster.close()

    def _count_shards(self) -> int:
        scenario = self._scenario
        cluster = self._cluster
        usual = cluster.processes if cluster else default_workers(scenario, usable_cores())
        shards = min(scenario.workers or usual, gateway_count(scenario))
        if cluster and shards > len(cluster.slots):
            raise InputError(
                f"{shards} workers must run at once, but the cluster has {len(cluster.slots)} threads"
            )
        return shards

    def _hire(self, job: Job) -> Worker:
        if self._cluster:
            _log.info("worker %d runs on %s", job.shard, self._cluster.slots[job.shard])
            return ClusterWorker(SHARD, job, self._deliver, self._cluster, job.shard)
        if job.broker is None and job.shards == 1:
            _log.info("worker 0 is a thread of this process")
            return ThreadWorker(SHARD, job, self._deliver)
        worker = ProcessWorker(SHARD, job, self._deliver, f"worker {job.shard}")
        _log.info("worker %d is process %s", job.shard, worker.pid)
        return worker
