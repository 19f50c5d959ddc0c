"""What nodes that extract features share, whatever they send: the converter, the classifier and the score."""

import numpy as np

from emulator.firmware.base import SensorSender
from emulator.firmware.last_reading import LastReading
from emulator.firmware.plan import Plan
from nodes.parts.converter import LEAD_OFF, Readings, Spans, Trace
from nodes.parts.outputs import named_values
from nodes.scoring.scores import Scores


class SensingSender(SensorSender):
    """A sender whose nodes make readings."""

    def __init__(self, plan: Plan, keys: np.ndarray, start_us: np.ndarray, nodes: range):
        super().__init__(plan, keys, start_us, nodes)
        self._converter = self.design.converter(keys, plan.hardware, staggered=True)
        self._scorer = None
        if self.bank.has_labels:
            self._scorer = plan.layout.scoring(self.design, self.player)
        self._decides_on_node = plan.settings.sends != "features"
        self._decided = np.zeros(len(keys), dtype=np.int64)

    def divert(self, rows: np.ndarray, clip: str | None) -> None:
        """The score of the signal so far is closed first."""
        if self._scorer:
            self._scorer.interrupt(rows)
        super().divert(rows, clip)

    def energy_j(self) -> dict[str, np.ndarray]:
        """The converter's. Deciding is not included."""
        return self._converter.energy_j(self.plan.scenario.account)

    def scores(self) -> Scores | None:
        """Of every reading, whether or not it is sent."""
        return self._scorer.scores() if self._scorer else None

    def trace(self) -> Trace | None:
        """The converter's."""
        return self._converter.trace()

    def _read(self, spans: Spans) -> Readings:
        self._converter.traced_row = self.traced_row
        return self._converter.feed(self.bank.signal, spans)

    def _decide(self, readings: Readings) -> np.ndarray:
        """Each reading's class, and 0 for a lead off."""
        sensed = readings.mode != LEAD_OFF
        if self._decides_on_node:
            self._decided += np.bincount(readings.row[sensed], minlength=len(self._decided))
        decisions = np.zeros(len(sensed), dtype=np.uint8)
        decisions[sensed] = self._classify(readings, sensed)
        return decisions

    def _classify(self, readings: Readings, which: np.ndarray) -> np.ndarray:
        keys = self.keys[readings.row[which]] if self._decides_on_node else None
        return self.design.decide(readings.mode[which], readings.codes[which], keys)

    def _classifier_j(self) -> np.ndarray:
        return self._decided * self.design.decision_j(self.plan.hardware)

    def _truth_age_ms(self, label: np.ndarray, event: np.ndarray, sample: np.ndarray) -> np.ndarray:
        """How long before each sample its labelled event was, if that calls for an alarm."""
        age_ms = (sample - event) * 1e3 / self.design.rate_hz
        return np.where(self.plan.layout.scoring.calls_for_alarm(self.design, label), np.rint(age_ms), 0)

    def _remember(self, readings: Readings, truth: np.ndarray) -> None:
        """Keep the traced node's latest reading, for the screen."""
        design = self.design
        ours = np.flatnonzero((readings.mode != LEAD_OFF) & (readings.row == self.traced_row))
        if not len(ours):
            return
        index = ours[-1]
        widths = design.modes[readings.mode[index]]
        codes = readings.codes[index, : len(widths)]
        decision = label = right = None
        if design.classes:
            decision = design.classes[self._classify(readings, ours[-1:])[0]]
        if truth[index] >= 0:
            label = self.plan.layout.labels[truth[index]]
            right = design.labels[label] == decision
        outputs = named_values(design.outputs, codes) or None
        self.last_reading = LastReading(codes.tolist(), widths, decision, label, right, outputs)
