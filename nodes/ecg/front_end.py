"""From the electrodes to the trigger's envelope, for a tile of eight nodes, one in each lane.

The lanes need not keep the same time. Each takes the next run of its own samples, up to a gap or its
span's end, so a node's result does not depend on its neighbours.
"""

from typing import Any

import numpy as np

from nodes.core.chance import draw_noise
from nodes.core.jit import step
from nodes.core.lanes import WIDTH, bits_of, load, maximum, minimum, prefetch, store, transpose
from nodes.ecg.state import (
    BAND_1,
    BAND_2,
    CHANNELS,
    DRIFT,
    ENVELOPE,
    INPUT_1,
    INPUT_2,
    NODE,
    OUTPUT,
    RUN,
    Chip,
    Patches,
    Traced,
)
from nodes.ecg.trigger import CLOSED, band_pass, follow, resume
from nodes.parts.buffers import move, stamp
from nodes.parts.converter import LEAD_OFF, Readings, Spans

_LARGEST_MV = np.float32(1e30)
"""Anything larger would overflow the filters, and counts as a gap, like NaN."""
_ALL_LANES = (1 << WIDTH) - 1
_CACHE_LINE_BYTES = 64
_SAMPLES_A_CACHE_LINE = _CACHE_LINE_BYTES // 4
_STATE_BYTES = max(NODE.itemsize, CHANNELS.itemsize)


@step
def fill_tile(tile: Any, chip: Chip, spans: Spans, span: int, reading: int) -> int:
    """Give the lanes the next eight nodes from `span` on, with room for readings. Gives the span after."""
    for lane in range(WIDTH):
        tile.span[lane] = span
        tile.played[lane] = 0
        tile.first_reading[lane] = reading
        tile.next_reading[lane] = reading
        if span < len(spans.row):
            tile.row[lane] = spans.row[span]
        while span < len(spans.row) and spans.row[span] == tile.row[lane]:
            reading += (spans.length[span] >> chip.apart_bits) + 2
            span += 1
        tile.last_span[lane] = span
    return span


@step
def close_tile(tile: Any, out: Readings) -> int:
    """Move the lanes' readings together, and count all that `out` now holds."""
    count = tile.next_reading[0]
    for lane in range(1, WIDTH):
        for reading in range(tile.first_reading[lane], tile.next_reading[lane]):
            move(out, reading, count)
            count += 1
    return count


@step
def take(tile: Any, patches: Patches, signal: np.ndarray, spans: Spans, out: Readings) -> int:
    """Stage each lane's next run of samples, sleeping through gaps. Gives the longest run."""
    longest = 0
    for lane in range(WIDTH):
        taken = 0
        while taken == 0 and tile.span[lane] < tile.last_span[lane]:
            span = tile.span[lane]
            node = patches.nodes[tile.row[lane]]
            at = spans.first[span] + tile.played[lane]
            left = spans.length[span] - tile.played[lane]
            passed = 0
            if left > 0:
                taken = _stage(tile, lane, node, patches.chip, signal, at, min(left, RUN))
                passed = taken
                if taken == 0:
                    passed = _sleep(tile, lane, node, patches.chip, signal, at, left, out)
            tile.source[lane] = at
            tile.played[lane] += passed
            if passed == left:
                tile.span[lane] += 1
                tile.played[lane] = 0
                _fetch_ahead(patches, signal, spans, span + WIDTH)
        tile.taken[lane] = taken
        longest = max(longest, taken)
    return longest


@step
def amplify(tile: Any, patches: Patches, longest: int) -> None:
    """Take the staged samples through the amplifier and the trigger's filters."""
    for at in range(0, longest, WIDTH):
        _turn(tile.staged, at, tile.amplified)
    for lane in range(WIDTH):
        if tile.taken[lane]:
            node = patches.nodes[tile.row[lane]]
            for place in range(ENVELOPE + 1):
                tile.filters[place, lane] = node.filters[place]
    done = 0
    while done < longest:
        until = longest
        for lane in range(WIDTH):
            if done < tile.taken[lane] < until:
                until = tile.taken[lane]
        _filter(tile, patches.chip, done, until)
        for lane in range(WIDTH):
            if tile.taken[lane] == until:
                node = patches.nodes[tile.row[lane]]
                for place in range(ENVELOPE + 1):
                    node.filters[place] = tile.filters[place, lane]
        done = until


@step
def end_run(tile: Any, nodes: np.ndarray, traced: Traced) -> None:
    """Move the nodes' clocks past this run."""
    for lane in range(WIDTH):
        node = nodes[tile.row[lane]]
        if tile.row[lane] == traced.row:
            for at in range(tile.taken[lane]):
                traced.curves[node.clock - traced.first + at, 0] = tile.amplified[at, lane]
                traced.curves[node.clock - traced.first + at, 1] = tile.envelopes[at, lane]
        node.clock += tile.taken[lane]


@step
def _stage(tile: Any, lane: int, node: Any, chip: Chip, signal: np.ndarray, first: int, most: int) -> int:
    """Add the amplifier's noise to the samples up to the next gap that is too long to bridge. Counts them."""
    if node.missing > chip.bridged:
        if not abs(signal[first, 0]) < _LARGEST_MV:
            return 0
        _restore(node, chip, signal[first, 0])
        resume(node, chip.trigger)
    noise_at = draw_noise(tile.noise, node.low_key, node.high_key, node.clock, most, chip.noise_mv)
    offset = node.offset
    taken = 0
    if signal.shape[1] == 1:
        for at in range(0, min(most, len(signal) - first - (WIDTH - 1)), WIDTH):
            samples = load(signal, first + at)
            if bits_of(abs(samples) < _LARGEST_MV) != _ALL_LANES:
                break
            store(tile.staged, (lane, at), samples - offset + load(tile.noise, noise_at + at))
            taken = at + WIDTH
        taken = min(taken, most)
    if taken:
        node.missing = 0
        node.held = signal[first + taken - 1, 0]
    while taken < most:
        sample = signal[first + taken, 0]
        if abs(sample) < _LARGEST_MV:
            node.missing = 0
            node.held = sample
        elif node.missing < chip.bridged:
            node.missing += 1
        else:
            break
        tile.staged[lane, taken] = node.held - offset + tile.noise[noise_at + taken]
        taken += 1
    return taken


@step
def _restore(node: Any, chip: Chip, sample: float) -> None:
    """Settle on a signal that has just appeared, so that its offset is not seen as a step."""
    node.offset = 0.0
    if chip.high_pass:
        node.offset = sample
    for place in range(WIDTH):
        node.filters[place] = 0.0
    node.filters[OUTPUT] = sample - node.offset


@step
def _sleep(
    tile: Any, lane: int, node: Any, chip: Chip, signal: np.ndarray, first: int, most: int, out: Readings
) -> int:
    """The context detector: pass a gap, and say once that the lead is off. Counts the gap's samples."""
    length = 0
    while length < most and not abs(signal[first + length, 0]) < _LARGEST_MV:
        length += 1
    awake = max(chip.lead_off - node.missing, 0)
    if 0 < awake <= length:
        stamp(out, tile.next_reading[lane], tile.row[lane], node.clock + awake - 1, 0, LEAD_OFF)
        tile.next_reading[lane] += 1
        # A lead that is put back may sit differently, so the next beats count for more.
        node.learnt = min(node.learnt, 2.0)
        node.found = min(node.found, 2)
    node.asleep += max(length - awake, 0)
    node.missing += length
    node.clock += length
    node.age = CLOSED
    node.timed = 0
    return length


@step
def _fetch_ahead(patches: Patches, signal: np.ndarray, spans: Spans, span: int) -> None:
    """A large fleet's state, and a large bank, lie in main memory."""
    if span < len(spans.row):
        for at in range(0, min(spans.length[span], RUN) + _SAMPLES_A_CACHE_LINE, _SAMPLES_A_CACHE_LINE):
            prefetch(signal, spans.first[span] + at)
        for offset in range(0, _STATE_BYTES, _CACHE_LINE_BYTES):
            prefetch(patches.channels, spans.row[span], offset)
            prefetch(patches.nodes, spans.row[span], offset)


@step
def _turn(rows: np.ndarray, at: int, columns: np.ndarray) -> None:
    """Eight samples of each lane, from a row for each lane to a row for each sample."""
    turned = transpose(
        (
            load(rows, (0, at)),
            load(rows, (1, at)),
            load(rows, (2, at)),
            load(rows, (3, at)),
            load(rows, (4, at)),
            load(rows, (5, at)),
            load(rows, (6, at)),
            load(rows, (7, at)),
        )
    )
    for index in range(WIDTH):
        store(columns, at + index, turned[index])


@step
def _filter(tile: Any, chip: Chip, first: int, end: int) -> None:
    """The amplifier is a first-order high-pass, which takes away `drift`, and a first-order low-pass."""
    filters = tile.filters
    drift = load(filters, DRIFT)
    output = load(filters, OUTPUT)
    input_1 = load(filters, INPUT_1)
    input_2 = load(filters, INPUT_2)
    band_1 = load(filters, BAND_1)
    band_2 = load(filters, BAND_2)
    envelope = load(filters, ENVELOPE)
    for at in range(first, end):
        sample = load(tile.amplified, at)
        output = output * (1 - chip.low_pass) + chip.low_pass * (1 - chip.high_pass) * (sample - drift)
        drift = drift * (1 - chip.high_pass) + chip.high_pass * sample
        clipped = minimum(maximum(output, -chip.clipping_mv), chip.clipping_mv)
        passed = band_pass(chip.trigger, clipped - input_2, band_1, band_2)
        envelope = follow(chip.trigger, envelope, passed)
        input_2 = input_1
        input_1 = clipped
        band_2 = band_1
        band_1 = passed
        store(tile.amplified, at, clipped)
        store(tile.envelopes, at, envelope)
    store(filters, DRIFT, drift)
    store(filters, OUTPUT, output)
    store(filters, INPUT_1, input_1)
    store(filters, INPUT_2, input_2)
    store(filters, BAND_1, band_1)
    store(filters, BAND_2, band_2)
    store(filters, ENVELOPE, envelope)
