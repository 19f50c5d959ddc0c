"""The ECG node. Eight nodes wait for a beat side by side; one whose window opens leaves the lanes for it."""

from typing import Any

import numpy as np

from nodes.core.jit import kernel, step
from nodes.core.lanes import WIDTH, Floats, Single, bits_of, lane_of, load, lowest_bit, to_floats
from nodes.ecg.baseline import compare, distance_codes, learn_rhythm, learn_shape, time_beat, write_cues
from nodes.ecg.front_end import amplify, close_tile, end_run, fill_tile, take
from nodes.ecg.mixers import convert, extract
from nodes.ecg.state import Chip, Patches, Traced
from nodes.ecg.trigger import (
    BEAT,
    CLOSED,
    FLOOR_MV,
    NO_BEAT,
    RESTART,
    accept,
    arm,
    disarm,
    open_window,
    wait,
    watch,
)
from nodes.parts.buffers import borrowing, stamp
from nodes.parts.converter import Readings, Spans

# Gain control brings every wearer's trigger level to this, which a QRS complex of about 2 mV gives.
_FULL_LEVEL_MV = 0.7


@borrowing
@kernel
def run(
    patches: Patches, tiles: np.ndarray, signal: np.ndarray, spans: Spans, out: Readings, traced: Traced
) -> int:
    """Advance the nodes through their spans, and count the readings written to `out`."""
    tile = tiles[0]
    span = count = 0
    while span < len(spans.row):
        span = fill_tile(tile, patches.chip, spans, span, count)
        while True:
            longest = take(tile, patches, signal, spans, out)
            if not longest:
                break
            amplify(tile, patches, longest)
            _find_beats(tile, patches, longest, out, traced)
            end_run(tile, patches.nodes, traced)
        count = close_tile(tile, out)
    return count


@step
def _find_beats(tile: Any, patches: Patches, longest: int, out: Readings, traced: Traced) -> None:
    trigger = patches.chip.trigger
    at = 0
    lanes = bits_of(load(tile.taken, 0) > 0)
    beginning = True
    while lanes:
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            node = patches.nodes[tile.row[lane]]
            if not beginning:
                disarm(tile, lane, node, at)
                _open(node, patches.chip)
            closed_at = _follow_windows(tile, lane, patches, at, out, traced)
            arm(tile, lane, node, trigger, closed_at)
        beginning = False
        at, lanes = wait(tile, trigger, at, longest)
    for lane in range(WIDTH):
        if tile.taken[lane]:
            disarm(tile, lane, patches.nodes[tile.row[lane]], tile.taken[lane])


@step
def _follow_windows(tile: Any, lane: int, patches: Patches, at: int, out: Readings, traced: Traced) -> int:
    """Go on with one node while its window is open. Gives the sample of the run at which that ends."""
    chip = patches.chip
    row = tile.row[lane]
    node = patches.nodes[row]
    while node.age != CLOSED and at < tile.taken[lane]:
        age = node.age
        inside, outcome = watch(node, chip.trigger, tile.envelopes[at : tile.taken[lane], lane])
        # The charges of a window that is given up are never read.
        if outcome != RESTART and outcome != NO_BEAT:
            samples = tile.amplified[at : at + inside, lane]
            for eight in range(len(patches.extractors)):
                channels = patches.channels[row, eight]
                extractors = patches.extractors[eight]
                limit_mv = chip.clipping_mv / node.gain
                extract(channels, extractors, patches.weights[eight], age, samples, limit_mv)
        if row == traced.row:
            for index in range(inside):
                traced.curves[node.clock - traced.first + at + index, 2] = age + index
        at += inside
        if outcome == BEAT:
            reading = tile.next_reading[lane]
            tile.next_reading[lane] += 1
            stamp(out, reading, row, node.clock + at - 1, chip.trigger.window - 1, 0)
            _read(node, patches.channels[row], patches.extractors, chip, out.codes[reading])
            accept(node, chip.trigger)
        elif outcome == RESTART:
            _open(node, chip)
        elif outcome == NO_BEAT:
            node.age = CLOSED
    return at


@step
def _open(node: Any, chip: Chip) -> None:
    open_window(node)
    node.windows += 1
    level_mv = max(node.size or node.level, FLOOR_MV)
    node.gain = min(max(_FULL_LEVEL_MV / level_mv, 1.0), chip.most_gain)


@step
def _read(node: Any, channels: np.ndarray, extractors: np.ndarray, chip: Chip, codes: np.ndarray) -> None:
    """Convert a finished beat, and with a baseline hold it against the wearer's usual one."""
    node.beats += 1
    total = np.float32(0)
    for eight in range(len(extractors)):
        found = convert(channels[eight], extractors[eight], node.gain, chip.levels)
        first = eight * WIDTH
        if chip.baseline:
            distances = compare(node, channels[eight], to_floats(found) / chip.levels)
            found = distance_codes(distances)
            total += _sum_of(distances, chip.features - first)
        for lane in range(min(chip.features - first, WIDTH)):
            codes[first + lane] = lane_of(found, lane)
    if chip.baseline:
        time_beat(node, (node.since - node.age) / chip.rate_hz)
        write_cues(node, codes[chip.features :])
        learn_shape(node, channels, total / chip.features)
        learn_rhythm(node)


@step
def _sum_of(values: Floats, lanes: int) -> Single:
    total = np.float32(0)
    for lane in range(min(lanes, WIDTH)):
        total += lane_of(values, lane)
    return total
