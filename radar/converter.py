"""A group of radar nodes as the fleet sees it: samples in, a reading for each event out."""

import numpy as np

from nodes.parts.converter import Readings, Spans, Trace
from nodes.parts.hardware import Account, Hardware
from radar.doppler import FRAMES_PER_S
from radar.features import FeatureSet, describe, quantize
from radar.receiver import Receiver


class RadarConverter:
    """A receiver, and the features of each event that it finds."""

    def __init__(self, receiver: Receiver, feature_set: FeatureSet, ranges: np.ndarray, hardware: Hardware):
        self.traced_row = -1
        self._receiver = receiver
        self._hardware = hardware
        self._feature_set = feature_set
        self._ranges = ranges

    def feed(self, signal: np.ndarray, spans: Spans) -> Readings:
        """Advance the nodes through their spans. Each event that ends in them gives a reading."""
        row, sample, anchor, summaries = self._receiver.events(signal, spans, self.traced_row)
        codes = quantize(describe(summaries, self._feature_set), self._ranges)
        return Readings(row, sample, anchor, np.zeros(len(row), dtype=np.int8), codes)

    def energy_j(self, account: Account) -> dict[str, np.ndarray]:
        """The front end includes its ADC. Like any transducer, it is left out of the papers' account."""
        nodes = self._receiver.nodes
        hardware = self._hardware
        parts = {"radar_frames": nodes["frames"] * (hardware.radar_frame_nj * 1e-9)}
        if account == "full":
            rate_hz = self._receiver.hop * FRAMES_PER_S
            parts["radar_front_end"] = nodes["clock"] * (hardware.radar_front_end_w / rate_hz)
        return parts

    def trace(self) -> Trace | None:
        """The curves and the spectrogram of `traced_row` in the last `feed`."""
        return self._receiver.trace()
