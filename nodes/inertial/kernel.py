"""The inertial node. Each hop is the second half of one window and the first half of the next."""

from typing import Any, NamedTuple

import numpy as np

from nodes.analog import (
    AMPLIFIER,
    EXTRACTOR,
    Amplifier,
    amplify,
    clip,
    draw_noise,
    integrate,
    quantize,
    rectify,
    switch_on,
)
from nodes.buffers import borrowing, stamp
from nodes.converter import Readings, Spans
from nodes.jit import kernel, step

WINDOW = 128
HOP = 64
MOVING, RESTING = 0, 1
_STILL_HOPS = 2

NODE = np.dtype(
    [
        ("key", "u8"),
        *((name, "i8") for name in ("clock", "moved", "posed", "moving_windows", "resting_windows")),
        *((name, "i4") for name in ("phase", "mode", "whole", "still", "running", "ran")),
    ],
    align=True,
)
"""`phase` is the place in the hop. `whole` counts hops since a gap, and is -1 in a hop that has one.
The first `running` lanes are on, and `ran` were in the last hop. `moved` counts the samples taken
in the moving mode, and `posed` those at rest with the posture's lanes on.
"""
INPUT = np.dtype(AMPLIFIER)
SIGNAL = np.dtype([("channel", "i4"), ("first_lane", "i4"), ("noise", "f8"), ("limit", "f8")])
"""A signal in use, with its amplifier's noise and clipping level."""
CHANNEL = np.dtype([("early", "f8"), ("late", "f8"), *EXTRACTOR, ("held", "u2"), ("code", "u2")], align=True)
"""One feature of one node: the charges of the next window and of this one, the last hop's code
and the last window's."""


class Chip(NamedTuple):
    low_pass: float
    leak: float
    levels: int
    monitors: int  # 1 when the first lane is the context detector's monitor, else 0
    rest_lanes: int
    every: int
    still_charge: float


@borrowing
@kernel
def run(
    nodes: np.ndarray,
    inputs: np.ndarray,
    channels: np.ndarray,
    chip: Chip,
    signals: np.ndarray,
    lanes: np.ndarray,
    summed: np.ndarray,
    waves: np.ndarray,
    signal: np.ndarray,
    spans: Spans,
    out: Readings,
    traced_row: int,
    trace: np.ndarray,
    scratch: np.ndarray,
) -> int:
    """Advance the nodes through their spans, and count the readings written to `out`.

    `trace` takes the traced row's six signals, phase and running lanes. `scratch` is [7, HOP].
    """
    count = traced = 0
    for span in range(len(spans.row)):
        row, at, end = spans.row[span], spans.first[span], spans.first[span] + spans.length[span]
        node = nodes[row]
        while at < end:
            taken = min(end - at, HOP - node.phase)
            starting = node.phase == 0 and node.whole == 0
            for index in range(len(signals)):
                used = signals[index]
                if used.first_lane < node.running:
                    amplified = scratch[used.channel, :taken]
                    _condition(node, inputs[row, index], chip, used, signal[at : at + taken], amplified)
            for index in range(node.running):
                channel, lane = channels[row, index], lanes[index]
                samples = scratch[_input(lane, scratch, taken), :taken]
                if starting or (node.phase == 0 and index >= node.ran):
                    switch_on(channel, lane, samples[0])
                    channel.late = 0.0
                if lane.envelope:
                    rectify(channel, lane, samples, scratch[-1])
                    samples = scratch[-1, :taken]
                channel.late = _mix(channel.late, lane, HOP + node.phase, samples, waves[index], chip.leak)
                if not summed[index]:
                    channel.early = _mix(channel.early, lane, node.phase, samples, waves[index], chip.leak)
            if row == traced_row:
                _trace(node, signal[at : at + taken], trace[traced:])
                traced += taken
            node.phase += taken
            node.clock += taken
            node.moved += taken * (node.mode == MOVING)
            node.posed += taken * (node.mode == RESTING and node.running > chip.monitors)
            at += taken
            if node.phase == HOP:
                count += _end_hop(node, channels[row], chip, lanes, summed, row, out, count)
    return count


@step
def _condition(
    node: Any, state: Any, chip: Chip, used: Any, signal: np.ndarray, amplified: np.ndarray
) -> None:
    """One signal's amplifier. It passes DC, since posture is read from gravity."""
    amplifier = Amplifier(used.noise, 0.0, chip.low_pass)
    draw_noise(amplifier, node.key, node.clock + (np.int64(used.channel) << 48), amplified)
    output, column, limit = state.output, used.channel, used.limit
    for at in range(len(signal)):
        sample = signal[at, column]
        if not abs(sample) < np.inf:
            sample, node.whole = np.float32(0), -1
        _, output = amplify(amplifier, 0.0, output, sample + amplified[at])
        amplified[at] = clip(output, limit)
    state.output = output


@step
def _input(lane: Any, scratch: np.ndarray, taken: int) -> int:
    """The row of `scratch` that holds a lane's signal. The last row takes a sum or a difference."""
    if not lane.sign:
        return lane.channel
    for at in range(taken):
        scratch[-1, at] = scratch[lane.channel, at] + lane.sign * scratch[lane.other, at]
    return len(scratch) - 1


@step
def _mix(charge: float, lane: Any, age: int, samples: np.ndarray, wave: np.ndarray, leak: float) -> float:
    first, last = max(lane.start - age, 0), min(lane.end - age, len(samples))
    return integrate(charge, samples[first:last], wave[age + first :], leak) if first < last else charge


@step
def _end_hop(
    node: Any,
    channels: np.ndarray,
    chip: Chip,
    lanes: np.ndarray,
    summed: np.ndarray,
    row: int,
    out: Readings,
    count: int,
) -> bool:
    """Convert what the running lanes hold, and choose the next hop's mode. True if a window was written."""
    node.phase, node.whole = 0, min(node.whole + 1, 2) if node.whole >= 0 else 0
    for index in range(chip.monitors, node.running):
        channel, lane = channels[index], lanes[index]
        # An extractor that has just woken missed the window's first half, so the second stands in for it.
        # At rest, the last hop that it measured is as good.
        missed = index >= node.ran
        charge = channel.late + channel.early if missed else channel.late
        code = quantize(charge * channel.gain, lane.low, lane.high, chip.levels)
        alone = not summed[index] or (missed and node.mode == MOVING)
        channel.code, channel.held = code if alone else (code + channel.held) // 2, code
        channel.late, channel.early = channel.early, 0.0
    if node.whole == 2:
        stamp(out, count, row, node.clock - 1, 0, node.mode)
        for index in range(chip.monitors, len(channels) if node.mode == MOVING else chip.rest_lanes):
            out.codes[count, index - chip.monitors] = channels[index].code
        node.moving_windows += node.mode == MOVING
        node.resting_windows += node.mode == RESTING
    if chip.monitors:
        _choose_mode(node, channels, chip)
    return node.whole == 2


@step
def _choose_mode(node: Any, channels: np.ndarray, chip: Chip) -> None:
    """The context detector: rest after two still hops, and wake after one that is not."""
    node.still = node.still + 1 if channels[0].late < chip.still_charge and node.whole else 0
    channels[0].late = 0.0
    node.ran = node.running
    if node.still < _STILL_HOPS:
        node.mode, node.running = MOVING, len(channels)
    else:
        due = (node.still - _STILL_HOPS + 1) % chip.every == 0
        node.mode, node.running = RESTING, chip.rest_lanes if due else chip.monitors


@step
def _trace(node: Any, signal: np.ndarray, trace: np.ndarray) -> None:
    for at in range(len(signal)):
        for column in range(6):
            trace[at, column] = signal[at, column]
        trace[at, 6], trace[at, 7] = node.phase + at, node.running
