"""One group's data messages: checked, told from repeats, decided and timed."""

from collections.abc import Callable

import numpy as np

from aggregator.histogram import Histogram
from aggregator.scoring import NO_EVENT, UNSCORED
from aggregator.sequence import Sequences
from aggregator.snapshot import NODE_STATES, STAGES
from aggregator.streams import Decided, Streams
from aggregator.wire.control import NODE_STATUS
from aggregator.wire.layout import DECISION, RECORD, Batch, Layout
from nodes.hardware import Hardware
from nodes.schema import validate

_LATEST_TIME = 1e11


class Receiver:
    def __init__(self, layout: Layout, now: Callable[[], float]):
        self.layout, self._now = layout, now
        description, design = layout.description, layout.design
        nodes, classes = description.nodes, len(design.classes) if design else 0
        self.received = self.duplicates = self.false_alarms = 0
        self.sequences = Sequences(nodes)
        self.latency = {stage: Histogram() for stage in STAGES}
        self.fall_delay = Histogram()
        self.decisions = np.zeros(classes, dtype=np.int64)
        self.confusion = np.zeros((len(layout.labels), classes), dtype=np.int64)
        self.latest_s = np.zeros(nodes, dtype=np.float32)
        self.worst_s = np.zeros(nodes, dtype=np.float32)
        self.latest_decision = np.full(nodes, -1, dtype=np.int8)
        self.latest_truth = np.full(nodes, UNSCORED, dtype=np.int8)
        self.status = np.zeros(nodes, dtype=NODE_STATUS)
        self.status["state"], self.status["battery"] = NODE_STATES.index("waiting"), 255
        self.streams = None
        if description.sampling:
            self.streams = Streams(layout, validate(Hardware, description.hardware, "hardware"))

    def valid(self, batch: Batch) -> Batch:
        """The messages that this group could have sent."""
        layout, records = self.layout, batch.records
        good = (records["node"] < layout.description.nodes) & layout.known[records["kind"]]
        good &= (records["truth"] >= NO_EVENT) & (records["truth"] < len(layout.labels))
        for name in ("t", "due", "link_ms"):
            good &= (records[name] >= 0) & (records[name] < _LATEST_TIME)
        if layout.episode_slots:
            labels = batch.episodes[:, :, 0]
            good &= ((labels >= NO_EVENT) & (labels < len(layout.labels))).all(axis=1)
        if DECISION in layout.fields:
            good &= batch.payload[:, 0] >> (8 - layout.fields[DECISION][0]) < len(self.decisions)
        return batch if good.all() else batch.take(np.flatnonzero(good))

    def take(self, batch: Batch, real_time: bool) -> tuple[Batch, Decided, np.ndarray]:
        """Count valid messages. Gives the new ones, what was decided from them, and their total latency."""
        node = batch.records["node"].astype(np.int64)
        new = self.sequences.admit(node, batch.records["seq"].astype(np.int64))
        if not new.all():
            self.duplicates += int((~new).sum())
            batch, node = batch.take(np.flatnonzero(new)), node[new]
        self.received += len(node)
        decided = self._decide(batch)
        link_s, mqtt_s = batch.records["link_ms"].astype(float) / 1e3, self._now() - batch.records["due"]
        # At other speeds the two clocks have different seconds, so they are not added.
        total_s = link_s + np.maximum(mqtt_s, 0) if real_time else link_s
        for stage, seconds in zip(STAGES, (link_s, mqtt_s, total_s), strict=True):
            self.latency[stage].add(seconds)
        self.latest_s[node] = total_s
        np.maximum.at(self.worst_s, node, total_s.astype(np.float32))
        self._count(decided, node[decided.message], total_s[decided.message])
        return batch, decided, total_s

    def warm_up(self) -> None:
        """Take one message of each kind, so that every kernel is compiled. This spoils the counts."""
        layout = self.layout
        records = np.zeros(len(layout.fields), dtype=RECORD)
        records["kind"], records["seq"], records["truth"] = list(layout.fields), range(len(records)), UNSCORED
        payload = layout.pack(np.zeros((len(records), layout.most_fields), dtype=np.uint16), records["kind"])
        episodes = np.full((len(records), layout.episode_slots, 4), UNSCORED, dtype=np.int32)
        self.take(Batch(records, payload, episodes), True)

    def _decide(self, batch: Batch) -> Decided:
        design, records = self.layout.design, batch.records
        if self.streams and len(records):
            return self.streams.decide(batch, self.layout.codes(batch))
        which = np.flatnonzero(records["kind"] <= DECISION)
        decisions = np.zeros(0, dtype=np.uint8)
        if design and len(which):
            codes = self.layout.codes(batch)
            codes = codes if len(which) == len(codes) else codes[which]
            if DECISION in self.layout.fields:
                decisions = codes[:, 0]
            else:
                decisions = design.decide(records["kind"][which].astype(np.int8), codes)
        return Decided(which, decisions, records["truth"][which], records["truth_age_ms"][which] / 1e3)

    def _count(self, decided: Decided, node: np.ndarray, total_s: np.ndarray) -> None:
        design = self.layout.design
        if design is None or not len(node):
            return
        self.decisions += np.bincount(decided.decision, minlength=len(self.decisions))
        self.latest_decision[node], self.latest_truth[node] = decided.decision, decided.truth
        labelled = decided.truth >= 0
        cells = decided.truth[labelled].astype(np.int64) * len(self.decisions) + decided.decision[labelled]
        self.confusion += np.bincount(cells, minlength=self.confusion.size).reshape(self.confusion.shape)
        if design.scoring == "clips":
            alarm = decided.decision == design.alarm
            fall = labelled & (design.right_classes[np.maximum(decided.truth, 0)] == design.alarm)
            self.false_alarms += int((alarm & ~fall & (decided.truth != UNSCORED)).sum())
            self.fall_delay.add((decided.truth_age_s + total_s)[alarm & fall])
