"""A shard: it publishes each of its messages when that falls due, against absolute deadlines."""

import contextlib
import functools
import gc
import logging
import math
import queue
import time
from collections import defaultdict

import msgspec
import psutil

from aggregator import pace
from aggregator.histogram import Histogram
from aggregator.wire.control import GroupLedger, Ledger
from aggregator.wire.fields import Durations
from aggregator.wire.topics import meta_topic
from emulator.firmware.plan import make_plans
from emulator.fleet.commands import Inject, SetPace, Stop, Watch
from emulator.fleet.group import Group
from emulator.fleet.producer import Block, Producer
from emulator.fleet.protocol import Compiling, Described, Halted, Hold, Job, Ping, Ready, Resume, Start
from emulator.fleet.rehearsal import rehearse_shard
from emulator.fleet.sharding import shard_nodes
from emulator.fleet.sightings import Lookout
from emulator.gateway.clock import Clock
from emulator.gateway.devices import Place
from emulator.gateway.gateways import Gateways
from emulator.gateway.outlets import BrokerOutlet, DirectOutlet, Outlet
from emulator.gateway.publishes import Publishes
from emulator.gateway.tally import Tally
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
_SOCKET_WAIT_S = 0.003
_LATE_S = 0.05
_DRAIN_PATIENCE_S = 8.0
"""How long the end of a run waits for a broker that takes nothing; enough for the longest back-off."""
_STOP_WITHIN_S = 1.2
_STATUS_NODES = 20_000
"""Nodes in one status message, and how many have their status sent each second."""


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
        if job.broker:
            place = Place(job.run, job.shard, job.shards)
            starts = {name: (group.nodes, group.sender.start_us) for name, group in self._groups.items()}
            self._outlet = BrokerOutlet(job.broker, scenario, place, starts, self._count_sent)
        else:
            nodes = {name: group.nodes for name, group in self._groups.items()}
            self._outlet = DirectOutlet(nodes, mailbox.send, self._count_sent)
        self._gateways = {
            name: Gateways(scenario, group.plan.layout, group.nodes, self._outlet.routes(name), job.shard)
            for name, group in self._groups.items()
        }
        self._lookout = Lookout(job, mailbox.send)
        for name, gateways in self._gateways.items():
            gateways.sighted = self._lookout.noter(name)
        self._lag = Histogram()
        self._tallies = {name: Tally(self._lag) for name in self._groups}
        self._late_s: dict[str, float] = defaultdict(float)
        self._held = False
        self._stop_by = math.inf
        self._reached_us = 0
        self._ledgers_sent = 0
        self._stalls = 0
        self._told_at = 0.0
        self._looked_at = 0.0
        self._status_due = 0.0
        self._totals: tuple[int, dict[str, GroupLedger]] = (0, {})
        self._ended_at: float | None = None

    def run(self) -> None:
        """Connect, wait for the start, and publish to the end."""
        self._settle(Block(0, {}, self._producer.ledgers(), [], False))
        while not self._outlet.up and self._stop_by == math.inf:
            self._wait(_LONGEST_WAIT_S)
        gc.freeze()
        # With a clock to keep, the first block must be ready before it starts.
        block = None
        if self._clock.speed is not None:
            self._producer.start()
            block = self._next_block()
        self._mailbox.send(Ready(self._ledger(), pace.HOST, pace.origin()))
        while self._clock.epoch == math.inf and self._stop_by == math.inf:
            self._wait(0)
            self._obey(self._mailbox.poll(_LONGEST_WAIT_S))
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
        self._drain()
        self._settle(block)
        self._drain()

    def close(self) -> None:
        """End the producer and the connections."""
        self._producer.abandon()
        self._outlet.close()
        gc.unfreeze()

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
            if name in block.arrivals:
                gateways.accept(block.arrivals[name])
            if block.last:
                gateways.end_at(block.until_us)
        while clock.epoch < math.inf and (began := clock.now()) < self._stop_by:
            # With no clock to keep, there is no reason to drop what a live broker will take later.
            if self._held or (clock.speed is None and self._outlet.waiting_bytes and self._outlet.up):
                self._wait(_LONGEST_WAIT_S, "broker")
                continue
            due_us = min(clock.emulated_us(), block.until_us)
            count = self._publish_due(due_us)
            apart_s = min(count * _APART_PER_PUBLISH_S, _MOST_APART_S)
            next_us = min(gateways.next_deadline_us for gateways in self._gateways.values())
            self._reached_us = int(max(self._reached_us, min(due_us, next_us)))
            stage = "broker" if self._outlet.waiting_bytes else "publishing"
            self._blame(stage, began)
            if next_us <= due_us or due_us == block.until_us:
                self._wait(0, stage)
                if next_us > due_us:
                    break
            else:
                self._rest(next_us, block.until_us, began + apart_s, stage)

    def _publish_due(self, due_us: float) -> int:
        """Publish some of what is due in each group. Gives the number of publishes."""
        count = 0
        for gateways in self._gateways.values():
            if gateways.next_deadline_us > due_us:
                continue
            if self._outlet.waiting_bytes >= self._job.scenario.mqtt.buffer:
                gateways.drop_due(due_us)
            else:
                routes, publishes = gateways.take_due(due_us, self._clock)
                self._outlet.send(routes, publishes)
                count += publishes.count
        return count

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

    def _drain(self) -> None:
        left = math.inf
        patience_ends = math.inf
        while unfinished := self._outlet.unfinished:
            now = self._clock.now()
            if now >= min(patience_ends, self._stop_by):
                break
            if unfinished < left:
                left = unfinished
                patience_ends = now + _DRAIN_PATIENCE_S
            self._wait(_LONGEST_WAIT_S, "broker")
        if unfinished:
            _log.warning("worker %d gave up on %d publishes to the broker", self._job.shard, unfinished)
            self._stop_by = 0

    def _wait(self, seconds: float, stage: str | None = None) -> None:
        """Serve the sockets and the session for up to so long."""
        began = self._clock.now()
        self._outlet.poll(seconds, self._reached_us / 1e6)
        while (message := self._mailbox.poll()) is not None:
            self._obey(message)
        self._mind_suspensions()
        self._lookout.tell(self._clock.unix_now())
        if stage:
            self._blame(stage, began)
        if began - self._told_at > _HEARTBEAT_S and self._clock.epoch < math.inf and self._ended_at is None:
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

    def _count_sent(self, sent: list[Publishes]) -> None:
        now = self._clock.now() if self._clock.speed else math.nan
        for publishes in sent:
            self._tallies[publishes.group].note(publishes, now)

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
            ledger.published = tally.published
            ledger.mqtt_bits = tally.mqtt_bits
            ledger.in_flight += gateways.accepted - gateways.dropped - tally.published
        self._totals = block.until_us, {name: ledger for name, (ledger, _) in block.ledgers.items()}
        if not block.until_us and not block.last:
            return
        if self._clock.now() >= self._status_due:
            nodes = sum(len(group.nodes) for group in self._groups.values())
            self._status_due = self._clock.now() + nodes / _STATUS_NODES
            for name, (ledger, status) in block.ledgers.items():
                for row in range(0, len(status), _STATUS_NODES):
                    topic = meta_topic(self._job.run, "nodes", self._job.shard, name, ledger.first_node + row)
                    self._outlet.tell(topic, status[row : row + _STATUS_NODES].tobytes())
        self._tell()

    def _tell(self) -> None:
        ledger = self._ledger()
        self._told_at = self._clock.now()
        self._outlet.tell(meta_topic(self._job.run, "ledger", self._job.shard), msgspec.json.encode(ledger))
        self._mailbox.send(ledger)

    def _ledger(self) -> Ledger:
        clock = self._clock
        until_us, groups = self._totals
        waited_s = 0.0
        if (oldest := self._outlet.oldest_deadline()) is not None and clock.speed:
            waited_s = clock.now() - oldest
        for tally in self._tallies.values():
            tally.count()
        self._ledgers_sent += 1
        return Ledger(
            format=1,
            run=self._job.run,
            shard=self._job.shard,
            number=self._ledgers_sent,
            final=self._ended_at is not None,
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
