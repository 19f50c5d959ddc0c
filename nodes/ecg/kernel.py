"""The ECG node. Short runs of samples go through the amplifier, the trigger and the extractors in turn."""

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
    restore,
    switch_on,
)
from nodes.buffers import borrowing, stamp
from nodes.converter import LEAD_OFF, Readings, Spans
from nodes.ecg.baseline import (
    BASELINE,
    SHAPE,
    compare,
    distance_code,
    learn_rhythm,
    learn_shape,
    time_beat,
    write_cues,
)
from nodes.ecg.trigger import (
    BEAT,
    CLOSED,
    FLOOR_MV,
    NO_BEAT,
    RESTART,
    TRIGGER,
    Trigger,
    accept,
    listen,
    open_window,
    resume,
    wait,
    watch,
)
from nodes.jit import kernel, step

RUN = 512

NODE = np.dtype(
    [
        ("key", "u8"),
        *((name, "i8") for name in ("clock", "missing", "asleep", "windows", "beats", "next_mark")),
        *AMPLIFIER,
        *TRIGGER,
        *BASELINE,
        ("held", "f4"),
        ("gain", "f4"),
    ],
    align=True,
)
"""`missing` counts the present gap's samples, `asleep` all that were slept through."""
CHANNEL = np.dtype([("charge", "f8"), *EXTRACTOR, *SHAPE], align=True)
"""The state of one feature of one node."""

# Gain control brings every wearer's trigger level to this, which a QRS complex of about 2 mV gives.
_FULL_LEVEL_MV = 0.7


class Chip(NamedTuple):
    """What is the same in all of a group's nodes."""

    rate_hz: float
    amplifier: Amplifier
    clipping_mv: float
    most_gain: float  # over the least; 1 without gain control
    leak: float
    levels: int
    baseline: bool
    bridged: int  # a gap of up to so many samples is bridged by holding the last one
    lead_off: int


@borrowing
@kernel
def run(
    nodes: np.ndarray,
    channels: np.ndarray,
    chip: Chip,
    trigger: Trigger,
    lanes: np.ndarray,
    waves: np.ndarray,
    signal: np.ndarray,
    spans: Spans,
    out: Readings,
    traced_row: int,
    trace: np.ndarray,
    scratch: np.ndarray,
) -> int:
    """Advance the nodes through their spans, and count the readings written to `out`.

    `trace` takes the traced row's amplified signal, envelope and window age. `scratch` is [3, RUN].
    """
    amplified, envelopes, rectified = scratch[0], scratch[1], scratch[2]
    count = traced = 0
    for span in range(len(spans.row)):
        row, at, end = spans.row[span], spans.first[span], spans.first[span] + spans.length[span]
        node = nodes[row]
        while at < end:
            taken = take(node, chip, trigger, signal[at : min(end, at + RUN)], amplified, envelopes)
            if row == traced_row:
                for index in range(taken):
                    trace[traced + index, 0], trace[traced + index, 1] = amplified[index], envelopes[index]
            done = 0
            while done < taken:
                if node.age == CLOSED:
                    done += wait(node, trigger, envelopes[done:taken])
                    if done == taken:
                        break
                    _open(node, chip)
                age = node.age
                inside, outcome = watch(node, trigger, envelopes[done:taken])
                mixed = amplified[done : done + inside]
                for index in range(inside):
                    mixed[index] = clip(mixed[index] * node.gain, chip.clipping_mv)
                for index in range(len(lanes)):
                    extract(
                        channels[row, index], lanes[index], chip.leak, age, mixed, waves[index], rectified
                    )
                if row == traced_row:
                    for index in range(inside):
                        trace[traced + done + index, 2] = age + index
                done += inside
                if outcome == BEAT:
                    stamp(out, count, row, node.clock + done - 1, trigger.window - 1, 0)
                    _read(node, channels[row], chip, lanes, out.codes[count])
                    accept(node, trigger)
                    count += 1
                elif outcome == RESTART:
                    _open(node, chip)
                elif outcome == NO_BEAT:
                    node.age = CLOSED
            if not taken:
                taken, count = sleep(node, chip, signal[at:end], row, out, count)
            node.clock += taken
            at += taken
            traced += taken * (row == traced_row)
    return count


@step
def take(
    node: Any, chip: Chip, trigger: Trigger, signal: np.ndarray, amplified: np.ndarray, envelopes: np.ndarray
) -> int:
    """Amplify and listen to the samples up to the next gap that is too long to bridge, and count them."""
    amplifier, missing, held, taken = chip.amplifier, node.missing, np.float64(node.held), len(signal)
    if missing > chip.bridged:
        if not abs(signal[0, 0]) < np.inf:
            return 0
        restore(node, amplifier, signal[0, 0])
        resume(node, trigger)
    draw_noise(amplifier, node.key, node.clock, amplified[:taken])
    drift, output, heard = node.drift, node.output, (node.band_1, node.band_2, node.envelope)
    for at in range(len(signal)):
        if abs(signal[at, 0]) < np.inf:
            missing, held = 0, signal[at, 0]
        elif missing < chip.bridged:
            missing += 1
        else:
            taken = at
            break
        drift, output = amplify(amplifier, drift, output, held + amplified[at])
        sample = clip(output, chip.clipping_mv)
        heard = listen(trigger, heard, sample)
        amplified[at], envelopes[at] = sample, heard[2]
    node.missing, node.held, node.drift, node.output = missing, held, drift, output
    node.band_1, node.band_2, node.envelope = heard
    return taken


@step
def sleep(node: Any, chip: Chip, signal: np.ndarray, row: int, out: Readings, count: int) -> tuple[int, int]:
    """The context detector: pass a gap, and say once that the lead is off. Count its samples and `out`."""
    length = 0
    while length < len(signal) and not abs(signal[length, 0]) < np.inf:
        length += 1
    awake = max(chip.lead_off - node.missing, 0)
    if 0 < awake <= length:
        stamp(out, count, row, node.clock + awake - 1, 0, LEAD_OFF)
        count += 1
        # A lead that is put back may sit differently, so the next beats count for more.
        node.learnt, node.found = min(node.learnt, 2.0), min(node.found, 2)
    node.asleep += max(length - awake, 0)
    node.missing += length
    node.age, node.timed = CLOSED, 0
    return length, count


@step
def extract(
    channel: Any,
    lane: Any,
    leak: float,
    age: int,
    samples: np.ndarray,
    wave: np.ndarray,
    rectified: np.ndarray,
) -> None:
    """A window's samples, from the one at `age`, through one feature's filters, mixer and integrator."""
    first, last = max(lane.start - age, 0), min(lane.end - age, len(samples))
    if age == 0 and last > 0:
        channel.charge = 0.0
        switch_on(channel, lane, samples[0])
    if lane.envelope and last > 0:
        rectify(channel, lane, samples[:last], rectified)
    if first < last:
        mixed = rectified[first:last] if lane.envelope else samples[first:last]
        channel.charge = integrate(channel.charge, mixed, wave[age + first :], leak)


@step
def convert(channel: Any, lane: Any, levels: int) -> int:
    return quantize(channel.charge * channel.gain, lane.low, lane.high, levels)


@step
def _open(node: Any, chip: Chip) -> None:
    open_window(node)
    node.windows += 1
    node.gain = min(max(_FULL_LEVEL_MV / max(node.size or node.level, FLOOR_MV), 1.0), chip.most_gain)


@step
def _read(node: Any, channels: np.ndarray, chip: Chip, lanes: np.ndarray, codes: np.ndarray) -> None:
    node.beats += 1
    for index in range(len(lanes)):
        codes[index] = convert(channels[index], lanes[index], chip.levels)
    if not chip.baseline:
        return
    time_beat(node, (node.since - node.age) / chip.rate_hz)
    total = 0.0
    for index in range(len(lanes)):
        distance = compare(node, channels[index], codes[index] / chip.levels)
        codes[index] = distance_code(distance)
        total += distance
    write_cues(node, codes[len(lanes) :])
    learn_shape(node, channels, total / len(lanes))
    learn_rhythm(node)
