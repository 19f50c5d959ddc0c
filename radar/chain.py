"""The streaming kernel: ADC, clutter removal, STFT, and the gate that finds events."""

from typing import NamedTuple

import numpy as np

from nodes.chance import normal
from nodes.converter import Spans
from nodes.jit import kernel, step
from radar.doppler import (
    BURST,
    FRAMES_PER_S,
    HOPS_PER_CLUTTER_AVERAGE,
    NOISE,
    SUMMARY_SIZE,
    WEIGHTED_SPEED,
    Stft,
    summarise,
    transform,
)

ADC_STEPS = 2048
"""To full scale, which is 1: the 12 bits of the paper's USRP B205mini."""
FRAMES_BEFORE = 24
FRAMES_AFTER = 32
EVENT_FRAMES = FRAMES_BEFORE + 1 + FRAMES_AFTER
PEAK_REACH = 14
"""An event is the highest point of the averaged burst curve within so many frames on either side."""
_AVERAGE_REACH = 3
_GATE = 20.0
"""The averaged burst must be this many times the noise (13 dB)."""


class State(NamedTuple):
    """A row for each node. Rings are indexed by the count since the last gap."""

    keys: np.ndarray
    clock: np.ndarray  # samples taken
    unbroken: np.ndarray  # samples since the last gap
    frames: np.ndarray  # frames computed
    raw: np.ndarray  # ring of ADC codes, as complex numbers
    raw_sum: np.ndarray
    moving: np.ndarray  # ring of samples without clutter
    summaries: np.ndarray  # ring of the frames of one event
    averaged: np.ndarray  # ring of the burst curve's moving average, 0 while the gate is shut


class Found(NamedTuple):
    """Room for the events of one call."""

    row: np.ndarray
    sample: np.ndarray
    summaries: np.ndarray  # [event, frame, column]; the peak is frame FRAMES_BEFORE


class Watched(NamedTuple):
    """Room for one row's frames."""

    row: int
    spectra: np.ndarray
    burst: np.ndarray
    acceleration: np.ndarray


def new_state(keys: np.ndarray, stft: Stft) -> State:
    nodes = len(keys)
    return State(
        keys,
        np.zeros(nodes, dtype=np.int64),
        np.zeros(nodes, dtype=np.int64),
        np.zeros(nodes, dtype=np.int64),
        np.zeros((nodes, stft.hop * HOPS_PER_CLUTTER_AVERAGE), dtype=np.complex64),
        np.zeros(nodes, dtype=np.complex128),
        np.zeros((nodes, len(stft.window)), dtype=np.complex64),
        np.zeros((nodes, EVENT_FRAMES, SUMMARY_SIZE), dtype=np.float32),
        np.zeros((nodes, EVENT_FRAMES), dtype=np.float32),
    )


@kernel
def listen(
    state: State, stft: Stft, noise: float, signal: np.ndarray, spans: Spans, found: Found, watched: Watched
) -> tuple[int, int]:
    """Take the spans one sample at a time. Returns the numbers of events and of watched frames."""
    spectrum = np.empty(len(stft.speed_m_per_s), dtype=np.complex128)
    length, events, shown = len(stft.window), 0, 0
    for span in range(len(spans.row)):
        row, at = spans.row[span], spans.first[span]
        end = at + spans.length[span]
        summaries, averaged = state.summaries[row], state.averaged[row]
        while at < end:
            taken = min(stft.hop - state.unbroken[row] % stft.hop, end - at)
            _take(state, row, noise, signal, at, at + taken)
            at += taken
            unbroken = state.unbroken[row]
            if unbroken < length or unbroken % stft.hop:
                continue
            frame = (unbroken - length) // stft.hop
            transform(stft, state.moving[row], unbroken % length, spectrum)
            summarise(stft, spectrum, summaries[frame % EVENT_FRAMES])
            state.frames[row] += 1
            if frame >= 2 * _AVERAGE_REACH:
                middle = frame - _AVERAGE_REACH
                averaged[middle % EVENT_FRAMES] = _gated_average(summaries, middle)
            if frame >= EVENT_FRAMES - 1 and _is_peak(averaged, frame - FRAMES_AFTER):
                found.row[events], found.sample[events] = row, state.clock[row] - 1
                _unroll(summaries, frame + 1, found.summaries[events])
                events += 1
            if row == watched.row:
                _watch(watched, shown, spectrum, summaries, frame)
                shown += 1
    return events, shown


@step
def _take(state: State, row: int, noise: float, signal: np.ndarray, first: int, end: int) -> None:
    """Digitise samples and subtract their moving average. The sum is of whole codes, so it cannot drift."""
    raw, moving, key = state.raw[row], state.moving[row], state.keys[row]
    clock, unbroken, total = state.clock[row], state.unbroken[row], state.raw_sum[row]
    raw_at, moving_at = unbroken % len(raw), unbroken % len(moving)
    for at in range(first, end):
        i = signal[at, 0] + noise * normal(key, 2 * clock)
        q = signal[at, 1] + noise * normal(key, 2 * clock + 1)
        clock += 1
        if np.isnan(i) or np.isnan(q):
            unbroken, total, raw_at, moving_at = 0, 0j, 0, 0
            continue
        code = complex(_digitise(i), _digitise(q))
        total += code - raw[raw_at] if unbroken >= len(raw) else code
        raw[raw_at] = code
        unbroken += 1
        moving[moving_at] = (code - total * (1 / min(unbroken, len(raw)))) * (1 / ADC_STEPS)
        raw_at = raw_at + 1 if raw_at + 1 < len(raw) else 0
        moving_at = moving_at + 1 if moving_at + 1 < len(moving) else 0
    state.clock[row], state.unbroken[row], state.raw_sum[row] = clock, unbroken, total


@step
def _digitise(value: float) -> float:
    return min(max(np.rint(value * ADC_STEPS), -ADC_STEPS), ADC_STEPS - 1)


@step
def _gated_average(summaries: np.ndarray, middle: int) -> float:
    burst = noise = 0.0
    for frame in range(middle - _AVERAGE_REACH, middle + _AVERAGE_REACH + 1):
        burst += summaries[frame % EVENT_FRAMES, BURST]
        noise += summaries[frame % EVENT_FRAMES, NOISE]
    return burst / (2 * _AVERAGE_REACH + 1) if burst > _GATE * noise else 0.0


@step
def _is_peak(averaged: np.ndarray, frame: int) -> bool:
    """Of equal heights, the first is the peak."""
    height = averaged[frame % EVENT_FRAMES]
    for distance in range(1, PEAK_REACH + 1):
        earlier, later = (frame - distance) % EVENT_FRAMES, (frame + distance) % EVENT_FRAMES
        if averaged[earlier] >= height or averaged[later] > height:
            return False
    return True


@step
def _unroll(ring: np.ndarray, oldest: int, unrolled: np.ndarray) -> None:
    for frame in range(EVENT_FRAMES):
        for column in range(SUMMARY_SIZE):
            unrolled[frame, column] = ring[(oldest + frame) % EVENT_FRAMES, column]


@step
def acceleration(summaries: np.ndarray, frame: int) -> float:
    """The effective acceleration in m/s², from the frame before to this one."""
    now, before = frame % EVENT_FRAMES, (frame - 1) % EVENT_FRAMES
    return (summaries[now, WEIGHTED_SPEED] - summaries[before, WEIGHTED_SPEED]) * FRAMES_PER_S


@step
def _watch(watched: Watched, place: int, spectrum: np.ndarray, summaries: np.ndarray, frame: int) -> None:
    for index in range(len(spectrum)):
        watched.spectra[place, index] = spectrum[index]
    watched.burst[place] = summaries[frame % EVENT_FRAMES, BURST]
    watched.acceleration[place] = acceleration(summaries, frame) if frame else 0.0
