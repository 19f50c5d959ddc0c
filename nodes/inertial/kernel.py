"""The inertial node. Each hop is the second half of one window and the first half of the next.

Vector lanes run across one node's parts: first its six amplifiers, then its extractors in banks of
eight. So one long recording is as fast as a fleet, and no node has a neighbour in its vectors.
"""

from typing import Any, NamedTuple

import numpy as np

from nodes.core.chance import draw_noise
from nodes.core.jit import kernel, step
from nodes.core.lanes import (
    WIDTH,
    Mask,
    any_of,
    lane_numbers,
    load,
    load_where,
    maximum,
    minimum,
    pick,
    prefetch,
    spread,
    store,
    to_integers,
    where,
)
from nodes.parts.buffers import borrowing, stamp
from nodes.parts.converter import Readings, Spans

WINDOW = 128
HOP = 64
MOVING = 0
RESTING = 1
_STILL_HOPS = 2
_SPANS_AHEAD = 2
"""A node's state and signal are fetched from memory so many spans before their turn."""
_CACHE_LINE_BYTES = 64

NODE = np.dtype(
    [
        ("output", "f4", WIDTH),
        *((name, "i8") for name in ("clock", "moved", "posed", "moving_windows", "resting_windows", "still")),
        *((name, "u4") for name in ("low_key", "high_key")),
        *((name, "i1") for name in ("phase", "mode", "whole")),
        # A probe in training has a lane for each of some thousands of candidates.
        *((name, "i2") for name in ("running", "ran")),
    ],
    align=True,
)
"""`output` is each amplifier's. `phase` is the place in the hop. `whole` counts hops since a gap, and is -1
in a hop that has one. The first `running` lanes are on, and `ran` were in the last hop. `moved` counts the
samples taken in the moving mode, and `posed` those at rest with the posture's lanes on.
"""
ANALOG = np.dtype([(name, "f4", WIDTH) for name in ("slow", "fast", "early", "late")])
"""A bank of one node: each envelope's two filters, and the charges of the next window and of this one."""
DIGITAL = np.dtype([("gain", "f4", WIDTH), ("held", "i4", WIDTH), ("code", "i4", WIDTH)])
"""What a bank needs only at a hop's end: the integrators' gains with their errors, the last hop's codes
and the last window's."""

AMPLIFIERS = np.dtype(
    [("noise", "f4", WIDTH), ("limit", "f4", WIDTH), ("first_lane", "i4", WIDTH), ("channels", "i8")]
)
"""A design's amplifiers, by channel. Each is on while its `first_lane` runs. The first so many `channels`
hold all that are in use."""
EXTRACTORS = np.dtype(
    [
        *((name, "i4", WIDTH) for name in ("channel", "other", "rectified", "squared", "summed")),
        *((name, "f4", WIDTH) for name in ("sign", "high_pass", "low_pass", "low", "span")),
        *((name, "f4", (WINDOW, WIDTH)) for name in ("wave", "leak")),
    ]
)
"""A bank of a design. A lane's input is `channel` + `sign` × `other`. Its ADC's range is `span` from `low`,
as charges. Where a mixer is idle the wave is 0 and the leak 1, which holds the charge."""


class State(NamedTuple):
    """A row for each node."""

    nodes: np.ndarray  # NODE [row]
    analog: np.ndarray  # ANALOG [row, bank]
    digital: np.ndarray  # DIGITAL [row, bank]


class Wiring(NamedTuple):
    """What all nodes of a design have in common."""

    amplifiers: np.ndarray  # AMPLIFIERS [1]
    extractors: np.ndarray  # EXTRACTORS [bank]


class Chip(NamedTuple):
    """The constants that all nodes of a design share."""

    low_pass: np.float32  # of the amplifiers
    levels: int
    monitors: int  # 1 when the first lane is the context detector's monitor, else 0
    rest_lanes: int
    lanes: int
    every: int
    still_charge: np.float32


@borrowing
@kernel
def run(
    state: State,
    wiring: Wiring,
    chip: Chip,
    signal: np.ndarray,
    spans: Spans,
    out: Readings,
    traced_row: int,
    trace: np.ndarray,
    drawn: np.ndarray,
    amplified: np.ndarray,
) -> int:
    """Advance the nodes through their spans, and count the readings written to `out`.

    `trace` takes the traced row's place in the signal, phase and running lanes. `drawn` is room for a hop's
    noise, and `amplified` for a vector of each of its samples and one more.
    """
    count = traced = 0
    for span in range(len(spans.row)):
        coming = min(span + _SPANS_AHEAD, len(spans.row) - 1)
        for offset in range(0, 4 * _CACHE_LINE_BYTES, _CACHE_LINE_BYTES):
            prefetch(signal, spans.first[coming], offset)
            prefetch(state.analog, spans.row[coming], offset)
            prefetch(state.digital, spans.row[coming], offset)
        row = spans.row[span]
        node = state.nodes[row]
        at = spans.first[span]
        end = at + spans.length[span]
        while at < end:
            taken = min(end - at, HOP - node.phase)
            # After a gap every extractor starts afresh, and after a rest those that slept.
            first_woken = chip.lanes
            if node.phase == 0:
                first_woken = node.ran if node.whole else 0
            _amplify(node, wiring.amplifiers[0], chip.low_pass, signal, at, taken, drawn, amplified)
            banks = (node.running + WIDTH - 1) // WIDTH
            for bank in range(banks):
                woken = lane_numbers() + bank * WIDTH >= first_woken
                _extract(
                    state.analog[row, bank], wiring.extractors[bank], woken, node.phase, taken, amplified
                )
            if row == traced_row:
                for sample in range(taken):
                    trace[traced, 0] = at + sample
                    trace[traced, 1] = node.phase + sample
                    trace[traced, 2] = node.running
                    traced += 1
            at += taken
            node.phase += taken
            node.clock += taken
            if node.mode == MOVING:
                node.moved += taken
            elif node.running > chip.monitors:
                node.posed += taken
            if node.phase < HOP:
                continue
            monitored = state.analog[row, 0].late[0]
            for bank in range(banks):
                analog = state.analog[row, bank]
                _convert(node, bank, analog, state.digital[row, bank], wiring.extractors[bank], chip.levels)
            node.phase = 0
            node.whole = min(node.whole + 1, 2)
            if node.whole == 2:
                _report(node, state.digital, row, chip, out, count)
                count += 1
            if chip.monitors:
                _choose_mode(node, chip, monitored)
    return count


@step
def _amplify(
    node: Any,
    amplifiers: Any,
    low_pass: Any,
    signal: np.ndarray,
    first: int,
    taken: int,
    drawn: np.ndarray,
    amplified: np.ndarray,
) -> None:
    """Noise, low-pass and clipping. DC passes, since posture is read from gravity."""
    on = load(amplifiers.first_lane, 0) < node.running
    noise = load(amplifiers.noise, 0)
    limit = load(amplifiers.limit, 0)
    keep = 1 - spread(low_pass)
    channels = amplifiers.channels
    skipped = draw_noise(drawn, node.low_key, node.high_key, node.clock * channels, taken * channels, 1.0)
    output = before = sample = load(node.output, 0)
    for at in range(taken):
        sample = load_where(on, signal, first + at) + noise * load(drawn, skipped + at * channels)
        output = output * keep + sample * low_pass
        store(amplified, at * WIDTH, minimum(maximum(output, -limit), limit))
    output = where(on, output, before)
    # A missing sample leaves the output NaN to the hop's end. Then it settles on the signal, if that is back.
    finite = abs(output) < np.inf
    if node.phase + taken == HOP and any_of(~finite):
        node.whole = -1
        output = where(finite, output, where(abs(sample) < np.inf, sample, 0.0))
    store(node.output, 0, output)


@step
def _extract(
    analog: Any, extractors: Any, woken: Mask, phase: int, taken: int, amplified: np.ndarray
) -> None:
    """Eight extractors: adder, an envelope's filters and detector, mixers and Gm-C integrators.

    The filters of a feature that is no envelope pass its signal unchanged.
    """
    channel = load(extractors.channel, 0)
    other = load(extractors.other, 0)
    sign = load(extractors.sign, 0)
    high_pass = load(extractors.high_pass, 0)
    low_pass = load(extractors.low_pass, 0)
    rectified = load(extractors.rectified, 0) > 0
    squared = load(extractors.squared, 0) > 0
    wave = extractors.wave
    leak = extractors.leak

    # A high-pass that wakes is settled on the present sample.
    signals = load(amplified, 0)
    sample = pick(signals, channel) + sign * pick(signals, other)
    settled = where(high_pass > 0, sample, 0.0)
    slow = where(woken, settled, load(analog.slow, 0))
    fast = where(woken, 0.0, load(analog.fast, 0))
    late = where(woken, 0.0, load(analog.late, 0))
    early = load(analog.early, 0)
    for at in range(taken):
        slow = slow * (1 - high_pass) + high_pass * sample
        fast = fast * (1 - low_pass) + low_pass * (sample - slow)
        # The adder works a sample ahead, so that the filters need not wait for it.
        signals = load(amplified, (at + 1) * WIDTH)
        sample = pick(signals, channel) + sign * pick(signals, other)
        detected = where(squared, fast * fast, where(rectified, abs(fast), fast))
        age = phase + at
        early = early * load(leak, age) + detected * load(wave, age)
        late = late * load(leak, HOP + age) + detected * load(wave, HOP + age)
    store(analog.slow, 0, slow)
    store(analog.fast, 0, fast)
    store(analog.early, 0, early)
    store(analog.late, 0, late)


@step
def _convert(node: Any, bank: int, analog: Any, digital: Any, extractors: Any, levels: int) -> None:
    """At a hop's end, take what a bank's running lanes hold through the ADC, which saturates."""
    lane = lane_numbers() + bank * WIDTH
    early = load(analog.early, 0)
    late = load(analog.late, 0)
    store(analog.late, 0, early)
    store(analog.early, 0, spread(0.0))

    # An extractor that has just woken missed the window's first half, so the second stands in for it.
    # At rest, the last hop that it measured is as good.
    missed = lane >= node.ran
    charge = where(missed, late + early, late) * load(digital.gain, 0)
    share = (charge - load(extractors.low, 0)) / load(extractors.span, 0)
    code = to_integers(minimum(maximum(share * levels, 0.0), levels - 1))
    held = load(digital.held, 0)
    alone = (load(extractors.summed, 0) == 0) | (missed & (node.mode == MOVING))
    window = where(alone, code, (code + held) >> 1)
    on = lane < node.running
    store(digital.held, 0, where(on, code, held))
    store(digital.code, 0, where(on, window, load(digital.code, 0)))


@step
def _report(node: Any, digital: np.ndarray, row: int, chip: Chip, out: Readings, count: int) -> None:
    stamp(out, count, row, node.clock - 1, 0, node.mode)
    if node.mode == MOVING:
        node.moving_windows += 1
        lanes = chip.lanes
    else:
        node.resting_windows += 1
        lanes = chip.rest_lanes
    for lane in range(chip.monitors, lanes):
        out.codes[count, lane - chip.monitors] = digital[row, lane // WIDTH].code[lane % WIDTH]


@step
def _choose_mode(node: Any, chip: Chip, monitored: float) -> None:
    """The context detector: rest after two still hops, and wake after one that is not."""
    node.still = node.still + 1 if monitored < chip.still_charge and node.whole else 0
    node.ran = node.running
    if node.still < _STILL_HOPS:
        node.mode = MOVING
        node.running = chip.lanes
    else:
        due = (node.still - _STILL_HOPS + 1) % chip.every == 0
        node.mode = RESTING
        node.running = chip.rest_lanes if due else chip.monitors
