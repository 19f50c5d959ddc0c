"""The aggregator of one run. Anything may arrive on its topics; what does not fit is counted and skipped."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping

import msgspec
import numpy as np

from aggregator import broker_figures, pace
from aggregator.alerts import Alerts
from aggregator.intake import Intake
from aggregator.receiver import Receiver, load_kernels
from aggregator.record import Record
from aggregator.snapshot import NODE_STATES, NodePage, NodeQuery, Snapshot
from aggregator.summary import History, summarise
from aggregator.table import node_page
from aggregator.wire.control import NODE_STATUS, Description, GroupLedger, Ledger
from aggregator.wire.layout import Layout
from aggregator.wire.limits import MOST_MESSAGE_BYTES
from aggregator.wire.topics import parse_meta
from nodes.core.errors import InputError
from nodes.parts.classifier import Classifier, decided_by
from nodes.parts.kinds import built_in_kinds, sensor

DECIDED_HERE = ("samples", "compressed", "features")
"""What a group may send if the aggregator is to decide."""
_MOST_WAITING_BYTES = 200_000
"""The arrays made from so much still fit a core's own cache."""
_decode_ledger = msgspec.json.Decoder(Ledger).decode


def preload() -> None:
    """Load what every run needs, so that the messages of one that is under way do not wait for it."""
    for kind in built_in_kinds():
        _ = sensor(kind).design_type
    load_kernels()


def check_decided_here(group: str, sends: str) -> None:
    """Raise InputError unless the aggregator is where this group's readings are decided."""
    if sends == "traffic":
        raise InputError(f"{group} sends plain traffic, so it has no readings for a classifier")
    if sends not in DECIDED_HERE:
        raise InputError(
            f'{group} decides on the node (sends = "{sends}"), so the aggregator\'s classifier would see '
            f'nothing; set fleet.{group}.sends = "features"'
        )


class Aggregator:
    """Decides, times and counts a run's messages. `classifiers`, by group, replace the designs' own."""

    def __init__(
        self,
        run: str,
        *,
        listening: bool = True,
        record: Record | None = None,
        classifiers: Mapping[str, Classifier] | None = None,
    ):
        self.run = run
        self.listening = listening
        self._record = record
        self._classifiers = dict(classifiers or {})
        self.receivers: dict[str, Receiver] = {}
        self.ledgers: dict[int, Ledger] = {}
        self.only_shards: frozenset[int] | None = None
        self.rejected = dict.fromkeys(("malformed", "oversized", "foreign"), 0)
        self.heard_at: dict[int, float] = {}
        """When the newest ledger that came through the broker was sent, by shard."""
        self._offsets_s: dict[int, float] = {}
        self._histories: dict[str, History] = defaultdict(History)
        self._alerts = Alerts()
        self._intake = Intake(run, self.rejected)
        self._remembered_s = 0.0

    def describe(self, description: Description) -> None:
        """Take on a group, with its kernels compiled. Raises InputError if it contradicts itself."""
        Receiver(Layout(msgspec.structs.replace(description, nodes=1)), pace.now).warm_up()
        layout = Layout(description)
        if description.group in self._classifiers:
            check_decided_here(description.group, description.sends)
            assert layout.design
            layout.design = decided_by(layout.design, self._classifiers[description.group])
        self.receivers[description.group] = Receiver(layout, pace.now)
        if not description.own_format:
            self._intake.expect(layout)
        self.receivers = dict(
            sorted(self.receivers.items(), key=lambda item: item[1].layout.description.position)
        )

    def overlook_strangers(self) -> None:
        """Count no data as rejected, since payloads of the user's own come in among those that we read."""
        self._intake = Intake(self.run, dict(self.rejected))
        for receiver in self._readable().values():
            self._intake.expect(receiver.layout)

    def receive(self, topic: str, payload: bytes) -> None:
        """Take one MQTT message. Data waits for `flush`, which decides it in arrays."""
        meta = parse_meta(topic)
        if meta is None:
            self.receive_data([payload])
        elif len(payload) > MOST_MESSAGE_BYTES:
            self.rejected["oversized"] += 1
        else:
            try:
                self.rejected["foreign"] += not self._receive_meta(*meta, payload)
            except (ValueError, RecursionError):
                self.rejected["malformed"] += 1

    def receive_data(self, payloads: list[bytes]) -> None:
        """Take the payloads of messages on data topics. They wait for `flush`."""
        self._intake.add(payloads)
        if self._intake.waiting_bytes > _MOST_WAITING_BYTES:
            self.flush()

    def flush(self) -> None:
        """Decide, time and count the data that waits."""
        for group, real_time, batch in self._intake.batches():
            receiver = self.receivers[group]
            valid, columns = receiver.valid(batch)
            self.rejected["malformed"] += len(batch.records) - len(valid.records)
            taken = receiver.take(valid, columns, real_time)
            self._alerts.note_messages(receiver.layout, taken, self.emulated_s)
            if self._record:
                self._record.add(receiver.layout, taken, real_time)

    def take_ledger(self, ledger: Ledger) -> None:
        """Keep a shard's totals, unless newer ones are known."""
        known = self.ledgers.get(ledger.shard)
        if known is None or ledger.number > known.number:
            self.ledgers[ledger.shard] = ledger
            # A fast run passes many moments of its history between two snapshots.
            if ledger.speed != 1 and self.emulated_s >= self._remembered_s + 1:
                self._remembered_s = self.emulated_s
                self.flush()
                self.snapshot()

    @property
    def emulated_s(self) -> float:
        """The mean over the nodes, since shards that are stopped need not have come equally far."""
        times_s = [ledger.emulated_s for ledger in self.ledgers.values()]
        if len(set(times_s)) < 2:
            return max(times_s, default=0.0)
        nodes = [
            sum(group.nodes for group in ledger.groups.values()) or 1 for ledger in self.ledgers.values()
        ]
        return float(np.average(times_s, weights=np.array(nodes, dtype=float)))

    @property
    def published(self) -> int:
        """Data messages of the groups that it reads, by the ledgers."""
        return sum(group.published for group in self._readable_ledgers())

    @property
    def owed(self) -> int:
        """Those of them that the broker has not refused, and that have not arrived."""
        at_broker = broker_figures.broker_ledgers(self._readable_ledgers())
        refused = sum(sum(ledger.refused.values()) for ledger in at_broker)
        return max(self.published - refused - self.received, 0)

    @property
    def received(self) -> int:
        """Data messages that were valid and new."""
        return sum(receiver.received for receiver in self.receivers.values())

    def node_page(self, query: NodeQuery) -> NodePage:
        """A page of the table of nodes."""
        return node_page(self.receivers, query)

    def snapshot(self, *, ended: bool = False, busy: bool = False) -> Snapshot:
        """`ended` says that nothing more will arrive, and `busy` that this process had no time to spare."""
        ledgers = [self.ledgers[shard] for shard in sorted(self.ledgers)]
        snapshot = Snapshot(run=self.run, emulated_s=self.emulated_s, rejected=dict(self.rejected))
        digests = {}
        overdue_s = 0.0
        for name, receiver in self.receivers.items():
            description = receiver.layout.description
            snapshot.seed = description.seed
            snapshot.account = description.account
            snapshot.duration_s = description.duration_s
            parts = [ledger.groups[name] for ledger in ledgers if name in ledger.groups]
            if not parts and self.only_shards is not None:
                continue
            listening = self.listening and not description.own_format
            group = summarise(receiver, parts, self.emulated_s, listening=listening, ended=ended)
            if name in self._classifiers and receiver.layout.scoring.rare and not receiver.streams:
                # Rare events are scored beside the node, and so by the design's own classifier.
                group.quality = None
            self._histories[name].add(group, ended)
            group.history = list(self._histories[name].moments)
            snapshot.groups[name] = group
            snapshot.troubles += broker_figures.troubles(name, broker_figures.broker_ledgers(parts))
            digests[name] = sum(int(part.digest, 16) for part in parts) % 2**64
            wait_s = description.batch_every_s / ((ledgers and ledgers[0].speed) or 1)
            overdue_s = max(overdue_s, (group.latency["mqtt"].percentiles_ms()["p99"] or 0) / 1e3 - wait_s)
        snapshot.troubles.sort(key=lambda trouble: -trouble.times)
        snapshot.digest = hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()[:16]
        snapshot.clock = pace.judge(ledgers, overdue_s, busy)
        if self._offsets_s:
            snapshot.clock.offset_ms = max(self._offsets_s.values(), key=abs) * 1e3
        if ledgers:
            snapshot.wall_s = max(ledger.wall_s for ledger in ledgers)
            snapshot.speed = ledgers[0].speed
            snapshot.paused = ledgers[0].paused
        snapshot.alerts = self._alerts.latest()
        return snapshot

    def _readable(self) -> dict[str, Receiver]:
        receivers = self.receivers.items()
        return {name: receiver for name, receiver in receivers if not receiver.layout.description.own_format}

    def _readable_ledgers(self) -> list[GroupLedger]:
        readable = self._readable()
        groups = (ledger.groups.items() for ledger in self.ledgers.values())
        return [group for items in groups for name, group in items if name in readable]

    def _receive_meta(self, run: str, levels: list[str], payload: bytes) -> bool:
        match levels:
            case _ if run != self.run:
                return False
            case ["group", name]:
                # Descriptions come through `describe`. An empty one is the end of the run.
                known = self.receivers.get(name)
                found = msgspec.json.decode(payload, type=Description) if payload else None
                return found is None or (known is not None and found == known.layout.description)
            case ["ledger", _]:
                return self._receive_ledger(_decode_ledger(payload))
            case ["nodes", _, name, first] if name in self.receivers:
                self._receive_status(name, int(first), np.frombuffer(payload, NODE_STATUS))
                return True
        return False

    def _receive_ledger(self, ledger: Ledger) -> bool:
        shards = max((receiver.layout.description.shards for receiver in self.receivers.values()), default=0)
        if ledger.run != self.run or ledger.shard >= shards:
            return False
        for name, group in ledger.groups.items():
            known = self.receivers.get(name)
            if known and group.scores and np.shape(group.scores.confusion) != known.confusion.shape:
                raise ValueError("the scores do not fit the design")
        self.heard_at[ledger.shard] = ledger.sent
        if ledger.host != pace.HOST:
            # The quickest ledger's time on its way is the offset plus one trip through the broker.
            seen_s = pace.now() - ledger.sent
            self._offsets_s[ledger.shard] = min(self._offsets_s.get(ledger.shard, seen_s), seen_s)
        self.take_ledger(ledger)
        return True

    def _receive_status(self, group: str, first: int, status: np.ndarray) -> None:
        known = self.receivers[group].status[max(first, 0) :][: len(status)]
        fits = first >= 0 and len(known) == len(status) and (status["state"] < len(NODE_STATES)).all()
        if not fits or not ((status["power_uw"] >= 0) & (status["power_uw"] < 1e12)).all():
            raise ValueError("not the status of this group's nodes")
        self._alerts.note_states(group, first, known["state"], status["state"], self.emulated_s)
        known[:] = status
