"""One run from start to end: the order in which its broker, its crew and its aggregator act."""

import contextlib
import logging
import queue
import secrets
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import msgspec

from aggregator import pace
from aggregator.filters import admit_own_formats
from aggregator.snapshot import Snapshot
from aggregator.wire.control import Ledger
from emulator.fleet.commands import Command, Inject, NodeTrace, SetPace, Stop, Watch
from emulator.fleet.protocol import Compiling, Described, Halted, Hold, Ping, Ready, Resume, Start
from emulator.fleet.sightings import Sightings
from emulator.scenario.model import Scenario
from emulator.session import acceptance, verdicts
from emulator.session.announcing import (
    ANSWER_PATIENCE_S,
    REMEDY,
    Announcement,
    control_username,
    data_filters,
    subscribe_to_run,
    terms_of,
)
from emulator.session.back_pressure import BackPressure
from emulator.session.checks import check_run, is_devices_only
from emulator.session.clocks import PINGS, Clocks
from emulator.session.crew import Crew
from emulator.session.gauges import resident_mb
from emulator.session.head_start import start_shard
from emulator.session.monitor import Monitor, Outputs
from emulator.session.run_broker import RunBroker
from emulator.session.strain import Strain
from emulator.session.watches import Watches
from nodes.core.errors import RunError

if TYPE_CHECKING:
    from aggregator.core import Aggregator
    from aggregator.subscriber import Subscriber
    from nodes.parts.classifier import Classifier

_log = logging.getLogger("a2fleet.session")

_START_AHEAD_S = 0.03
"""For each shard to hear of the start."""
_START_AHEAD_ELSEWHERE_S = 0.3
"""The same through a Dask scheduler, and for an aggregator elsewhere to subscribe."""
_ARRIVAL_PATIENCE_S = 10.0
_SALVAGE_S = 2.0
_COMPILING_TICK_S = 0.03
_AHEAD_OF_AGGREGATOR = 2
"""Deliveries by which a shard may lead at full speed without a broker."""
_BY_HAND = "Events were triggered by hand, so the scenario alone does not repeat this run."
_EMBEDDED_LIMIT = "The embedded broker is the limit. Use --broker mosquitto, or batch the messages."
_LEDGERS_STUCK = (
    "The workers' ledgers under a2fleet/ do not get through the broker, so an aggregator elsewhere "
    f"cannot follow this run; {REMEDY}."
)


class _StoppedEarly(Exception):
    pass


class Session(Monitor):
    """Runs a scenario. `classifiers`, by group, decide in place of the designs' own."""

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
        check_run(scenario, aggregate=aggregate, record=bool(outputs.record), classified=classifiers or ())
        self._scenario = scenario
        self._cluster_address = cluster
        self._devices_only = is_devices_only(scenario)
        self._aggregate = aggregate and not self._devices_only
        self._classifiers = classifiers
        self._run_id = secrets.token_hex(4)
        self._settings = scenario.public()
        self._speed = None if scenario.speed == "max" else scenario.speed
        self._broker = RunBroker(scenario)
        self._crew = Crew(scenario, self._run_id, self._deliver)
        self._watches = Watches(scenario)
        self._clocks = Clocks()
        self._back_pressure = BackPressure(self._broker.is_users)
        self._strain = Strain()
        self._announcement: Announcement | None = None
        self._first_failure: str | None = None
        self._held = False
        self._first_shown = False
        self._started_at: float | None = None
        self._taken_s = 0.0
        if self._speed is None and scenario.mqtt.own_broker == "none":
            self._inbox = queue.Queue(_AHEAD_OF_AGGREGATOR)
        self.latest = self._snapshot()

    def _run(self) -> None:
        fleet = ", ".join(
            f"{name} ({group.count} {group.kind})" for name, group in self._scenario.fleet.items()
        )
        _log.info("run %s: %s; speed %s, broker %s", self._run_id, fleet, self._scenario.speed, self._broker)
        self._cleanup.callback(self._kill)
        with contextlib.suppress(_StoppedEarly):
            try:
                self._connect()
                self._prepare()
                self._stream()
            except RunError:
                self._salvage()
                raise

    def _connect(self) -> None:
        """Have the broker up, and our own connection to it unless it is to see only devices."""
        if self._scenario.mqtt.own_broker != "none" and not self._cluster_address:
            start_shard()
        self._broker.start()
        # Numba takes a moment to import, which the broker and the first shard spend starting.
        import aggregator.core  # noqa: F401

        self._until(lambda: self._broker.ready)
        self._watches.start(self._broker.address, self._run_id)
        address = self._broker.address
        if address and not self._devices_only:
            terms = terms_of(self._scenario.mqtt, REMEDY)
            self._await_subscriptions(
                self._subscribe(address, control_username(address, self._run_id), terms)
            )

    def _await_subscriptions(self, subscriber: "Subscriber") -> None:
        """The subscriber bounds each of its waits, but not a broker that keeps coming and going."""
        connection = subscriber.connection
        patience_s = max(3 * connection.terms.timeout_s, _ARRIVAL_PATIENCE_S)
        if not self._within(patience_s, lambda: subscriber.subscribed):
            raise RunError(
                f"the broker at {connection.broker} has not kept the aggregator's connection up "
                f"in {patience_s:g} s; {REMEDY}"
            )

    def _announce(self, subscriber: "Subscriber", ledgers: list[Ledger]) -> None:
        """A run can do without its announcement, and is judged by what the broker does to its data."""
        if self._aggregate:
            subscribe_to_run(subscriber, self._scenario, self._run_id)
        self._await_subscriptions(subscriber)
        self._announcement = Announcement(subscriber, self._crew.descriptions.values(), ledgers)
        if not self._within(ANSWER_PATIENCE_S, lambda: subscriber.settled):
            self._await_subscriptions(subscriber)

    def _prepare(self) -> None:
        """Bring the shards and the aggregator to where the clock can start."""
        crew = self._crew
        self._cleanup.callback(crew.close)
        crew.launch(self._broker.address, self._cluster_address)
        aggregator = self._open_aggregator()
        self._until(lambda: crew.all_ready)
        crew.kill_compilers()
        crew.check_connected()
        ledgers = [ready.ledger for ready in crew.ready.values()]
        for ledger in ledgers:
            aggregator.take_ledger(ledger)
        verdicts.check_expectations(self._scenario, self._snapshot())
        if self._subscriber:
            self._announce(self._subscriber, ledgers)
        self._until(lambda: self._watches.ready)
        self._compare_clocks()

    def _open_aggregator(self) -> "Aggregator":
        from aggregator.core import Aggregator
        from nodes.core.jit import rehearse, when_compiling

        self._aggregator = aggregator = Aggregator(
            self._run_id, listening=self._aggregate, record=self._open_record(), classifiers=self._classifiers
        )
        self._until(lambda: self._crew.described)
        descriptions = self._crew.descriptions.values()
        with self._keeping_alive(), when_compiling(lambda: self._hear(Compiling())):
            rehearse(partial(aggregator.describe, each) for each in descriptions)
        handed_all = self._broker.address is None and any(each.own_format for each in descriptions)
        if handed_all or admit_own_formats(data_filters(self._scenario, self._run_id), descriptions):
            aggregator.overlook_strangers()
        return aggregator

    def _compare_clocks(self) -> None:
        workers = self._crew.workers
        if self._cluster_address:
            for turn in range(1, PINGS + 1):
                for shard, worker in enumerate(workers):
                    worker.send(Ping(shard, pace.now()))
                self._until(lambda: self._clocks.answers >= turn * len(workers), 0.001)  # noqa: B023
        for shard, ready in self._crew.ready.items():
            self._clocks.compare(shard, ready)
        self._notices.post("offset", self._clocks.notice())

    def _stream(self) -> None:
        """Start the clock, and receive until the shards have ended."""
        assert self._aggregator
        crew = self._crew
        self._started_at = pace.now() + self._start_ahead_s()
        for shard, worker in enumerate(crew.workers):
            worker.send(Start(self._started_at, self._clocks.offset_s(shard)))
            crew.heard_from(shard)
        self._enter("running")
        while not crew.done or not self._inbox.empty():
            self._tick()
            self._show_first_message()
            self._check_processes()
            self._hold_or_release()
            if self._announcement and self._broker.is_users:
                self._announcement.repeat_if_due()
            if self._stop and self._phase == "running":
                self._stop_workers()
        self._check_processes()
        self._enter("stopping")
        self._taken_s = pace.awake_since(self._started_at) + self._await_stragglers()
        self._await_answers()
        self._check_acceptance()

    def _check_acceptance(self) -> None:
        """Raises RunError if the broker accepted no data, unless the run was cut short before that could show."""
        snapshot = self._snapshot(ended=True)
        if self._stop:
            plain = snapshot.wall_s >= _ARRIVAL_PATIENCE_S or acceptance.is_refused(snapshot)
            if self._stop.interrupted or not plain:
                return
        if failure := acceptance.none_accepted(snapshot, self._scenario):
            raise RunError(failure)

    def _await_answers(self) -> None:
        """Let the time of the last watched messages run out, unless the run is stopped."""
        while not self._watches.done:
            self._watches.finish(patient=not self._stop)
            self._tick()
        self._watches.check()

    def _start_ahead_s(self) -> float:
        if self._broker.is_users or (self._speed and self._cluster_address):
            return _START_AHEAD_ELSEWHERE_S
        return _START_AHEAD_S if self._speed else 0.0

    def _show_first_message(self) -> None:
        """It need not wait for the next snapshot."""
        if not self._first_shown and self._aggregator and self._aggregator.received:
            self._first_shown = True
            self.latest = self._snapshot()

    def _hold_or_release(self) -> None:
        if not (self._aggregator and self._subscriber and self._aggregate):
            return
        backlog = self._back_pressure.should_hold(self._aggregator.heard_at, self._speed)
        held = backlog and self._subscriber.connection.up and not self._stop
        if held != self._held:
            self._held = held
            self._crew.tell_all(Hold(held))

    def _salvage(self) -> None:
        """After a failure, let the other shards close their books, so that the partial report holds."""
        if self._started_at is None:
            return
        assert self._aggregator
        self._stop_workers()
        began = pace.now()
        with contextlib.suppress(RunError):
            while pace.awake_since(began) < _SALVAGE_S and not self._crew.done:
                self._tick()
            self._tick(0)
        self._notices.post("partial", verdicts.open_books(self._aggregator))

    def _stop_workers(self) -> None:
        self._enter("stopping")
        self._crew.tell_all(Stop())

    def _until(self, done: Callable[[], bool], timeout_s: float = 0.005) -> None:
        while not done():
            self._tick(_COMPILING_TICK_S if self._phase == "compiling" else timeout_s)
            self._check_processes()
            if self._stop:
                raise _StoppedEarly

    def _within(self, patience_s: float, done: Callable[[], bool]) -> bool:
        """As `_until`, but False once the time is up."""
        began = pace.now()
        self._until(lambda: done() or pace.awake_since(began) > patience_s)
        return done()

    def _check_processes(self) -> None:
        self._crew.check()
        self._broker.check()
        self._watches.check()

    def _deliver(self, message: Any) -> None:
        """From a worker's thread. A full inbox slows the worker down."""
        while not self._crew.dismissed:
            with contextlib.suppress(queue.Full):
                self._inbox.put(message, timeout=0.1)
                break

    def _hear(self, message: Any) -> None:
        match message:
            case list():
                for topic, payload in message:
                    self._receive(topic, payload)
            case Ledger() if self._aggregator:
                self._aggregator.take_ledger(message)
                self._back_pressure.expect(message)
                self._crew.heard_from(message.shard)
            case Sightings():
                self._watches.see(message)
            case NodeTrace():
                self.traces.append(message)
            case Compiling() if self._phase == "starting":
                self._enter("compiling")
                self._crew.start_compilers()
            case Described(descriptions):
                groups = len(self._scenario.fleet)
                for found in descriptions:
                    self._crew.descriptions[found.group] = msgspec.structs.replace(found, groups=groups)
            case Ready():
                self._crew.ready[message.ledger.shard] = message
            case Ping():
                self._clocks.hear(message)
            case Halted(shard, since):
                self._crew.workers[shard].send(Resume(since, pace.suspensions_since(since)))

    def _obey(self, command: Command) -> None:
        super()._obey(command)
        match command:
            case Watch():
                self._crew.tell_all(command)
            case SetPace() if self._phase == "running":
                self._crew.tell_all(command)
                self._speed = command.speed
            case Inject() if self._phase == "running":
                self._crew.tell_all(command)
                self._notices.post("inject", _BY_HAND)

    def _annotate(self, snapshot: Snapshot) -> None:
        scenario = self._scenario
        snapshot.run = self._run_id
        snapshot.seed = scenario.seed
        snapshot.account = scenario.account
        snapshot.duration_s = scenario.duration_s
        snapshot.settings = self._settings
        if not snapshot.emulated_s:
            snapshot.speed = self._speed
        if snapshot.speed is None:
            # At full speed a run is as fast as its slowest part, which may be the aggregator.
            snapshot.wall_s = max(snapshot.wall_s, self._taken_s)
        if (offset_ms := self._clocks.largest_estimate_ms) is not None:
            snapshot.clock.offset_ms = offset_ms
        limited = snapshot.clock.bottleneck == "broker" and scenario.mqtt.own_broker == "embedded"
        self._notices.post("embedded", _EMBEDDED_LIMIT if limited else None)
        self._notices.post("arrivals", self._failure_so_far(snapshot))
        self._notices.post("strain", self._strain.notice(snapshot))
        self._notices.post("announcement", self._announcement.notice() if self._announcement else None)
        self._notices.post("ledgers", _LEDGERS_STUCK if self._ledgers_are_stuck(snapshot) else None)
        self._watches.annotate(snapshot, self._notices)
        snapshot.verdicts = verdicts.expectations(scenario, snapshot)

    def _ledgers_are_stuck(self, snapshot: Snapshot) -> bool:
        """Whether data comes through the broker, and yet some shard's ledgers never have."""
        aggregator = self._aggregator
        if not (aggregator and self._subscriber and aggregator.received and self._broker.is_users):
            return False
        if snapshot.wall_s < (_ARRIVAL_PATIENCE_S if self._phase == "running" else ANSWER_PATIENCE_S):
            return False
        # The first of each was announced from here.
        return any(
            aggregator.heard_at.get(shard, 0) <= ready.ledger.sent
            for shard, ready in self._crew.ready.items()
        )

    def _failure_so_far(self, snapshot: Snapshot) -> str | None:
        if self._phase != "running" or not self._started_at:
            return None
        if pace.awake_since(self._started_at) < _ARRIVAL_PATIENCE_S:
            return None
        failure = acceptance.none_accepted(snapshot, self._scenario)
        # The first words stay, since a notice that changed with each topic would be said again and again.
        self._first_failure = failure and (
            self._first_failure or f"After {snapshot.wall_s:.0f} s, {failure}."
        )
        return self._first_failure

    def _broker_name(self) -> str:
        return str(self._broker)

    def _memory_mb(self) -> float:
        pids = [*self._broker.pids, self._watches.pid, *(worker.pid for worker in self._crew.workers)]
        total_mb = super()._memory_mb() + resident_mb(pids)
        if self._aggregator and self._cluster_address:
            total_mb += sum(ledger.memory_mb for ledger in self._aggregator.ledgers.values())
        return total_mb

    def _kill(self) -> None:
        self._crew.kill()
        self._watches.kill()
        self._broker.kill()
