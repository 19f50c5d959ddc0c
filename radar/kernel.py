"""The streaming kernel: ADC, clutter removal, STFT, and the gate that finds events.

A node's samples go through the ADC four at a time, with I and Q in alternate lanes. Each frame that
they complete waits in a batch until there are eight, of whichever nodes, to share the STFT's lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from nodes.core.chance import normal
from nodes.core.jit import kernel, step
from nodes.core.lanes import (
    WIDTH,
    bits_of,
    lane_numbers,
    load,
    load_where,
    maximum,
    minimum,
    pick,
    spread,
    store,
    to_floats,
    where,
)
from nodes.parts.buffers import borrowing
from nodes.parts.converter import Spans
from radar.doppler import (
    BURST,
    FRAMES_PER_S,
    HOPS_PER_CLUTTER_AVERAGE,
    HOPS_PER_FRAME,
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
_RING = 64
"""Frames kept: the power of two that holds an event."""
_ROUNDER = 1.5 * 2**23
"""Adding this to a float32 leaves no room for a fraction, so it rounds to the nearest whole number."""

NODE = np.dtype(
    [
        ("key", "u8"),
        *((name, "i8") for name in ("clock", "frames", "hops")),
        ("raw_sum", "f4", WIDTH),
        ("phase", "i8"),
        ("averaged", "f4", _RING),
        ("summaries", "f4", (_RING, SUMMARY_SIZE)),
    ]
)
"""`clock` counts the samples taken and `frames` those computed. Since the last gap there were `hops` whole
hops and `phase` samples. `raw_sum` is the sum of `State.raw`, with I and Q in alternate lanes.
Two rings go by the frame's number since the gap: the burst curve's moving average, which is 0 while the
gate is shut, and the summaries."""
WAITING = np.dtype([("row", "i8"), ("frame", "i8"), ("sample", "i8")])
"""A frame in a batch: its node, its number since the last gap, and its last sample."""
FOUND = np.dtype(
    [("row", "i8"), ("sample", "i8"), ("summaries", "f4", (EVENT_FRAMES, SUMMARY_SIZE))], align=True
)
"""An event: its node, its last sample, and its frames."""


class State(NamedTuple):
    """A row for each node. Samples are I and Q in turn, and a row of them has a vector to spare at its end."""

    nodes: np.ndarray  # of NODE
    raw: np.ndarray  # a ring of the ADC's codes, for the clutter's average
    moving: np.ndarray  # the coming frame's samples, without clutter; the present hop is the last


class Batch(NamedTuple):
    """Room to work in. It holds nothing from one call to the next."""

    noise: np.ndarray  # for one hop
    waiting: np.ndarray  # WAITING [lane]
    frames: np.ndarray  # for each lane, a row as in `State.moving`
    spectra: np.ndarray  # COMPLEX_LANES [bin]
    summaries: np.ndarray  # [column, lane]


@borrowing
@kernel
def listen(
    state: State,
    stft: Stft,
    batch: Batch,
    noise: float,
    signal: np.ndarray,
    spans: Spans,
    found: np.ndarray,
    watched_row: int,
    watched: np.ndarray,
) -> tuple[int, int]:
    """Advance the nodes through their spans. Returns the numbers of events `found` and of frames `watched`.

    A row of `watched` takes a frame's spectrum, its summary and the effective acceleration.
    """
    hop = len(stft.window) // (2 * HOPS_PER_FRAME)
    events = shown = span = played = 0
    while span < len(spans.row):
        filled = 0
        while filled < WIDTH and span < len(spans.row):
            row = spans.row[span]
            node = state.nodes[row]
            most = min(spans.length[span] - played, hop - node.phase)
            _draw_noise(node, noise, most, batch.noise)
            first = spans.first[span] + played
            played += _take(node, state.raw, state.moving, row, hop, signal, first, most, batch.noise)
            if played == spans.length[span]:
                span += 1
                played = 0
            if node.phase < hop:
                continue
            _end_hop(node, state.moving, row, hop, batch.frames, filled)
            if node.hops >= HOPS_PER_FRAME:
                waiting = batch.waiting[filled]
                waiting.row = row
                waiting.frame = node.hops - HOPS_PER_FRAME
                waiting.sample = node.clock - 1
                filled += 1

        transform(batch.frames, stft.window, stft.twiddles, batch.spectra)
        summarise(batch.spectra, stft.body_bins, stft.noise_places, batch.summaries)

        for lane in range(filled):
            waiting = batch.waiting[lane]
            node = state.nodes[waiting.row]
            _keep_frame(node, waiting.frame, batch.summaries, lane)
            if waiting.frame >= EVENT_FRAMES - 1 and _is_peak(node.averaged, waiting.frame - FRAMES_AFTER):
                _report(node, waiting, found[events])
                events += 1
            if waiting.row == watched_row:
                _watch(node, waiting.frame, batch.spectra, lane, watched, shown)
                shown += 1
    return events, shown


@step
def _draw_noise(node: Any, rms: float, samples: int, noise: np.ndarray) -> None:
    """This noise is strong enough to tip a decision, and the built-in designs' figures rest on these draws."""
    key = node.key
    counter = 2 * node.clock
    for at in range(2 * samples):
        noise[at] = rms * normal(key, counter + at)


@step
def _take(
    node: Any,
    raw: np.ndarray,
    moving: np.ndarray,
    row: int,
    hop: int,
    signal: np.ndarray,
    first: int,
    most: int,
    noise: np.ndarray,
) -> int:
    """Digitise samples and subtract their moving average. Stops after a missing one, and says how many it took.

    The sum is of whole codes, and at every carrier stays below 2²⁴, so it is exact and cannot drift.
    """
    lane = lane_numbers()
    unbroken = node.hops * hop + node.phase
    averaging = HOPS_PER_CLUTTER_AVERAGE * hop
    full = unbroken >= averaging
    raw_at = 2 * (node.hops % HOPS_PER_CLUTTER_AVERAGE * hop + node.phase)
    moving_at = 2 * ((HOPS_PER_FRAME - 1) * hop + node.phase)
    counts = (lane >> 1) + (min(unbroken, averaging) + 1)
    total = load(node.raw_sum, 0)
    for at in range(0, 2 * most, WIDTH):
        present = lane < 2 * most - at
        value = load_where(present, signal, (first, at))
        missing = bits_of(value != value)
        if missing:
            taken = at // 2 + 1
            while not missing & 0b11:
                missing >>= 2
                taken += 1
            node.clock += taken
            node.hops = node.phase = 0
            store(node.raw_sum, 0, spread(0.0))
            return taken
        code = minimum(maximum((value + load(noise, at)) * ADC_STEPS, -ADC_STEPS), ADC_STEPS - 1)
        code = (code + _ROUNDER) - _ROUNDER
        oldest = load(raw, (row, raw_at + at))
        store(raw, (row, raw_at + at), where(present, code, oldest))
        # The running sum over four samples, in two steps of doubling.
        change = where(present, code - where(spread(full), oldest, 0.0), 0.0)
        change += where(lane >= 2, pick(change, (lane - 2) & 7), 0.0)
        change += where(lane >= 4, pick(change, lane & 3), 0.0)
        clutter = (total + change) / to_floats(minimum(counts + at // 2, averaging))
        store(moving, (row, moving_at + at), (code - clutter) * (1 / ADC_STEPS))
        total += pick(change, lane | 6)
    store(node.raw_sum, 0, total)
    node.clock += most
    node.phase += most
    return most


@step
def _end_hop(node: Any, moving: np.ndarray, row: int, hop: int, frames: np.ndarray, lane: int) -> None:
    """Copy the node's frame to a lane of the batch, and move its samples up by a hop."""
    node.phase = 0
    node.hops += 1
    for at in range(0, 2 * HOPS_PER_FRAME * hop, WIDTH):
        store(frames, (lane, at), load(moving, (row, at)))
    for at in range(0, 2 * (HOPS_PER_FRAME - 1) * hop, WIDTH):
        store(moving, (row, at), load(moving, (row, at + 2 * hop)))


@step
def _keep_frame(node: Any, frame: int, batched: np.ndarray, lane: int) -> None:
    """Keep a frame's summary, and carry on the burst curve's gated average."""
    summaries = node.summaries
    node.frames += 1
    for column in range(SUMMARY_SIZE):
        summaries[frame % _RING, column] = batched[column, lane]
    if frame < 2 * _AVERAGE_REACH:
        return
    burst = noise = np.float32(0)
    for age in range(2 * _AVERAGE_REACH + 1):
        burst += summaries[(frame - age) % _RING, BURST]
        noise += summaries[(frame - age) % _RING, NOISE]
    is_open = burst > _GATE * noise
    node.averaged[(frame - _AVERAGE_REACH) % _RING] = is_open * burst / (2 * _AVERAGE_REACH + 1)


@step
def _is_peak(averaged: np.ndarray, frame: int) -> bool:
    """Of equal heights, the first is the peak."""
    height = averaged[frame % _RING]
    for distance in range(1, PEAK_REACH + 1):
        if averaged[(frame - distance) % _RING] >= height or averaged[(frame + distance) % _RING] > height:
            return False
    return True


@step
def _report(node: Any, last: Any, event: Any) -> None:
    event.row = last.row
    event.sample = last.sample
    first = last.frame + 1 - EVENT_FRAMES
    for frame in range(EVENT_FRAMES):
        for column in range(SUMMARY_SIZE):
            event.summaries[frame, column] = node.summaries[(first + frame) % _RING, column]


@step
def _watch(node: Any, frame: int, spectra: np.ndarray, lane: int, watched: np.ndarray, place: int) -> None:
    for at in range(len(spectra)):
        watched[place, 2 * at] = spectra[at].i[lane]
        watched[place, 2 * at + 1] = spectra[at].q[lane]
    summaries = node.summaries
    for column in range(SUMMARY_SIZE):
        watched[place, 2 * len(spectra) + column] = summaries[frame % _RING, column]
    before = max(frame - 1, 0)
    change = summaries[frame % _RING, WEIGHTED_SPEED] - summaries[before % _RING, WEIGHTED_SPEED]
    watched[place, -1] = change * FRAMES_PER_S
