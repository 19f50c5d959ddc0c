"""A node without extractors: amplifier and ADC, with or without compressed sensing between them."""

import math
from typing import NamedTuple

import numpy as np

from nodes.core.chance import keys_for, normal, uniform_for
from nodes.core.jit import kernel
from nodes.parts.compression import MEASUREMENTS, RANGE, chipping, reconstruct
from nodes.parts.converter import Spans
from nodes.parts.design import FrontEnd
from nodes.parts.hardware import Account, Hardware
from nodes.parts.outputs import Output

ADC_BITS = 10
GAP = 0
"""The code of a sample that was not taken. Real samples use 1 to 1023, with zero at 512."""
_MIDDLE = 1 << (ADC_BITS - 1)


class Frames(NamedTuple):
    """Runs of ADC samples, by row and then by time."""

    row: np.ndarray
    last: np.ndarray  # the number of the frame's last ADC sample
    values: np.ndarray  # float32 [frame, channel, sample] ahead of the ADC, in units of full scale


class _Wiring(NamedTuple):
    channels: np.ndarray
    gain: np.ndarray
    noise: np.ndarray
    high_pass: float  # the share of each sample that the baseline takes on
    oversampling: float  # ADC samples for each sample of the signal


class _State(NamedTuple):
    keys: np.ndarray
    taken: np.ndarray  # samples of the signal
    converted: np.ndarray  # ADC samples
    filled: np.ndarray  # places in the frame; below zero while a node waits for its first frame
    baseline: np.ndarray  # [row, channel]
    previous: np.ndarray  # [row, channel]
    frame: np.ndarray  # [row, channel, sample]


class Sampler:
    """An ADC faster than the recording sees the straight line between its samples."""

    def __init__(self, front: FrontEnd, keys: np.ndarray, signal_hz: float, adc_hz: float, frame: int):
        self._front = front
        self._signal_hz = signal_hz
        gain = 1 / np.array(front.full_scale)
        high_pass = 1 - math.exp(-2 * math.pi * front.high_pass_hz / signal_hz)
        self._wiring = _Wiring(
            np.array(front.channels), gain, np.array(front.noise), high_pass, adc_hz / signal_hz
        )
        shape = (len(keys), len(front.channels))
        self._state = _State(
            keys_for(keys, "sampler noise"),
            np.zeros(len(keys), dtype=np.int64),
            np.zeros(len(keys), dtype=np.int64),
            -(uniform_for(keys, "frame phase") * frame).astype(np.int64),
            np.full(shape, np.nan),
            np.full(shape, np.nan),
            np.zeros((*shape, frame), dtype=np.float32),
        )

    def feed(self, signal: np.ndarray, spans: Spans) -> Frames:
        """Take the spans of `signal`, and give the frames that they fill."""
        return Frames(*_sample(signal, spans, self._wiring, self._state))

    def energy_j(self, hardware: Hardware, account: Account, compressed: bool) -> dict[str, np.ndarray]:
        """Each node's energy so far, by part."""
        on_s = self._state.taken / self._signal_hz
        channels = len(self._front.channels)
        each_uw = {"amplifier": hardware.amplifier_uw}
        if compressed:
            # The papers charge the A2I converter's stated total and nothing else.
            if account == "papers":
                each_uw.clear()
            each_uw["compressor"] = hardware.compressor_uw
        else:
            # The papers charge the ADC's power at its rated speed, however slowly it converts.
            busy = self._signal_hz * self._wiring.oversampling / hardware.adc_rated_hz
            each_uw["filter"] = hardware.filter_uw
            each_uw["adc"] = hardware.adc_uw * (1 if account == "papers" else busy)
        parts_w = {part: channels * uw * 1e-6 for part, uw in each_uw.items()}
        if account == "full":
            parts_w |= self._front.transducers_w
        return {part: watts * on_s for part, watts in parts_w.items()}


def adc_scale(full_scale: float) -> Output:
    """What the codes of a channel's samples stand for, in the channel's unit."""
    step = full_scale / _MIDDLE
    return Output("", -full_scale, full_scale - step, step)


def encode(values: np.ndarray, compressed: bool) -> np.ndarray:
    """Frames to ADC codes [frame, code], one channel after another."""
    if compressed:
        # Whole-number sums are exact, so a frame's codes do not depend on what is summed beside it.
        values = np.rint(values.astype(float) * 2**20) @ chipping().T / (2**20 * RANGE)
    codes = np.clip(np.rint(values * _MIDDLE) + _MIDDLE, 1, 2 * _MIDDLE - 1)
    fields = values.shape[1] * values.shape[2]
    return np.where(np.isnan(values), GAP, codes).astype(np.uint16).reshape(len(values), fields)


def decode(codes: np.ndarray, channels: int, compressed: bool) -> np.ndarray:
    """ADC codes back to frames [frame, channel, sample], in units of full scale."""
    values = (codes.astype(float) - _MIDDLE) / _MIDDLE
    gap = codes == GAP
    if compressed:
        values = reconstruct(values.reshape(-1, MEASUREMENTS) * RANGE, RANGE / _MIDDLE)
        values[gap.reshape(-1, MEASUREMENTS).any(axis=1)] = np.nan
    else:
        values[gap] = np.nan
    return values.reshape(len(codes), channels, -1 if len(codes) else 1)


@kernel
def _sample(
    signal: np.ndarray, spans: Spans, wiring: _Wiring, state: _State
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    channels, frame = state.frame.shape[1:]
    most = int((spans.length.sum() + len(spans.row)) * wiring.oversampling) // frame + len(spans.row)
    rows = np.empty(most, dtype=np.int64)
    lasts = np.empty(most, dtype=np.int64)
    values = np.empty((most, channels, frame), dtype=np.float32)
    amplified = np.empty(channels)
    count = 0
    for span in range(len(spans.row)):
        row = spans.row[span]
        for position in range(spans.first[span], spans.first[span] + spans.length[span]):
            taken = state.taken[row]
            for channel in range(channels):
                value = float(signal[position, wiring.channels[channel]])
                value += wiring.noise[channel] * normal(state.keys[row], taken * channels + channel)
                if wiring.high_pass > 0:
                    baseline = state.baseline[row, channel]
                    if math.isnan(baseline):
                        baseline = value
                    else:
                        baseline += wiring.high_pass * (value - baseline)
                    state.baseline[row, channel] = baseline
                    value -= baseline
                amplified[channel] = value * wiring.gain[channel]
            while state.converted[row] / wiring.oversampling <= taken:
                behind = taken - state.converted[row] / wiring.oversampling
                if state.filled[row] >= 0:
                    for channel in range(channels):
                        value = amplified[channel]
                        if behind > 0:
                            value += behind * (state.previous[row, channel] - value)
                        state.frame[row, channel, state.filled[row]] = value
                state.filled[row] += 1
                if state.filled[row] == frame:
                    rows[count] = row
                    lasts[count] = state.converted[row]
                    for channel in range(channels):
                        for place in range(frame):
                            values[count, channel, place] = state.frame[row, channel, place]
                    state.filled[row] = 0
                    count += 1
                state.converted[row] += 1
            for channel in range(channels):
                state.previous[row, channel] = amplified[channel]
            state.taken[row] += 1
    return rows[:count], lasts[:count], values[:count]
