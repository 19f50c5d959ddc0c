"""A group of radars listening for events: the state and buffers around the kernel."""

from typing import NamedTuple

import numpy as np

from nodes.chance import keys_for
from nodes.converter import Spans, Trace
from radar.chain import EVENT_FRAMES, FRAMES_AFTER, PEAK_REACH, Found, Watched, listen, new_state
from radar.doppler import FRAMES_PER_S, HOPS_PER_FRAME, SUMMARY_SIZE, plan_stft

DELAY_HOPS = FRAMES_AFTER + HOPS_PER_FRAME // 2
"""From the middle of an event's peak frame to the end of its last frame."""
_DARKEST = 1e-12


class Events(NamedTuple):
    row: np.ndarray
    sample: np.ndarray
    anchor: np.ndarray
    summaries: np.ndarray


class Receiver:
    def __init__(self, keys: np.ndarray, carrier_hz: float, noise: float):
        """`noise` is the rms on each of I and Q, as a share of full scale."""
        self.stft = plan_stft(carrier_hz)
        self.state = new_state(keys_for(keys, "receiver noise"), self.stft)
        self.watched: Watched | None = None
        self._noise = float(noise)

    def events(self, signal: np.ndarray, spans: Spans, watched_row: int = -1) -> Events:
        """The events that these samples complete. The frames of `watched_row` are kept in `watched`."""
        hop = self.stft.hop
        room = len(spans.row) + int(spans.length.sum()) // (hop * PEAK_REACH)
        rows, samples = np.empty((2, room), dtype=np.int64)
        found = Found(rows, samples, np.empty((room, EVENT_FRAMES, SUMMARY_SIZE), np.float32))
        frames = int(spans.length[spans.row == watched_row].sum()) // hop + 1
        spectra = np.empty((frames, len(self.stft.speed_m_per_s)), dtype=np.complex128)
        watched = Watched(int(watched_row), spectra, *np.empty((2, frames)))
        count, shown = listen(self.state, self.stft, self._noise, signal, spans, found, watched)
        self.watched = None if watched_row < 0 else Watched(watched_row, *(a[:shown] for a in watched[1:]))
        sample = found.sample[:count]
        return Events(found.row[:count], sample, sample - DELAY_HOPS * hop, found.summaries[:count])

    def trace(self) -> Trace | None:
        if self.watched is None:
            return None
        curves = {
            "power burst (dB)": _decibels(self.watched.burst),
            "effective acceleration (m/s²)": self.watched.acceleration,
        }
        spectrogram = _decibels(np.abs(np.fft.fftshift(self.watched.spectra, axes=1)) ** 2)
        return Trace(curves, spectrogram=spectrogram, top_hz=self.stft.hop * FRAMES_PER_S / 2)


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(power + _DARKEST)
