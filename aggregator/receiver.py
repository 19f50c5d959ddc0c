"""One group's data messages: checked, told from repeats, decided and timed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aggregator import pace, summaries, tally
from aggregator.histogram import Histogram
from aggregator.sequence import NO_DECISION, Results, Sequences
from aggregator.snapshot import NODE_STATES, STAGES
from aggregator.streams import NO_VALUES, NOTHING_DECIDED, Decided, Streams, Values
from aggregator.wire.control import NODE_STATUS
from aggregator.wire.layout import DECISION, RECORD, Batch, Layout
from nodes.core.schema import validate
from nodes.parts.hardware import Hardware
from nodes.parts.outputs import named_values
from nodes.scoring.measured import Measured
from nodes.scoring.truth import NO_EVENT, UNSCORED


class Taken(NamedTuple):
    """The valid and new messages of a batch, and what was made of them."""

    batch: Batch
    columns: tally.Columns
    decided: Decided
    stages_s: np.ndarray  # [stage, message]
    decided_at: float  # Unix seconds: where their latency ends
    values: Values = NO_VALUES

    @property
    def total_s(self) -> np.ndarray:
        """Each message's total latency."""
        return self.stages_s[-1]


class Receiver:
    """All that the aggregator knows of one group from its data messages."""

    def __init__(self, layout: Layout, now: Callable[[], float]):
        self.layout = layout
        self._now = now
        description = layout.description
        design = layout.design
        nodes = description.nodes
        classes = len(design.classes) if design else 0
        self.received = self.duplicates = self.false_alarms = 0
        self.sequences = Sequences(nodes)
        self.latency = {stage: Histogram() for stage in STAGES}
        self.fall_delay = Histogram()
        self._outcomes = np.zeros((len(layout.labels) - NO_EVENT, classes), dtype=np.int64)
        # Without classes it is shaped as a ledger's empty list is.
        self.confusion = self._outcomes[-NO_EVENT:] if classes else np.zeros(0, dtype=np.int64)
        self.measured = Measured(layout.outputs)
        self._latest_codes = np.full((nodes, len(layout.outputs)), -1, dtype=np.int32)
        self.status = np.zeros(nodes, dtype=NODE_STATUS)
        self.status["state"] = NODE_STATES.index("waiting")
        self.status["battery"] = 255
        self._takes_values = bool(layout.outputs) and description.sends == "features"
        self.streams = None
        if description.sampling:
            self.streams = Streams(layout, validate(Hardware, description.hardware, "hardware"))

    @property
    def decisions(self) -> np.ndarray:
        """How often each of the layout's classes was decided."""
        return self._outcomes.sum(axis=0)[: len(self.layout.classes)]

    def latest_values(self, node: int) -> dict[str, float] | None:
        """What a node last measured, as far as it is known; None if nothing is."""
        codes = self._latest_codes[node]
        values = named_values(self.layout.outputs, codes)
        return {name: values[name] for name, code in zip(values, codes, strict=True) if code >= 0} or None

    def valid(self, batch: Batch) -> tuple[Batch, tally.Columns]:
        """The messages that this group could have sent."""
        layout = self.layout
        columns = tally.Columns.empty(len(batch.records))
        tally.screen(batch.records, layout.known, layout.description.nodes, len(layout.labels), columns)
        valid = columns.valid
        if layout.episode_slots:
            labels = batch.episodes[:, :, 0]
            valid &= ((labels >= NO_EVENT) & (labels < len(layout.labels))).all(axis=1)
        if DECISION in layout.fields:
            valid &= batch.payload[:, 0] >> (8 - layout.fields[DECISION][0]) < self._outcomes.shape[1]
        if self._takes_values:
            top_codes = [output.top_code for output in layout.outputs.values()]
            codes = layout.unpack(batch.payload, np.where(valid, columns.kind, 0).astype(np.uint8))
            valid &= (codes <= top_codes).all(axis=1)
        if layout.summary:
            valid &= summaries.could_be_sent(layout, batch, np.where(valid, columns.kind, 0).astype(np.uint8))
        return _only(valid, batch, columns)

    def take(self, batch: Batch, columns: tally.Columns, real_time: bool) -> Taken:
        """Count valid messages."""
        if self.streams:
            taken = self._take_waveforms(batch, columns, real_time)
        else:
            taken = self._take_readings(batch, columns, real_time)
        if self._takes_values:
            which = np.flatnonzero(taken.columns.kind < DECISION)
            taken = taken._replace(values=Values(which, self.layout.codes(taken.batch)[which]))
        if len(taken.values.message):
            self.measured.add(taken.values.codes)
            self._latest_codes[taken.columns.node[taken.values.message]] = taken.values.codes
        if self.layout.summary:
            summaries.measure(self.layout, taken.batch, self.measured, self._latest_codes)
        new = len(taken.batch.records)
        self.received += new
        self.duplicates += len(batch.records) - new
        for index, histogram in enumerate(self.latency.values()):
            sum_s, max_s = tally.count_durations(taken.stages_s[index], histogram.counts)
            histogram.sum_s += sum_s
            histogram.max_s = max(histogram.max_s, max_s)
        if len(taken.decided.message):
            self._count(taken.decided, taken.total_s)
        return taken

    def warm_up(self) -> None:
        """Take one message of each kind, so that every kernel is compiled. This spoils the counts."""
        layout = self.layout
        if layout.design:
            load_kernels()  # A waveform decides nothing in one message.
        records = np.zeros(len(layout.fields), dtype=RECORD)
        records["kind"] = list(layout.fields)
        records["seq"] = range(len(records))
        records["truth"] = UNSCORED
        payload = layout.pack(np.zeros((len(records), layout.most_fields), dtype=np.uint16), records["kind"])
        episodes = np.full((len(records), layout.episode_slots, 4), UNSCORED, dtype=np.int32)
        self.take(*self.valid(Batch(records, payload, episodes)), True)

    def _take_readings(self, batch: Batch, columns: tally.Columns, real_time: bool) -> Taken:
        """A reading is decided on its own, so that comes first, and its node is visited only once."""
        decided = self._decide(batch, columns)
        taken = _timed(batch, columns, decided, self._now(), real_time)
        decisions = decided.decision
        if len(decisions) < len(columns.node):
            decisions = np.full(len(columns.node), NO_DECISION, dtype=np.uint8)
            decisions[decided.message] = decided.decision
        new = self.sequences.admit(
            columns.node, columns.seq, Results(taken.total_s, decisions, columns.truth)
        )
        if np.count_nonzero(new) == len(new):
            return taken
        batch, columns = _only(new, batch, columns)
        return _timed(batch, columns, self._decide(batch, columns), taken.decided_at, real_time)

    def _take_waveforms(self, batch: Batch, columns: tally.Columns, real_time: bool) -> Taken:
        """A repeat would spoil its node's waveform, so repeats go first."""
        assert self.streams
        batch, columns = _only(self.sequences.admit(columns.node, columns.seq), batch, columns)
        decided = NOTHING_DECIDED
        values = NO_VALUES
        if len(batch.records):
            decided, values = self.streams.decide(batch, self.layout.codes(batch))
        taken = _timed(batch, columns, decided, self._now(), real_time)
        self.sequences.note_latency(columns.node, taken.total_s)
        self.sequences.note_decisions(columns.node[decided.message], decided.decision, decided.truth)
        return taken._replace(values=values)

    def _decide(self, batch: Batch, columns: tally.Columns) -> Decided:
        layout = self.layout
        if layout.summary:
            return summaries.decided_in(layout, batch)
        kind = columns.kind
        truth = columns.truth
        payload = batch.payload
        which = (kind <= DECISION).nonzero()[0]
        if layout.design is None or not layout.design.classes or not len(which):
            return NOTHING_DECIDED
        if len(which) < len(kind):
            kind = kind.take(which)
            truth = truth.take(which)
            payload = payload.take(which, axis=0)
        codes = layout.unpack(payload, kind)
        decisions = codes[:, 0]
        if DECISION not in layout.fields:
            decisions = layout.design.decide(kind.view(np.int8), codes)
        decisions = np.ascontiguousarray(decisions, np.uint8)
        if not layout.scoring.rare:
            return Decided(which, decisions, truth, np.zeros(len(which)))  # Only a fall has an age.
        return Decided(which, decisions, truth, batch.records["truth_age_ms"][which] / 1e3)

    def _count(self, decided: Decided, total_s: np.ndarray) -> None:
        design = self.layout.design
        assert design
        decision = np.ascontiguousarray(decided.decision, np.uint8)
        truth = np.ascontiguousarray(decided.truth, np.int8)
        if tally.count_decisions(decision, truth, self._outcomes):
            raise IndexError(f"the design {design.name} decided a class that it does not have")
        scoring = self.layout.scoring
        if scoring.rare and (alarm := decision == scoring.alarm).any():
            fall = scoring.calls_for_alarm(design, truth)
            self.false_alarms += int((alarm & ~fall & (truth != UNSCORED)).sum())
            self.fall_delay.add((decided.truth_age_s + total_s[decided.message])[alarm & fall])


def load_kernels() -> None:
    """Have the kernels that count every group's messages compiled."""
    records = np.zeros(0, dtype=RECORD)
    columns = tally.Columns.empty(0)
    tally.screen(records, np.zeros(256, dtype=np.bool_), 0, 0, columns)
    Sequences(1).admit(columns.node, columns.seq)
    tally.time_stages(records, 0.0, True, np.zeros((len(STAGES), 0)))
    tally.count_durations(np.zeros(0), Histogram().counts)
    tally.count_decisions(columns.kind, columns.truth, np.zeros((0, 0), dtype=np.int64))


def _timed(batch: Batch, columns: tally.Columns, decided: Decided, now: float, real_time: bool) -> Taken:
    stages_s = np.empty((len(STAGES), len(batch.records)))
    tally.time_stages(batch.records, now, real_time, stages_s)
    measured_s = stages_s[1:] if real_time else stages_s[1:2]
    pace.discount(measured_s, batch.records["due"], now)
    return Taken(batch, columns, decided, stages_s, now)


def _only(wanted: np.ndarray, batch: Batch, columns: tally.Columns) -> tuple[Batch, tally.Columns]:
    if np.count_nonzero(wanted) == len(wanted):
        return batch, columns
    which = np.flatnonzero(wanted)
    return batch.take(which), tally.Columns(*(column.take(which) for column in columns))
