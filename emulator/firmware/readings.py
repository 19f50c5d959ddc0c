"""Nodes that extract features, and send those, their decisions, or only the news."""

import numpy as np

from aggregator.wire.layout import DECISION, KEEP_ALIVE, LEAD_OFF
from emulator.firmware.base import merge
from emulator.firmware.plan import Plan
from emulator.firmware.sensing import SensingSender
from emulator.link.base import Messages
from nodes.parts import converter


class ReadingSender(SensingSender):
    """`features`, `decisions` and `alerts`."""

    def __init__(self, plan: Plan, keys: np.ndarray, start_us: np.ndarray, nodes: range):
        super().__init__(plan, keys, start_us, nodes)
        self._sends = plan.settings.sends
        unread = plan.scenario.mqtt.devices_only or plan.settings.has_own_format
        self._stands_in = bool(unread and self._scorer and self.design.classes)
        """Whether the score needs the decisions of an aggregator that will not see the features."""
        self._latest = np.full(len(keys), -1, dtype=np.int16)

    def produce(self, since_us: int, until_us: int) -> Messages:
        """A message for each reading, or for each that is news, and keep-alives where those are few."""
        period = self._us_per_sample
        scoring = self.plan.layout.scoring
        readings = self._read(self._play(until_us))
        row = readings.row
        sensed = readings.mode != converter.LEAD_OFF
        decisions = None
        # The score of a clip counts the falls that send nothing, so it is always kept on this side.
        if self._decides_on_node or scoring.rare or self._stands_in:
            decisions = self._decide(readings)
        t_us = self.start_us[row] + readings.sample * period.numerator // period.denominator
        if decisions is None or self._sends == "features":
            messages = self._messages(row, t_us, np.where(sensed, readings.mode, LEAD_OFF), readings.codes)
            messages.meta["urgent"] = ~sensed | scoring.rare
        else:
            codes = decisions[:, None].astype(np.uint16)
            messages = self._messages(row, t_us, np.where(sensed, DECISION, LEAD_OFF), codes)
            messages.meta["urgent"] = ~sensed | (decisions == scoring.alarm)
        if self._scorer:
            truth = self._scorer.add(readings, decisions)
            messages.meta["truth"] = truth.label
            if scoring.rare:
                messages.meta["truth_age_ms"] = self._truth_age_ms(truth.label, truth.event, readings.sample)
        if self.traced_row >= 0:
            self._remember(readings, messages.meta["truth"])
        if self._sends == "alerts" and decisions is not None:
            state = np.where(sensed, decisions.astype(np.int16), -1)
            news = self._changed(row, state) | messages.meta["urgent"]
            messages = Messages(messages.meta[news], messages.payload[news])
        if self._sends == "alerts" or scoring.rare:
            messages = merge([messages, self._keep_alives(since_us, until_us)])
        return messages

    def energy_j(self) -> dict[str, np.ndarray]:
        """With the classifier's, if that is on the node."""
        parts = super().energy_j()
        if self._decides_on_node:
            parts["classifier"] = self._classifier_j()
        return parts

    def _keep_alives(self, since_us: int, until_us: int) -> Messages:
        row, t_us = self._periodic(self.plan.settings.keep_alive, since_us, until_us)
        return self._messages(row, t_us, KEEP_ALIVE, np.zeros((len(row), 1), dtype=np.uint16))

    def _changed(self, row: np.ndarray, state: np.ndarray) -> np.ndarray:
        before = np.where(np.diff(row, prepend=-1) == 0, np.roll(state, 1), self._latest[row])
        last = np.diff(row, append=-1) != 0
        self._latest[row[last]] = state[last]
        return state != before
