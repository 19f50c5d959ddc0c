"""One run: its broker, its shards and its aggregator, from start to end."""

import contextlib
import queue
import secrets
import time
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import msgspec

from aggregator import pace
from aggregator.broker import Broker
from aggregator.snapshot import Snapshot, Verdict
from aggregator.subscriber import Subscriber
from aggregator.wire.control import Description, Ledger
from aggregator.wire.topics import CONTROL_NAMES, fill, meta_topic, topic_filter
from emulator.fleet.commands import Command, Inject, NodeTrace, SetPace, Stop, Watch
from emulator.fleet.protocol import Compiling, Described, Hold, Job, Ping, Ready, Start
from emulator.fleet.sharding import connection_count, default_workers, gateway_count
from emulator.gateway.files import raise_file_limit
from emulator.link.models import check_link
from emulator.reports.expect import judge
from emulator.reports.report import build_report
from emulator.scenario.model import Scenario
from emulator.session.brokers import LOOPBACK, find_mosquitto
from emulator.session.head_start import SHARD, start_shard
from emulator.session.monitor import Monitor, Outputs
from emulator.workers.cluster import Cluster, ClusterWorker
from emulator.workers.processes import (
    ProcessWorker,
    ThreadWorker,
    Worker,
    dismiss_spares,
    usable_cores,
)
from nodes.core.cache import can_share
from nodes.core.errors import InputError, RunError

if TYPE_CHECKING:
    from nodes.parts.classifier import Classifier

_COMPILER = "emulator.fleet.rehearsal:compile_ahead"
_START_AHEAD_S = 0.03
"""For each shard to hear of the start."""
_START_AHEAD_ELSEWHERE_S = 0.3
"""The same through a Dask scheduler, and for an aggregator elsewhere to subscribe."""
_BACKLOG_S = {"max": 0.5, "fixed": 3.0}
_SILENT_WORKER_S = 30.0
_ARRIVAL_PATIENCE_S = 10.0
_PINGS = 5
_COMPILING_TICK_S = 0.03
_AHEAD_OF_AGGREGATOR = 2
"""Deliveries by which a shard may lead at full speed without a broker."""


class _StoppedEarly(Exception):
    pass


class Session(Monitor):
    def __init__(
        self,
        scenario: Scenario,
        outputs: Outputs,
        *,
        cluster: str | None = None,
        aggregate: bool = True,
        classifiers: "Mapping[str, Classifier] | None" = None,
    ):
        super().__init__(outputs)
        self._classifiers = classifiers
        self._scenario, self._cluster_address, self._aggregate = scenario, cluster, aggregate
        self._run_id = secrets.token_hex(4)
        self._check()
        self._remote = None if scenario.mqtt.own_broker else scenario.mqtt.remote_broker(scenario.base)
        self._broker = scenario.mqtt.own_broker or str(self._remote)
        self._settings = scenario.public()
        self._speed = None if scenario.speed == "max" else scenario.speed
        self._workers: list[Worker] = []
        self._own_broker: ProcessWorker | None = None
        self._listening: list[tuple[int, int | None]] = []
        """Our broker's port, and its process if it has one to itself, once it has started."""
        self._compilers: list[ProcessWorker] = []
        self._descriptions: dict[str, Description] = {}
        self._first_shown = False
        self._ready: dict[int, Ready] = {}
        self._pings: dict[int, list[tuple[float, float]]] = defaultdict(list)
        self._offsets_s: dict[int, float] = {}
        self._unheard: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=100))
        self._held = self._closed = self._stop_sent = False
        self._started_at: float | None = None
        self._silent_s: dict[int, float] = defaultdict(float)
        self._checked_at = time.monotonic()
        self._taken_s = 0.0
        if self._speed is None and scenario.mqtt.own_broker == "none":
            self._inbox = queue.Queue(_AHEAD_OF_AGGREGATOR)
        self.latest = self._snapshot()

    def _check(self) -> None:
        scenario, mqtt = self._scenario, self._scenario.mqtt
        for name, group in scenario.fleet.items():
            try:
                check_link(group.link, scenario.base)
            except InputError as error:
                raise InputError(f"{scenario.where(f'fleet.{name}.link')}: {error}") from None
        if mqtt.own_broker == "embedded" and mqtt.version == "5":
            raise InputError("the embedded broker has no MQTT 5; use --broker mosquitto or a URL")
        if mqtt.own_broker == "none" and not self._aggregate:
            raise InputError("with --broker none and --no-aggregator, nothing would receive the messages")
        if self._outputs.record and not self._aggregate:
            raise InputError("--record needs the aggregator; leave out --no-aggregator")
        if mqtt.own_broker == "mosquitto":
            find_mosquitto()
        if mqtt.own_broker in ("embedded", "mosquitto"):
            raise_file_limit(connection_count(scenario))

    def _run(self) -> None:
        self._cleanup.callback(self._kill)
        with contextlib.suppress(_StoppedEarly):
            try:
                self._prepare()
                self._stream()
            except RunError:
                self._salvage()
                raise

    def _prepare(self) -> None:
        if self._scenario.mqtt.own_broker != "none" and not self._cluster_address:
            start_shard()
        self._start_broker()
        # Numba takes a moment to import, which the broker and the first shard spend starting.
        from aggregator.core import Aggregator
        from nodes.core.jit import rehearse, when_compiling

        broker = self._remote or self._await_broker()
        if broker:
            username = broker.username and fill(broker.username, run=self._run_id, **CONTROL_NAMES)
            self._subscriber = subscriber = Subscriber(broker, username, self._receive, self._receive_data)
            self._cleanup.callback(subscriber.close)
            self._until(lambda: subscriber.settled)
        self._launch(broker)
        self._aggregator = aggregator = Aggregator(
            self._run_id, listening=self._aggregate, record=self._open_record(), classifiers=self._classifiers
        )
        descriptions = self._descriptions
        self._until(lambda: len(descriptions) == len(self._scenario.fleet))
        with when_compiling(lambda: self._hear(Compiling())):
            rehearse(partial(aggregator.describe, description) for description in descriptions.values())
        self._until(lambda: len(self._ready) == len(self._workers))
        self._kill_compilers()
        for ready in self._ready.values():
            aggregator.take_ledger(ready.ledger)
        try:
            judge(self._scenario.expect, build_report(self._snapshot()))
        except InputError as error:
            raise InputError(f"{self._scenario.where('expect')}: {error}") from None
        self._announce(list(descriptions.values()))
        if self._cluster_address:
            self._compare_clocks()

    def _start_broker(self) -> None:
        name = self._scenario.mqtt.own_broker
        if name in ("embedded", "mosquitto"):
            program = find_mosquitto() if name == "mosquitto" else None
            self._own_broker = ProcessWorker(
                f"emulator.session.brokers:serve_{name}", program, self._listening.append, "the broker"
            )

    def _await_broker(self) -> Broker | None:
        if not self._own_broker:
            return None
        self._until(lambda: bool(self._listening))
        port, pid = self._listening[0]
        self._pids += filter(None, (self._own_broker.pid, pid))
        broker = Broker("mqtt", LOOPBACK, port, version=self._scenario.mqtt.version)
        self._broker = f"{self._scenario.mqtt.own_broker} at {broker}"
        return broker

    def _launch(self, broker: Broker | None) -> None:
        scenario, cluster = self._scenario, None
        if self._cluster_address:
            cluster = Cluster(self._cluster_address)
            self._cleanup.callback(cluster.close)
            self._cleanup.callback(self._kill_workers)
        usual = cluster.processes if cluster else default_workers(scenario, usable_cores())
        shards = min(scenario.workers or usual, gateway_count(scenario))
        if cluster and shards > len(cluster.slots):
            raise InputError(
                f"{shards} workers must run at once, but the cluster has {len(cluster.slots)} threads"
            )
        for shard in range(shards):
            job = Job(scenario, self._run_id, shard, shards, broker, pace.HOST)
            if cluster:
                self._workers.append(ClusterWorker(SHARD, job, self._deliver, cluster, shard))
            elif broker is None and shards == 1:
                self._workers.append(ThreadWorker(SHARD, job, self._deliver))
            else:
                self._workers.append(ProcessWorker(SHARD, job, self._deliver, f"worker {shard}"))
        self._pids += filter(None, (worker.pid for worker in self._workers))
        dismiss_spares()

    def _start_compilers(self) -> None:
        """Have the cores that the shards leave idle compile for them, if they are processes of ours."""
        if self._closed or not self._workers[0].pid or not can_share():
            return
        parts = len({group.kind for group in self._scenario.fleet.values()}) + 2  # with link and gateway
        for number in range(min(usable_cores(), parts) - len(self._workers)):
            job = (self._scenario, number)
            self._compilers.append(ProcessWorker(_COMPILER, job, lambda _: None, "a compiler"))

    def _kill_compilers(self) -> None:
        for compiler in self._compilers:
            compiler.kill()

    def _announce(self, descriptions: list[Description]) -> None:
        if not (subscriber := self._subscriber):
            return
        run, mqtt = self._run_id, self._scenario.mqtt
        if self._aggregate:
            subscriber.subscribe([meta_topic(run, "#")], 1)
            subscriber.subscribe(
                [topic_filter(mqtt.topic, run=run, group=name) for name in self._scenario.fleet], mqtt.qos
            )
        for description in descriptions:
            subscriber.retain(meta_topic(run, "group", description.group), msgspec.json.encode(description))
        for shard, ready in self._ready.items():
            subscriber.connection.publish(meta_topic(run, "ledger", shard), msgspec.json.encode(ready.ledger))
        self._until(lambda: subscriber.settled)

    def _compare_clocks(self) -> None:
        """Estimate each remote clock's offset from the quickest of a few round trips."""
        for turn in range(1, _PINGS + 1):
            for shard, worker in enumerate(self._workers):
                worker.send(Ping(shard, pace.now()))
            self._until(lambda: all(len(self._pings[shard]) >= turn for shard in self._ready), 0.001)  # noqa: B023
        for shard, ready in self._ready.items():
            if ready.host != pace.HOST:
                trip_s, self._offsets_s[shard] = min(self._pings[shard])
                self._notices["offset"] = (
                    "Some workers are on other hosts. Their clocks are corrected by an estimate, "
                    f"so the mqtt stage may be off by {trip_s / 2 * 1e3:.1f} ms."
                )

    def _stream(self) -> None:
        assert self._aggregator
        self._started_at = pace.now() + self._start_ahead_s()
        for shard, worker in enumerate(self._workers):
            worker.send(Start(self._started_at, self._offsets_s.get(shard, 0.0)))
        self._enter("running")
        while not all(worker.future.done() for worker in self._workers) or not self._inbox.empty():
            self._tick()
            self._show_first_message()
            self._check_workers()
            self._pace_the_broker()
            if self._stop and not self._stop_sent:
                self._stop_workers()
        self._check_workers()
        self._enter("stopping")
        self._taken_s = pace.now() - self._started_at + self._await_stragglers()
        if not self._stop:
            self._check_arrivals()

    def _start_ahead_s(self) -> float:
        if self._remote or (self._speed and self._cluster_address):
            return _START_AHEAD_ELSEWHERE_S
        return _START_AHEAD_S if self._speed else 0.0

    def _show_first_message(self) -> None:
        """It need not wait for the next snapshot."""
        if not self._first_shown and self._aggregator and self._aggregator.received:
            self._first_shown = True
            self.latest = self._snapshot()

    def _salvage(self) -> None:
        """After a failure, let the other shards close their books, so that the partial report holds."""
        if self._started_at is None:
            return
        self._stop_workers()
        deadline = time.monotonic() + 2
        with contextlib.suppress(RunError):
            while time.monotonic() < deadline and not all(worker.future.done() for worker in self._workers):
                self._tick()
            self._tick(0)
        assert self._aggregator
        if open_books := [shard for shard, ledger in self._aggregator.ledgers.items() if not ledger.final]:
            self._notices["partial"] = (
                f"The counts of worker {', '.join(map(str, open_books))} end at its last ledger, "
                "so more may have been received than is listed as published."
            )

    def _stop_workers(self) -> None:
        self._stop_sent = True
        self._enter("stopping")
        for worker in self._workers:
            worker.send(Stop())

    def _until(self, done: Callable[[], bool], timeout_s: float = 0.005) -> None:
        while not done():
            self._tick(_COMPILING_TICK_S if self._phase == "compiling" else timeout_s)
            self._check_workers()
            if self._stop:
                raise _StoppedEarly

    def _check_workers(self) -> None:
        for worker in (*self._workers, self._own_broker):
            if worker and worker.future.done():
                worker.future.result()
        # Time counts only while this process runs, so that a laptop's sleep is not a worker's silence.
        step_s, self._checked_at = min(time.monotonic() - self._checked_at, 1.0), time.monotonic()
        for shard, worker in enumerate(self._workers if self._started_at else ()):
            self._silent_s[shard] += 0 if worker.future.done() else step_s
            if self._silent_s[shard] > _SILENT_WORKER_S:
                raise RunError(f"worker {shard} has not answered for {_SILENT_WORKER_S:g} s")

    def _pace_the_broker(self) -> None:
        """Hold the shards while their ledgers queue up on the way here, rather than let a broker swell.

        A user's broker at a fixed speed is under test, and gets its load regardless.
        """
        aggregator, subscriber = self._aggregator, self._subscriber
        if not (aggregator and subscriber and self._aggregate):
            return
        for shard, unheard in self._unheard.items():
            while unheard and unheard[0] <= aggregator.heard_at.get(shard, 0):
                unheard.popleft()
        backlog_s = max((pace.now() - unheard[0] for unheard in self._unheard.values() if unheard), default=0)
        applies = (
            subscriber.connection.up and bool(aggregator.heard_at) and (not self._speed or not self._remote)
        )
        held = applies and not self._stop and backlog_s > _BACKLOG_S["fixed" if self._speed else "max"]
        if held != self._held:
            self._held = held
            for worker in self._workers:
                worker.send(Hold(held))

    def _check_arrivals(self) -> None:
        aggregator = self._aggregator
        if aggregator and self._aggregate and aggregator.published and not aggregator.received:
            raise RunError(
                f"none of the {aggregator.published} messages published came back from {self._broker}; the likely "
                f"cause is that the broker denies the topic {self._scenario.mqtt.topic}, which it says only "
                "under MQTT 5 at QoS 1 or 2"
            )

    def _deliver(self, message: Any) -> None:
        """From a worker's thread. A full inbox slows the worker down."""
        while not self._closed:
            with contextlib.suppress(queue.Full):
                self._inbox.put(message, timeout=0.1)
                break

    def _receive(self, topic: str, payload: bytes) -> None:
        if self._aggregator:
            self._aggregator.receive(topic, payload)

    def _hear(self, message: Any) -> None:
        match message:
            case list():
                for topic, payload in message:
                    self._receive(topic, payload)
            case Ledger() if self._aggregator:
                self._aggregator.take_ledger(message)
                self._unheard[message.shard].append(message.sent)
                self._silent_s[message.shard] = 0.0
            case NodeTrace():
                self.traces.append(message)
            case Compiling() if self._phase == "starting":
                self._enter("compiling")
                self._start_compilers()
            case Described(descriptions):
                self._descriptions |= {found.group: found for found in descriptions}
            case Ready():
                self._ready[message.ledger.shard] = message
            case Ping(shard, sent, answered):
                self._pings[shard].append((pace.now() - sent, answered - (sent + pace.now()) / 2))

    def _obey(self, command: Command) -> None:
        super()._obey(command)
        if isinstance(command, Watch) or (isinstance(command, SetPace | Inject) and self._phase == "running"):
            for worker in self._workers:
                worker.send(command)
            if isinstance(command, SetPace):
                self._speed = command.speed
            elif isinstance(command, Inject):
                self._notices["inject"] = (
                    "Events were triggered by hand, so the scenario alone does not repeat this run."
                )

    def _annotate(self, snapshot: Snapshot) -> None:
        scenario = self._scenario
        snapshot.run, snapshot.seed, snapshot.account = self._run_id, scenario.seed, scenario.account
        snapshot.duration_s, snapshot.settings = scenario.duration_s, self._settings
        if not snapshot.emulated_s:
            snapshot.speed = self._speed
        if snapshot.speed is None:
            # At full speed a run is as fast as its slowest part, which may be the aggregator.
            snapshot.wall_s = max(snapshot.wall_s, self._taken_s)
        if self._offsets_s:
            snapshot.clock.offset_ms = max(self._offsets_s.values(), key=abs) * 1e3
        if snapshot.clock.bottleneck == "broker" and scenario.mqtt.own_broker == "embedded":
            snapshot.notices.append(
                "The embedded broker is the limit. Use --broker mosquitto, or batch the messages."
            )
        long_enough = self._started_at and pace.now() - self._started_at > _ARRIVAL_PATIENCE_S
        if long_enough and self._phase == "running":
            try:
                self._check_arrivals()
            except RunError as error:
                snapshot.notices.append(f"So far {error}.")
        try:
            snapshot.verdicts = judge(scenario.expect, build_report(snapshot))
        except InputError:  # The groups are not known yet.
            snapshot.verdicts = [
                Verdict(key, condition, None, False) for key, condition in scenario.expect.items()
            ]

    def _memory_mb(self) -> float:
        on_cluster = self._aggregator.ledgers.values() if self._aggregator and self._cluster_address else ()
        return super()._memory_mb() + sum(ledger.memory_mb for ledger in on_cluster)

    def _kill_workers(self) -> None:
        self._closed = True
        for worker in self._workers:
            worker.kill()

    def _kill(self) -> None:
        self._kill_workers()
        self._kill_compilers()
        dismiss_spares()
        if self._own_broker:
            self._own_broker.kill()
