"""Nodes that extract features, and send those, their decisions, or only the news."""

import numpy as np

from aggregator.wire.layout import DECISION, KEEP_ALIVE, LEAD_OFF
from emulator.firmware.base import SensorSender, merge
from emulator.firmware.last_reading import LastReading
from emulator.firmware.plan import Plan
from emulator.link.base import Messages
from nodes.parts import converter
from nodes.parts.converter import Trace
from nodes.parts.outputs import named_values
from nodes.scoring.scores import Scores
from nodes.scoring.ways import scoring_of


class ReadingSender(SensorSender):
    """`features`, `decisions` and `alerts`."""

    def __init__(self, plan: Plan, keys: np.ndarray, start_us: np.ndarray, nodes: range):
        super().__init__(plan, keys, start_us, nodes)
        self._converter = self.design.converter(keys, plan.hardware, staggered=True)
        self._scorer = scoring_of(self.design)(self.design, self.player) if self.bank.has_labels else None
        self._sends = plan.settings.sends
        self._decided = np.zeros(len(keys), dtype=np.int64)
        self._latest = np.full(len(keys), -1, dtype=np.int16)

    def produce(self, since_us: int, until_us: int) -> Messages:
        design = self.design
        period = self._us_per_sample
        scoring = self.plan.layout.scoring
        self._converter.traced_row = self.traced_row
        readings = self._converter.feed(self.bank.signal, self._play(until_us))
        row = readings.row
        sensed = readings.mode != converter.LEAD_OFF
        decisions = None
        # The score of a clip counts the falls that send nothing, so it is always kept on this side.
        if self._sends != "features" or scoring.rare:
            decisions = self._decide(readings, sensed)
        t_us = self.start_us[row] + readings.sample * period.numerator // period.denominator
        if decisions is None or self._sends == "features":
            messages = self._messages(row, t_us, np.where(sensed, readings.mode, LEAD_OFF), readings.codes)
            messages.meta["urgent"] = ~sensed | scoring.rare
        else:
            codes = decisions[:, None].astype(np.uint16)
            messages = self._messages(row, t_us, np.where(sensed, DECISION, LEAD_OFF), codes)
            messages.meta["urgent"] = ~sensed | (decisions == scoring.alarm)
            self._decided += np.bincount(row[sensed], minlength=len(self._decided))
        if self._scorer:
            truth = self._scorer.add(readings, decisions)
            messages.meta["truth"] = truth.label
            if scoring.rare:
                age_ms = (readings.sample - truth.event) * 1e3 / design.rate_hz
                fall = scoring.calls_for_alarm(design, truth.label)
                messages.meta["truth_age_ms"] = np.where(fall, np.rint(age_ms), 0)
        if self.traced_row >= 0:
            self._remember(readings, sensed, messages.meta["truth"])
        if self._sends == "alerts" and decisions is not None:
            state = np.where(sensed, decisions.astype(np.int16), -1)
            news = self._changed(row, state) | messages.meta["urgent"]
            messages = Messages(messages.meta[news], messages.payload[news])
        if self._sends == "alerts" or scoring.rare:
            messages = merge([messages, self._keep_alives(since_us, until_us)])
        return messages

    def divert(self, rows: np.ndarray, clip: str | None) -> None:
        if self._scorer:
            self._scorer.interrupt(rows)
        super().divert(rows, clip)

    def energy_j(self) -> dict[str, np.ndarray]:
        parts = self._converter.energy_j(self.plan.scenario.account)
        if self._sends != "features":
            parts["classifier"] = self._decided * self.design.decision_j(self.plan.hardware)
        return parts

    def scores(self) -> Scores | None:
        return self._scorer.scores() if self._scorer else None

    def trace(self) -> Trace | None:
        return self._converter.trace()

    def _keep_alives(self, since_us: int, until_us: int) -> Messages:
        row, t_us = self._periodic(self.plan.settings.keep_alive, since_us, until_us)
        return self._messages(row, t_us, KEEP_ALIVE, np.zeros((len(row), 1), dtype=np.uint16))

    def _decide(self, readings: converter.Readings, which: np.ndarray) -> np.ndarray:
        decisions = np.zeros(len(which), dtype=np.uint8)
        keys = None if self._sends == "features" else self.keys[readings.row[which]]
        decisions[which] = self.design.decide(readings.mode[which], readings.codes[which], keys)
        return decisions

    def _changed(self, row: np.ndarray, state: np.ndarray) -> np.ndarray:
        before = np.where(np.diff(row, prepend=-1) == 0, np.roll(state, 1), self._latest[row])
        last = np.diff(row, append=-1) != 0
        self._latest[row[last]] = state[last]
        return state != before

    def _remember(self, readings: converter.Readings, sensed: np.ndarray, truth: np.ndarray) -> None:
        design = self.design
        ours = np.flatnonzero(sensed & (readings.row == self.traced_row))
        if not len(ours):
            return
        index = ours[-1]
        widths = design.modes[readings.mode[index]]
        codes = readings.codes[index, : len(widths)]
        decision = label = right = None
        if design.classes:
            decision = design.classes[self._decide(readings, np.arange(len(sensed)) == index)[index]]
        if truth[index] >= 0:
            label = self.plan.layout.labels[truth[index]]
            right = design.labels[label] == decision
        outputs = named_values(design.outputs, codes) or None
        self.last_reading = LastReading(codes.tolist(), widths, decision, label, right, outputs)
