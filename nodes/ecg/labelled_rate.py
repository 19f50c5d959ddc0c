"""The heart rate that the labels give, to score summaries by."""

import numpy as np

from nodes.ecg.converter import LEAD_OFF_S
from nodes.ecg.heart_rate import HEART_RATE, SHORTEST_WINDOW_S
from nodes.parts.converter import Spans
from nodes.parts.gaps import Gaps
from nodes.parts.summaries import Ticks
from nodes.signals.player import Player


class LabelledRates:
    """The labelled beats in the time that a summary's rate is about, over that time.

    An interval that lies partly inside counts in proportion. That takes the beat after the summary, which
    no node can know. The time begins no earlier than the signal did, or came back.
    """

    def __init__(self, player: Player, rate_hz: float, every_s: float):
        self._player = player
        self._rate_hz = rate_hz
        self._window = round(max(every_s, SHORTEST_WINDOW_S) * rate_hz)
        self._leads_off = Gaps(player.bank.signal, len(player.clock), round(LEAD_OFF_S * rate_hz) - 1)

    def truths(self, spans: Spans, ticks: Ticks) -> dict[str, np.ndarray]:
        """See `SummaryScorer`."""
        self._leads_off.advance(spans)
        signal_since = np.maximum(self._leads_off.last_missed(ticks.row, ticks.sample) + 1, 0)
        since = np.maximum(ticks.sample - self._window, signal_since)
        beats = self._player.events_between(ticks.row, since, ticks.sample)
        minutes = np.maximum(ticks.sample - since, 1) / (60 * self._rate_hz)
        return {HEART_RATE: beats / minutes}
