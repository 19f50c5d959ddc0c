"""An aggregator on its own, which finds a run on a broker and needs no files."""

import time
from collections import OrderedDict
from dataclasses import dataclass

import msgspec

from aggregator import pace
from aggregator.broker import Broker
from aggregator.connection import Terms
from aggregator.filters import admit_own_formats, disjoint
from aggregator.snapshot import Snapshot
from aggregator.wire.control import Description
from aggregator.wire.limits import MOST_GROUPS, MOST_MESSAGE_BYTES, MOST_NODES
from aggregator.wire.topics import batch_node, check_topic_form, fill, meta_topic, parse_meta, topic_filter
from emulator.session.monitor import Monitor, Outputs
from nodes.core.errors import InputError, RunError

_MOST_KEPT_BYTES = 16_000_000
_MOST_KEPT = 512
_SILENCE_S = 30.0
REMEDY = (
    "an aggregator must be let in and read under a2fleet/, or the run go without one, by mqtt.devices_only"
)


@dataclass(frozen=True)
class Interest:
    """What to aggregate. Without shards or groups, the whole fleet."""

    run: str | None = None
    shards: tuple[int, ...] = ()
    groups: tuple[str, ...] = ()
    follow: bool = False  # after a run, wait for the next
    duration_s: float | None = None


class Listener(Monitor):
    """Aggregates the runs that it finds, one at a time."""

    def __init__(self, broker: Broker, interest: Interest, outputs: Outputs, terms: Terms | None = None):
        super().__init__(outputs)
        self._terms = terms or Terms(remedy=REMEDY)
        self._broker = broker
        self._interest = interest
        self._described: OrderedDict[tuple[str, str], tuple[Description, int]] = OrderedDict()
        """Descriptions with their sizes. A run that was killed leaves some behind, so only the latest stay."""
        self._found: tuple[str, str, bytes] | None = None
        self._ended = False
        self._skipped = 0
        self._before_joining = 0
        self._loading_s = 0.0
        self._ends_at = time.monotonic() + (interest.duration_s or float("inf"))
        self.latest = self._snapshot()

    def _run(self) -> None:
        from aggregator.core import Aggregator, preload
        from nodes.core.jit import when_compiling

        with when_compiling(lambda: self._enter("compiling")):
            preload()
        subscriber = self._subscribe(self._broker, self._broker.username, self._terms)
        self._open_record()
        subscriber.subscribe(
            [meta_topic(self._interest.run or "+", kind, "+") for kind in ("group", "ledger")], 1
        )
        while True:
            self._enter("waiting")
            while self._found is None:
                if self._over():
                    if not self._stop and not self._aggregator:
                        raise RunError(
                            f"no run appeared on {self._broker} in {self._interest.duration_s:g} s; "
                            "one with mqtt.devices_only cannot be found"
                        )
                    return
                self._tick()
            run, topic, ledger = self._found
            descriptions = self._wanted(run)
            # Subscribe first: the broker holds the messages while the kernels load.
            filters = self._filters(descriptions)
            for name, qos in filters.items():
                subscriber.subscribe([name], qos)
            began = time.monotonic()
            aggregator = Aggregator(run, record=self._record)
            aggregator.only_shards = frozenset(self._interest.shards) or None
            aggregator.rejected["malformed"] = self._skipped
            self._skipped = 0
            with self._keeping_alive(), when_compiling(lambda: self._enter("compiling")):
                for description in descriptions:
                    try:
                        aggregator.describe(description)
                    except InputError:
                        aggregator.rejected["malformed"] += 1
            if admit_own_formats(filters, self._described_in(run)):
                aggregator.overlook_strangers()
            self._loading_s = time.monotonic() - began
            aggregator.receive(topic, ledger)
            if aggregator.receivers and aggregator.ledgers:
                self._aggregator = aggregator
                self._ended = False
                self._before_joining = aggregator.published
                self._follow(len(self._interest.shards) or descriptions[0].shards)
                if not self._interest.follow:
                    return
            else:
                self._skipped = sum(aggregator.rejected.values())
            subscriber.unsubscribe(filters)
            if self._ended or not aggregator.receivers:
                self._described = OrderedDict(item for item in self._described.items() if item[0][0] != run)
            self._found = None

    def _follow(self, shards: int) -> None:
        aggregator = self._aggregator
        assert aggregator
        self._notices.post("silence", None)
        self._enter("running")
        heard: dict[int, float] = {}
        since = pace.now()
        while sum(ledger.final for ledger in aggregator.ledgers.values()) < shards:
            if self._over():
                return
            self._tick()
            if aggregator.heard_at != heard:
                heard = dict(aggregator.heard_at)
                since = pace.now()
            elif pace.awake_since(since) > _SILENCE_S:
                silence = f"run {aggregator.run} has sent no ledger for {_SILENCE_S:g} s and did not say that it ended"
                if not self._interest.follow:
                    raise RunError(silence)
                self._notices.post("silence", silence.capitalize())
                return
        self._enter("stopping")
        self._await_stragglers()
        self._ended = True

    def _broker_name(self) -> str:
        return str(self._broker)

    def _over(self) -> bool:
        return self._stop is not None or time.monotonic() >= self._ends_at

    def _described_in(self, run: str) -> list[Description]:
        return [found for (its_run, _), (found, _) in self._described.items() if its_run == run]

    def _is_described(self, run: str) -> bool:
        """Whether all its descriptions have come. Without retained messages, they come with the next repeat."""
        described = self._described_in(run)
        return bool(described) and len(described) >= described[0].groups

    def _wanted(self, run: str) -> list[Description]:
        described = self._described_in(run)
        if missing := set(self._interest.groups) - {found.group for found in described}:
            raise InputError(
                f"run {run} has no group {min(missing)}; it has {', '.join(d.group for d in described)}"
            )
        if any(shard >= described[0].shards for shard in self._interest.shards):
            raise InputError(f"run {run} has {described[0].shards} shards, counted from 0")
        return [found for found in described if found.group in (self._interest.groups or [found.group])]

    def _filters(self, descriptions: list[Description]) -> dict[str, int]:
        """With the QoS of each."""
        data = []
        statuses = {}
        for shard in self._interest.shards or ["{shard}"]:
            for found in descriptions:
                status = meta_topic(found.run, "nodes", shard, found.group, "{node}")
                statuses[topic_filter(status)] = found.qos
                if not found.own_format:
                    data.append((self._data_filter(found, shard), found.qos))
        return disjoint(data) | statuses

    def _data_filter(self, found: Description, shard: int | str) -> str:
        topic = found.topic
        mine = topic_filter(topic, run=found.run, group=found.group)
        unwanted = [each for each in self._described_in(found.run) if each.group not in self._interest.groups]
        theirs = [topic_filter(each.topic, run=each.run, group=each.group) for each in unwanted]
        if self._interest.groups and mine in theirs:
            raise InputError(f"--group needs {{group}} in the run's topic, which is {topic}")
        if isinstance(shard, int) and "{shard}" not in topic:
            if not found.batched_by_shard or "{node}" not in topic:
                raise InputError(f"--shard needs {{shard}} in the run's topic, which is {topic}")
            topic = fill(topic, node=batch_node(shard))
        return topic_filter(topic, run=found.run, group=found.group, shard=shard)

    def _receive(self, topic: str, payload: bytes) -> None:
        run, levels = parse_meta(topic) or (None, [""])
        if (
            levels[:1] == ["ledger"]
            and self._interest.shards
            and levels[-1] not in map(str, self._interest.shards)
        ):
            return
        if run and levels[:1] == ["group"]:
            self._keep(run, levels[-1], payload)
        elif self._found is None:
            # Only a live run sends ledgers, and it sends its descriptions first.
            if run and levels[:1] == ["ledger"] and self._is_described(run):
                self._found = run, topic, payload
        elif self._aggregator and self._aggregator.run == self._found[0] and run in (None, self._found[0]):
            self._aggregator.receive(topic, payload)

    def _receive_data(self, payloads: list[bytes]) -> None:
        if self._found and self._aggregator and self._aggregator.run == self._found[0]:
            self._aggregator.receive_data(payloads)

    def _keep(self, run: str, group: str, payload: bytes) -> None:
        if not payload:
            self._described.pop((run, group), None)
            return
        try:
            if len(payload) > MOST_MESSAGE_BYTES:
                raise ValueError("too large")
            found = msgspec.json.decode(payload, type=Description)
            check_topic_form(found.topic)
            others = [
                other
                for (its_run, name), (other, _) in self._described.items()
                if its_run == run and name != group
            ]
            too_many = (
                len(others) >= MOST_GROUPS or sum(other.nodes for other in [*others, found]) > MOST_NODES
            )
            if (found.run, found.group) != (run, group) or too_many:
                raise ValueError("not this run's")
        except (ValueError, RecursionError):
            if self._aggregator and self._phase == "running":
                fault = "oversized" if len(payload) > MOST_MESSAGE_BYTES else "malformed"
                self._aggregator.rejected[fault] += 1
            else:
                self._skipped += 1
            return
        self._described[run, group] = found, len(payload)
        while (
            len(self._described) > _MOST_KEPT
            or sum(size for _, size in self._described.values()) > _MOST_KEPT_BYTES
        ):
            self._described.popitem(last=False)

    def _snapshot(self, ended: bool = False) -> Snapshot:
        # Of a run that goes on, messages still on their way are not missing.
        return super()._snapshot(ended=self._ended)

    def _annotate(self, snapshot: Snapshot) -> None:
        joined = loading = offset = None
        receivers = self._aggregator.receivers.values() if self._aggregator else ()
        if before := max(sum(each.sequences.before_first for each in receivers), self._before_joining):
            joined = f"At least {before} messages were published before this aggregator joined; they count as missing."
        if self._loading_s > pace.TOLERANCE_S:
            loading = (
                f"The first messages waited {self._loading_s:.1f} s for this aggregator to load its kernels."
            )
            stages = (group.latency["mqtt"] for group in snapshot.groups.values())
            slowest_s = max((stage.max_s for stage in stages), default=0)
            if snapshot.clock.bottleneck == "broker" and slowest_s < self._loading_s + 2 * pace.TOLERANCE_S:
                snapshot.clock.bottleneck = "aggregator"
        if snapshot.clock.offset_ms is not None:
            offset = (
                f"The fleet is on another host. Its ledgers seem to take at least {snapshot.clock.offset_ms:.1f} ms to "
                "get here; that is the clocks' offset plus one trip, and the mqtt stage is not corrected for it."
            )
        self._notices.post("joined", joined)
        self._notices.post("loading", loading)
        self._notices.post("offset", offset)
