"""A group of radars listening for events: the state and buffers around the kernel."""

from typing import NamedTuple

import numpy as np

from nodes.core.chance import keys_for
from nodes.core.lanes import WIDTH
from nodes.parts.converter import Spans, Trace
from radar.doppler import (
    BURST,
    COMPLEX_LANES,
    FRAMES_PER_S,
    HOPS_PER_CLUTTER_AVERAGE,
    HOPS_PER_FRAME,
    SUMMARY_SIZE,
    bin_places,
    plan_stft,
    rate_for,
)
from radar.kernel import FOUND, FRAMES_AFTER, NODE, PEAK_REACH, WAITING, Batch, State, listen

DELAY_HOPS = FRAMES_AFTER + HOPS_PER_FRAME // 2
"""From the middle of an event's peak frame to the end of its last frame."""
_DARKEST = 1e-12


class Events(NamedTuple):
    """By row and then by time."""

    row: np.ndarray
    sample: np.ndarray
    anchor: np.ndarray
    summaries: np.ndarray  # [event, frame, column]; the peak is frame FRAMES_BEFORE


class Watched(NamedTuple):
    """One row's frames."""

    spectra: np.ndarray  # [frame, bin], in the order of `numpy.fft.fftfreq`
    summaries: np.ndarray  # [frame, column]
    acceleration: np.ndarray  # the effective acceleration in m/s², from the frame before


class Receiver:
    """The radars of one group, from the ADC to the frames of each event."""

    def __init__(self, keys: np.ndarray, carrier_hz: float, noise: float):
        """`noise` is the rms on each of I and Q, as a share of full scale."""
        self.hop = rate_for(carrier_hz) // FRAMES_PER_S
        self.nodes = np.zeros(len(keys), dtype=NODE)
        self.nodes["key"] = keys_for(keys, "receiver noise")
        self.watched: Watched | None = None
        self._noise = float(noise)
        self._stft = plan_stft(carrier_hz)
        self._state = State(
            self.nodes,
            raw=self._room(len(keys), HOPS_PER_CLUTTER_AVERAGE),
            moving=self._room(len(keys), HOPS_PER_FRAME),
        )
        self._batch = Batch(
            noise=self._room(1, 1)[0],
            waiting=np.zeros(WIDTH, dtype=WAITING),
            frames=self._room(WIDTH, HOPS_PER_FRAME),
            spectra=np.zeros(2 * len(self._stft.twiddles), dtype=COMPLEX_LANES),
            summaries=np.zeros((SUMMARY_SIZE, WIDTH), dtype=np.float32),
        )

    def _room(self, rows: int, hops: int) -> np.ndarray:
        """For I and Q in turn, with a vector to spare at each row's end."""
        return np.zeros((rows, 2 * hops * self.hop + WIDTH), dtype=np.float32)

    def events(self, signal: np.ndarray, spans: Spans, watched_row: int = -1) -> Events:
        """The events that these samples complete. The frames of `watched_row` are kept in `watched`."""
        if signal.ndim != 2 or signal.shape[1] != 2:
            raise ValueError(f"a radar's signal is [sample, 2 channels], not {signal.shape}")
        signal = np.ascontiguousarray(signal, dtype=np.float32)
        most_events = len(spans.row) + int(spans.length.sum()) // (self.hop * PEAK_REACH)
        found = np.empty(most_events, dtype=FOUND)
        first, last = np.searchsorted(spans.row, [watched_row, watched_row + 1])
        frames = int(spans.length[first:last].sum()) // self.hop + 1
        size = len(self._batch.spectra)
        watched = np.empty((frames, 2 * size + SUMMARY_SIZE + 1), dtype=np.float32)
        count, shown = listen(
            self._state, self._stft, self._batch, self._noise, signal, spans, found, int(watched_row), watched
        )
        self.watched = None
        if watched_row >= 0:
            spectra, summaries, acceleration = np.split(watched[:shown], [2 * size, -1], axis=1)
            ordered = spectra.copy().view(np.complex64)[:, bin_places(size)]
            self.watched = Watched(ordered, summaries, acceleration[:, 0])
        found = found[:count]
        sample = found["sample"].copy()
        anchor = sample - DELAY_HOPS * self.hop
        return Events(found["row"].copy(), sample, anchor, found["summaries"])

    def trace(self) -> Trace | None:
        """The watched row's last call of `events`."""
        if self.watched is None:
            return None
        curves = {
            "power burst (dB)": _decibels(self.watched.summaries[:, BURST]),
            "effective acceleration (m/s²)": self.watched.acceleration,
        }
        spectrogram = _decibels(np.abs(np.fft.fftshift(self.watched.spectra, axes=1)) ** 2)
        return Trace(curves, spectrogram=spectrogram, top_hz=self.hop * FRAMES_PER_S / 2)


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(power + _DARKEST)
