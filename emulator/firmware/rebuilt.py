"""Scoring the values that the aggregator measures from a waveform.

A message carries its labels but no true values, so the aggregator's work is repeated here, beside the signal.
"""

import numpy as np

from aggregator.streams import Waveforms
from aggregator.wire.layout import Layout
from nodes.parts.hardware import Hardware
from nodes.parts.sampler import Frames
from nodes.scoring.scorer import Scorer
from nodes.signals.player import Player


class Rebuilt:
    """What an aggregator would measure if every message reached it."""

    def __init__(self, layout: Layout, hardware: Hardware, player: Player):
        assert layout.design and layout.description.sampling
        nodes = len(player.clock)
        self._frame = layout.description.sampling.frame
        self._waveforms = Waveforms(layout, hardware, nodes)
        self._began = np.full(nodes, -1)
        """The sample of each node at which its first frame begins."""
        self.scorer: Scorer = layout.scoring(layout.design, player)

    def add(self, frames: Frames, codes: np.ndarray) -> None:
        """Take frames, with the codes that they are sent as."""
        if not len(codes):
            return
        rows, first = np.unique(frames.row, return_index=True)
        new = self._began[rows] < 0
        first_adc_sample = frames.last[first[new]] + 1 - self._frame
        self._began[rows[new]] = np.rint(first_adc_sample / self._waveforms.stride)
        no_gaps = np.zeros(len(codes), dtype=np.int64)
        readings, _ = self._waveforms.sense(self._waveforms.decode(codes), frames.row, no_gaps)
        self.scorer.add_values(readings._replace(anchor=readings.anchor + self._began[readings.row]))
