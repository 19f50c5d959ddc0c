"""Nodes that work out a few values from their readings, and send those at regular times."""

import numpy as np

from aggregator.wire.layout import SUMMARY
from aggregator.wire.summary import BATTERY
from emulator.firmware.plan import Plan
from emulator.firmware.sensing import SensingSender
from emulator.link.base import Messages
from nodes.parts.converter import LEAD_OFF, Readings, Spans
from nodes.parts.offers import UNKNOWN, Column
from nodes.parts.summaries import Held, Sensed, Ticks
from nodes.scoring.scores import Scores
from nodes.scoring.truth import UNSCORED, Truth
from nodes.scoring.values import ValueScorer


class SummarySender(SensingSender):
    """`summary`."""

    def __init__(self, plan: Plan, keys: np.ndarray, start_us: np.ndarray, nodes: range):
        super().__init__(plan, keys, start_us, nodes)
        assert plan.layout.summary
        self._format = plan.layout.summary
        self._every_s = plan.layout.description.every_s
        self._summariser = self.design.summariser(self.bank.signal, len(keys), self._every_s)
        self._made = np.zeros(len(keys), dtype=np.int64)
        self._told = Held(len(keys), 2)
        """The label and the event of the reading whose class a summary tells."""
        self._truths = None
        if self.bank.has_labels:
            self._truths = self.design.summary_scorer(self.player, self._every_s)
        self._errors = {}
        for name in self.design.scored_in_summaries:
            output = self._format.outputs[name]
            self._errors[name] = ValueScorer(output, np.array([output.low, output.high]))

    def produce(self, since_us: int, until_us: int) -> Messages:
        """A summary at each tick of each node. One that tells of an alarm is urgent."""
        spans = self._play(until_us)
        readings = self._read(spans)
        decisions = None
        if self._format.class_name:
            decisions = self._decide(readings)
        row, t_us = self._periodic(self._every_s, since_us, until_us)
        ticks = self._ticks(row, t_us)
        codes = self._summariser.summarise(Sensed(spans, readings, decisions), ticks)
        codes[BATTERY] = np.full(len(row), UNKNOWN)
        if self.battery_percent is not None:
            codes[BATTERY] = self.battery_percent[row].astype(np.int64)
        fields, bits = self._format.encode(codes)
        messages = self._messages(row, t_us, SUMMARY, fields)
        messages.meta["bits"] = bits
        np.add.at(self._made, row, 1)

        labels = np.full(len(readings.row), UNSCORED)
        if self._scorer:
            truth = self._scorer.add(readings, decisions)
            labels = truth.label
            self._score(spans, ticks, codes)
            if decisions is not None:
                self._label(messages.meta, ticks, codes, readings, decisions, truth)
        if self.traced_row >= 0:
            self._show(readings, labels, fields[row == self.traced_row])
        if self._format.class_name:
            messages.meta["urgent"] = codes[self._format.class_name] == self.plan.layout.scoring.alarm
        return messages

    def energy_j(self) -> dict[str, np.ndarray]:
        """With that of the summaries, and of the decisions that they tell."""
        parts = super().energy_j()
        if self._format.class_name:
            parts["classifier"] = self._classifier_j()
        # Assumption: working out a summary takes as much as one decision of a digital classifier.
        working_j = self._made * (self.plan.hardware.classifier_nj * 1e-9)
        parts["summary"] = parts.get("summary", 0) + working_j
        return parts

    def scores(self) -> Scores | None:
        """The readings' scores, and the errors of values that only summaries have."""
        scores = super().scores()
        if scores:
            scores.errors |= {name: scorer.errors() for name, scorer in self._errors.items()}
        return scores

    def _ticks(self, row: np.ndarray, t_us: np.ndarray) -> Ticks:
        period = self._us_per_sample
        on_us = t_us - self.start_us[row]
        before_us = on_us - round(self._every_s * 1e6)
        sample, before = (time * period.denominator // period.numerator for time in (on_us, before_us))
        return Ticks(row, sample, before)

    def _show(self, readings: Readings, labels: np.ndarray, fields: np.ndarray) -> None:
        """Keep the traced node's latest reading for the screen, with the values of its latest summary."""
        shown = self.last_reading.outputs if self.last_reading else None
        self._remember(readings, labels)
        if len(fields):
            summary = self._format.to_values(fields[-1].tolist())
            shown = dict(shown or {})
            for name in self._format.outputs:
                value = summary[name]
                if isinstance(value, int | float):
                    shown[name] = value
                elif value is None:
                    shown.pop(name, None)
                elif isinstance(value, list) and value:
                    shown[name] = value[-1]
        if self.last_reading:
            self.last_reading = self.last_reading._replace(outputs=shown)

    def _score(self, spans: Spans, ticks: Ticks, codes: dict[str, Column]) -> None:
        if not self._truths:
            return
        for name, truths in self._truths.truths(spans, ticks).items():
            output = self._format.outputs[name]
            column = np.asarray(codes[name])
            known = column != UNKNOWN
            self._errors[name].add(column[known], np.clip(truths[known], output.low, output.high))

    def _label(
        self,
        meta: np.ndarray,
        ticks: Ticks,
        codes: dict[str, Column],
        readings: Readings,
        decisions: np.ndarray,
        truth: Truth,
    ) -> None:
        """Give each summary the truth of the latest reading, or where readings are rare, of the latest alarm."""
        scoring = self.plan.layout.scoring
        told = np.asarray(codes[self._format.class_name or ""])
        which = readings.mode != LEAD_OFF
        tells = told != UNKNOWN
        if scoring.rare:
            which &= decisions == scoring.alarm
            tells = told == scoring.alarm
        columns = [truth.label[which], truth.event[which]]
        _, label, event = self._told.at(ticks, readings.row[which], readings.sample[which], columns)
        label = np.where(tells, label, UNSCORED)
        meta["truth"] = label
        if scoring.rare:
            meta["truth_age_ms"] = self._truth_age_ms(label, np.where(tells, event, 0), ticks.sample)
