"""A shard: it publishes each of its messages when that falls due, against absolute deadlines."""

import contextlib
import functools
import gc
import logging
import math
import queue
import time
from collections import Counter, defaultdict

import psutil
from msgspec.structs import replace

from aggregator import pace
from aggregator.histogram import Histogram
from aggregator.wire.control import GroupLedger, Ledger
from aggregator.wire.fields import Durations
from emulator.firmware.plan import make_plans
from emulator.fleet.admission import Admission
from emulator.fleet.commands import Inject, SetPace, Stop, Watch
from emulator.fleet.group import Group
from emulator.fleet.outages import Outages
from emulator.fleet.producer import Block, Producer
from emulator.fleet.protocol import Compiling, Described, Halted, Hold, Job, Ping, Ready, Resume, Start
from emulator.fleet.rehearsal import rehearse_shard
from emulator.fleet.sharding import shard_nodes
from emulator.fleet.sightings import Lookout
from emulator.fleet.telling import STATUS_NODES, Teller
from emulator.gateway.broker_outlet import BrokerOutlet
from emulator.gateway.clock import Clock
from emulator.gateway.devices import Place
from emulator.gateway.gateways import Gateways
from emulator.gateway.outlets import DirectOutlet, Outlet
from emulator.gateway.publishes import Publishes
from emulator.gateway.tally import Tally
from emulator.scenario.events import CONNECTION_EVENTS, MESSAGE_EVENTS
from emulator.workers.processes import Mailbox
from nodes.core.jit import when_compiling

_log = logging.getLogger("a2fleet.workers")

_HEARTBEAT_S = 0.5
_LOOK_AT_SESSION_S = 0.1
_ASK_AGAIN_S = 5.0
_STALLS_LOGGED = 10
_LONGEST_WAIT_S = 0.02
_APART_PER_PUBLISH_S = 0.0005
_MOST_APART_S = 0.01
"""The next round of publishing waits in proportion to the last one's publishes, up to this. So a light load
goes out on its deadlines, and one of over 2,000 a second in bursts, which cost much less for each message."""
_APART_PER_CONNECTION_S = 0.0002
_MOST_APART_WITH_CONNECTIONS_S = 0.02
"""The same for a round over many connections, each of which costs a write and a read."""
_SOCKET_WAIT_S = 0.003
_LATE_S = 0.05
_DRAIN_PATIENCE_S = 5.0
"""How long the end of a run waits for a broker that takes and answers nothing."""
_LONGEST_DRAIN_S = 10.0
"""How long it waits in all for a broker under test, however much that still has to take."""
_STOP_WITHIN_S = 1.2


def run_shard(mailbox: Mailbox, job: Job) -> None:
    """The main function of a worker."""
    began = time.monotonic()
    nodes = shard_nodes(job.scenario, job.shard, job.shards)
    with when_compiling(functools.cache(lambda: mailbox.send(Compiling()))):
        plans = make_plans(job.scenario, list(nodes), job.run, job.shards)
        mailbox.send(Described([plan.layout.description for plan in plans]))
        rehearse_shard(plans, job.shard)
        shard = Shard(mailbox, job, [Group(plan, nodes[plan.name]) for plan in plans])
    count = sum(map(len, nodes.values()))
    _log.info(
        "worker %d loaded %d nodes and their kernels in %.1f s", job.shard, count, time.monotonic() - began
    )
    try:
        shard.run()
    finally:
        shard.close()


class Shard:
    """Its times are those of its `Clock`, so that no deadline or patience runs out in a suspension."""

    def __init__(self, mailbox: Mailbox, job: Job, groups: list[Group]):
        self._mailbox = mailbox
        self._job = job
        scenario = job.scenario
        speed = None if scenario.speed == "max" else scenario.speed
        self._clock = Clock(math.inf, speed)
        self._producer = Producer(groups, speed)
        self._groups = {group.plan.name: group for group in groups}
        self._outlet: Outlet
        self._broker: BrokerOutlet | None = None
        self._outages: Outages | None = None
        self._admission: Admission | None = None
        nodes = {name: group.nodes for name, group in self._groups.items()}
        if job.broker:
            place = Place(job.run, job.shard, job.shards)
            starts = {name: (group.nodes, group.sender.start_us) for name, group in self._groups.items()}
            self._broker = BrokerOutlet(
                job.broker, scenario, place, starts, self._count_sent, self._clock.now
            )
            self._outlet = self._broker
            self._outages = Outages(scenario, nodes, self._broker)
            self._admission = Admission(nodes, self._broker, self._outages)
        else:
            self._outlet = DirectOutlet(nodes, mailbox.send, self._count_sent)
        self._teller = Teller(job, mailbox, self._broker.control if self._broker else None)
        self._gateways = {
            name: Gateways(scenario, group.plan.layout, group.nodes, self._outlet.routes(name), job.shard)
            for name, group in self._groups.items()
        }
        self._lookout = Lookout(job, mailbox.send)
        for name, gateways in self._gateways.items():
            gateways.sighted = self._lookout.noter(name)
        self._lag = Histogram()
        self._tallies = {name: Tally(self._lag) for name in self._groups}
        self._sent_bytes: Counter[str] = Counter()
        self._silenced: Counter[str] = Counter()  # as last settled
        self._packet_bytes = math.inf
        self._limit_packets(scenario.mqtt.max_packet)
        self._late_s: dict[str, float] = defaultdict(float)
        self._held = False
        self._stop_by = math.inf
        self._reached_us = 0
        self._accepted_us = 0
        self._ledgers_sent = 0
        self._stalls = 0
        self._told_at = 0.0
        self._looked_at = 0.0
        self._status_due = 0.0
        self._totals: tuple[int, dict[str, GroupLedger]] = (0, {})
        self._ended_at: float | None = None
        self._final = False

    def run(self) -> None:
        """Connect, wait for the start, and publish to the end."""
        self._settle(Block(0, {}, self._producer.ledgers(), [], False))
        self._wait(0)
        while self._broker and not self._broker.try_to_begin() and self._stop_by == math.inf:
            self._wait(_LONGEST_WAIT_S)
        gc.freeze()
        # With a clock to keep, the first block must be ready before it starts.
        block = None
        if self._clock.speed is not None:
            self._producer.start()
            block = self._next_block()
        ready = Ready(self._ledger(), pace.HOST, pace.origin())
        if self._broker:
            ready = ready._replace(
                connected=self._broker.opening.connected, failure=self._broker.opening.failure
            )
        self._mailbox.send(ready)
        self._await_start()
        if block is None:
            self._producer.start()
            block = self._next_block()
        while not block.last:
            self._publish(block)
            self._settle(block)
            block = self._next_block()
        self._publish(block)
        self._lookout.tell(math.inf)
        self._ended_at = self._clock.now()
        if self._broker:
            self._drain(self._broker)
        self._final = True
        self._settle(block)
        control = self._broker.control if self._broker else None
        while control and control.unfinished and control.reliable and self._clock.now() < self._stop_by:
            self._wait(_LONGEST_WAIT_S)

    def close(self) -> None:
        """End the producer and the connections."""
        self._producer.abandon()
        self._outlet.close()
        gc.unfreeze()

    def _await_start(self) -> None:
        ask_at = time.monotonic() + _HEARTBEAT_S
        while self._clock.epoch == math.inf and self._stop_by == math.inf:
            self._wait(0)
            self._obey(self._mailbox.poll(_LONGEST_WAIT_S))
            if time.monotonic() >= ask_at:
                ask_at = time.monotonic() + _HEARTBEAT_S
                self._mailbox.send([])  # This fails once the session has gone, and so ends a thread.

    def _next_block(self) -> Block:
        """Wait on the sockets while the broker owes something, and otherwise on the producer."""
        while True:
            began = self._clock.now()
            socket_wait_s = _SOCKET_WAIT_S if self._outlet.unfinished else 0
            block = None
            with contextlib.suppress(queue.Empty):
                block = self._producer.blocks.get(not socket_wait_s, _LONGEST_WAIT_S)
            if block is None:
                self._wait(socket_wait_s)
            if self._clock.epoch < math.inf:
                self._blame(self._producer.slowest_stage, began)
            if isinstance(block, BaseException):
                raise block
            if block is not None:
                return block

    def _publish(self, block: Block) -> None:
        """Play a block out, up to its end."""
        clock = self._clock
        for name, gateways in self._gateways.items():
            if arrivals := block.arrivals.get(name):
                if self._admission:
                    arrivals = self._admission.admit(name, arrivals)
                gateways.accept(arrivals)
            if block.last:
                gateways.end_at(block.until_us)
        self._accepted_us = block.until_us
        while clock.epoch < math.inf and (began := clock.now()) < self._stop_by:
            if self._held or self._awaits_broker():
                self._wait(_LONGEST_WAIT_S, "broker")
                continue
            due_us = min(clock.emulated_us(), block.until_us)
            apart_s = self._publish_due(due_us)
            next_us = min(gateways.next_deadline_us for gateways in self._gateways.values())
            self._reached_us = int(max(self._reached_us, min(due_us, next_us)))
            if self._outages:
                self._outages.apply(self._reached_us)
            stage = "broker" if self._outlet.waiting_bytes else "publishing"
            self._blame(stage, began)
            if next_us <= due_us or due_us == block.until_us:
                self._wait(0, stage)
                if next_us > due_us:
                    break
            else:
                self._rest(next_us, block.until_us, began + apart_s, stage)

    def _awaits_broker(self) -> bool:
        """With no clock to keep, there is no reason to drop what a live broker will take later."""
        if self._clock.speed is not None or not self._broker or not self._broker.waiting_bytes:
            return False
        return self._broker.is_catching_up()

    def _limit_packets(self, most_bytes: float | None) -> None:
        if most_bytes and most_bytes < self._packet_bytes:
            self._packet_bytes = most_bytes
            for gateways in self._gateways.values():
                gateways.limit_packets(int(most_bytes))

    def _publish_due(self, due_us: float) -> float:
        """Publish some of what is due in each group. Gives the seconds for which the next round should wait."""
        count = 0
        connections = 0
        for name, gateways in self._gateways.items():
            if gateways.next_deadline_us > due_us:
                continue
            if self._broker and self._broker.is_full and self._broker.is_all_blocked(name):
                gateways.drop_due(due_us)
                continue
            routes, publishes = gateways.take_due(due_us, self._clock)
            if publishes.count:
                connections += self._outlet.send(routes, publishes)
                count += publishes.count
        return max(
            min(count * _APART_PER_PUBLISH_S, _MOST_APART_S),
            min(connections * _APART_PER_CONNECTION_S, _MOST_APART_WITH_CONNECTIONS_S),
        )

    def _rest(self, next_us: float, end_us: int, earliest: float, stage: str) -> None:
        """Wait for the next deadline, but not past the block's end, and otherwise at least to `earliest`."""
        clock = self._clock
        now = clock.now()
        until = now + _LONGEST_WAIT_S
        if not clock.paused:
            us_per_s = 1e6 * (clock.speed or 1)
            emulated_us = clock.emulated_us()
            next_due = max(now + (next_us - emulated_us) / us_per_s, earliest)
            until = min(until, next_due, now + (end_us - emulated_us) / us_per_s)
        self._wait(max(until - now, 0), stage)
        while (left_s := until - clock.now()) > 0:
            self._wait(left_s, stage)

    def _drain(self, broker: BrokerOutlet) -> None:
        """Wait for the broker to take and answer the rest, as long as it shows signs of doing so."""
        moved_at = self._clock.now()
        ends_at = math.inf
        if self._clock.speed and not self._job.scenario.mqtt.own_broker:
            ends_at = moved_at + _LONGEST_DRAIN_S
        progress = broker.progress
        debtors = broker.debtors()
        for connection in debtors:
            connection.hurry()
        while debtors := broker.debtors(debtors):
            now = self._clock.now()
            if broker.progress > progress:
                progress = broker.progress
                moved_at = now
            if now >= min(moved_at + _DRAIN_PATIENCE_S, ends_at, self._stop_by):
                _log.warning("worker %d gave up waiting for the broker", self._job.shard)
                return
            self._wait(_LONGEST_WAIT_S, "broker")
        if self._job.scenario.mqtt.devices_only:
            self._await_receipts(broker, ends_at)

    def _await_receipts(self, broker: BrokerOutlet, ends_at: float) -> None:
        """Without an aggregator, nothing else shows that data at QoS 0 still lies unread in the sockets."""
        began = self._clock.now()
        ends_at = min(began + _DRAIN_PATIENCE_S, ends_at)
        asked = broker.ask_for_receipts()
        while any(each.client.pings for each in asked) and self._clock.now() < min(ends_at, self._stop_by):
            self._wait(_LONGEST_WAIT_S, "broker")
        broker.note_receipts(asked, self._clock.now() - began)

    def _wait(self, seconds: float, stage: str | None = None) -> None:
        """Serve the sockets and the session for up to so long."""
        began = self._clock.now()
        self._outlet.poll(seconds, self._reached_us / 1e6)
        while (message := self._mailbox.poll()) is not None:
            self._obey(message)
        self._mind_suspensions()
        self._lookout.tell(self._clock.unix_now())
        if self._broker:
            self._limit_packets(self._broker.packet_bytes)
        if stage:
            self._blame(stage, began)
        if began - self._told_at > _HEARTBEAT_S and self._clock.epoch < math.inf and not self._final:
            self._tell()

    def _mind_suspensions(self) -> None:
        """Halt with a session that is stopped, as by Ctrl-Z. While halted, only keep the connections alive."""
        clock = self._clock
        now = clock.now()
        if clock.epoch < math.inf and now - self._looked_at > _LOOK_AT_SESSION_S:
            self._looked_at = now
            if self._mailbox.parent_is_stopped():
                clock.halt()
        ask_at = 0.0
        while clock.halted_at is not None:
            if time.monotonic() >= ask_at:  # Asking fails once the session has gone.
                ask_at = time.monotonic() + _ASK_AGAIN_S
                self._mailbox.send(Halted(self._job.shard, clock.halted_at))
            self._outlet.poll(0, self._reached_us / 1e6)
            self._obey(self._mailbox.poll(_LONGEST_WAIT_S))

    def _resume(self, suspensions: list[pace.Span]) -> None:
        halted = self._clock.now()
        self._clock.resume(suspensions)
        stalled_s = self._clock.now() - halted
        if stalled_s > pace.SUSPENSION_S and self._stalls < _STALLS_LOGGED:
            self._stalls += 1
            _log.warning("worker %d stalled for %.1f s", self._job.shard, stalled_s)

    def _blame(self, stage: str, began: float) -> None:
        if self._clock.speed is None or self._outlet.waiting_bytes or self._behind_s() > _LATE_S:
            self._late_s[stage] += self._clock.now() - began

    def _behind_s(self) -> float:
        speed = self._clock.speed
        return max(self._clock.emulated_us() - self._reached_us, 0) / 1e6 / speed if speed else 0.0

    def _obey(self, message: object) -> None:
        match message:
            case Start(epoch, offset_s):
                self._clock.start(epoch, offset_s)
            case Resume(since, suspensions) if since == self._clock.halted_at:
                self._resume(suspensions)
            case SetPace(speed, paused) if self._stop_by == math.inf:
                self._clock.set_pace(speed, paused, self._reached_us)
                self._producer.speed = speed
                self._told_at = 0.0
            case Hold(active):
                self._held = active
            case Inject(event, group, node) if event in CONNECTION_EVENTS:
                if self._outages:
                    self._outages.inject(event, group, node, self._accepted_us)
            case Inject(event, group, node) if event in MESSAGE_EVENTS:
                if group in self._gateways:
                    self._gateways[group].inject(event, node, self._reached_us)
            case Inject() | Watch():
                self._producer.requests.append(message)
            case Ping():
                self._mailbox.send(message._replace(answered=pace.now()))
            case Stop() if self._stop_by == math.inf:
                # What is already computed is played out, as long as that takes only a moment.
                self._producer.stopping = True
                self._stop_by = self._clock.now() + _STOP_WITHIN_S
                if self._clock.paused:
                    self._clock.set_pace(self._clock.speed, False, self._reached_us)

    def _count_sent(self, group: str, sent: list[Publishes]) -> None:
        self._sent_bytes[group] += sum([len(publishes.data) for publishes in sent])
        self._tallies[group].note(sent, self._clock.now() if self._clock.speed else math.nan)

    def _settle(self, block: Block) -> None:
        """Close the books at a block's end, when the nodes' counts and the gateways' are of one moment."""
        for trace in block.traces:
            self._mailbox.send(trace)
        if block.ledgers is None:
            return
        for name, (ledger, _) in block.ledgers.items():
            gateways = self._gateways[name]
            tally = self._tallies[name]
            tally.count()
            ledger.dropped_at_gateway = gateways.dropped
            if self._admission:
                ledger.dropped_at_gateway += self._admission.dropped[name]
                self._silenced[name] = self._admission.silenced[name]
            ledger.held_back = gateways.held_back
            ledger.duplicated = gateways.duplicated
            ledger.published = tally.messages
            ledger.mqtt_bits = 8 * self._sent_bytes[name]
            ledger.in_flight += gateways.accepted - gateways.dropped - gateways.held_back - tally.messages
        if self._broker:
            self._broker.close_books()
        self._totals = block.until_us, {name: ledger for name, (ledger, _) in block.ledgers.items()}
        if not block.until_us and not block.last:
            return
        if self._clock.now() >= self._status_due:
            nodes = sum(len(group.nodes) for group in self._groups.values())
            self._status_due = self._clock.now() + nodes / STATUS_NODES
            for name, (ledger, status) in block.ledgers.items():
                self._teller.tell_status(name, ledger.first_node, status)
        self._tell()

    def _tell(self) -> None:
        self._told_at = self._clock.now()
        self._teller.tell_ledger(self._ledger())

    def _ledger(self) -> Ledger:
        """The totals as they were last settled, with the connections and the lag as they are now."""
        clock = self._clock
        until_us, groups = self._totals
        for tally in self._tallies.values():
            tally.count()
        waited_s = 0.0
        if self._broker:
            seen = {
                name: self._broker.ledger(name, self._tallies[name].messages, self._silenced[name])
                for name in groups
            }
            groups = {name: replace(group, broker=seen[name]) for name, group in groups.items()}
            if clock.speed:
                waited_s = max(each.backlog_s for each in seen.values())
        self._ledgers_sent += 1
        return Ledger(
            format=1,
            run=self._job.run,
            shard=self._job.shard,
            number=2 * self._ledgers_sent,
            final=self._final,
            host=self._job.host,
            sent=clock.unix_now(),
            emulated_s=until_us / 1e6,
            wall_s=max((self._ended_at or clock.now()) - clock.epoch, 0.0),
            speed=clock.speed,
            paused=clock.paused,
            lag=Durations.of(self._lag),
            lag_now_s=max(waited_s, 0.0 if self._ended_at else self._behind_s()),
            late_s=dict(self._late_s),
            memory_mb=psutil.Process().memory_info().rss / 1e6,
            groups=groups,
        )
