"""Nodes that send their waveform, whole or compressed."""

import numpy as np

from aggregator.wire.layout import COMPRESSED, SAMPLES
from emulator.firmware.base import SensorSender, merge
from emulator.firmware.plan import Plan
from emulator.firmware.rebuilt import Rebuilt
from emulator.link.base import Messages
from nodes.parts.converter import Trace
from nodes.parts.sampler import Sampler, decode, encode
from nodes.scoring.scores import Scores

_DISTORTION_FROM_EVERY = 8
"""Reconstruction is slow, so its error is taken from every so-manyth window."""


class SampleSender(SensorSender):
    """`samples` and `compressed`."""

    def __init__(self, plan: Plan, keys: np.ndarray, start_us: np.ndarray, nodes: range):
        super().__init__(plan, keys, start_us, nodes)
        assert plan.layout.description.sampling
        self._sampling = sampling = plan.layout.description.sampling
        self._compressed = plan.settings.sends == "compressed"
        self._front = self.design.front_end(plan.hardware)
        self._sampler = Sampler(self._front, keys, self.design.rate_hz, sampling.rate_hz, sampling.frame)
        # Between two samples of the recording the line is known only once the second is.
        self._delay_us = 0.0
        if sampling.rate_hz != self.design.rate_hz:
            self._delay_us = 1e6 / self.design.rate_hz
        self._early: list[Messages] = []
        self._traced: np.ndarray | None = None
        self._rebuilt = None
        if self.bank.values.size:
            self._rebuilt = Rebuilt(plan.layout, plan.hardware, self.player)

    def produce(self, since_us: int, until_us: int) -> Messages:
        """A message for each frame that is full."""
        spans = self._play(until_us)
        frames = self._sampler.feed(self.bank.signal, spans)
        codes = encode(frames.values, self._compressed)
        if self._rebuilt:
            self._rebuilt.add(frames, codes)
        if self._compressed:
            turn = frames.last // self._sampling.frame + self.keys[frames.row] % 64
            self._measure_distortion(frames.values, codes, turn)
        after_us = np.floor(frames.last * 1e6 / self._sampling.rate_hz + self._delay_us).astype(np.int64)
        kind = COMPRESSED if self._compressed else SAMPLES
        new = self._messages(frames.row, self.start_us[frames.row] + after_us, kind, codes)
        meta, payload = merge([*self._early, new])
        ready = meta["t_us"] < until_us
        on = meta["t_us"] < self.stop_us[meta["row"]]
        self._early = [Messages(meta[on & ~ready], payload[on & ~ready])]
        ours = np.flatnonzero(spans.row == self.traced_row)
        played = [self.bank.signal[spans.first[span] :][: spans.length[span]] for span in ours]
        self._traced = np.concatenate(played) if played else None
        return Messages(meta[on & ready], payload[on & ready])

    def energy_j(self) -> dict[str, np.ndarray]:
        """Of the amplifier, and the ADC or the compressor."""
        return self._sampler.energy_j(self.plan.hardware, self.plan.scenario.account, self._compressed)

    def scores(self) -> Scores | None:
        """Only of measured values. Decisions are scored where they are made."""
        return self._rebuilt.scorer.scores() if self._rebuilt else None

    def trace(self) -> Trace | None:
        """The signal as it was played, ahead of the amplifier."""
        if self._traced is None:
            return None
        return Trace({self.design.channels[index]: self._traced[:, index] for index in self._front.channels})

    def episodes(self, meta: np.ndarray) -> np.ndarray:
        """Those that touch each message's frame, with times in ms from its last sample."""
        slots = self.plan.layout.episode_slots
        rate_hz = self.design.rate_hz
        if not slots:
            return super().episodes(meta)
        row = meta["row"].astype(np.int64)
        played_us = meta["t_us"] + 1 - self.start_us[row] - self._delay_us
        last = np.floor(played_us * rate_hz / 1e6).astype(np.int64)
        length = int(self._sampling.frame * rate_hz / self._sampling.rate_hz) + 1
        found = self.player.episodes_during(row, last + 1 - length, length, slots)
        listed = found[:, :, 3:] != found[:, :, 1:2]
        found[:, :, 1:] = np.rint((found[:, :, 1:] + 1 - length) * 1e3 / rate_hz) * listed
        return found.astype(np.int32)

    def _measure_distortion(self, values: np.ndarray, codes: np.ndarray, turn: np.ndarray) -> None:
        chosen = (turn % _DISTORTION_FROM_EVERY == 0) & ~np.isnan(values).any(axis=(1, 2))
        if chosen.any():
            error = decode(codes[chosen], values.shape[1], True) - values[chosen]
            self.error_energy += float(np.square(error).sum())
            self.signal_energy += float(np.square(values[chosen], dtype=float).sum())
