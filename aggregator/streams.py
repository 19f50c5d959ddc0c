"""The chains that send a waveform: here the aggregator rebuilds it and runs the design on it."""

from typing import NamedTuple

import numpy as np

from aggregator.wire.layout import Batch, Layout
from nodes.core.chance import node_keys
from nodes.core.jit import kernel
from nodes.parts.converter import LEAD_OFF, Readings, Spans
from nodes.parts.hardware import Hardware
from nodes.parts.sampler import decode
from nodes.scoring.truth import NO_EVENT, UNSCORED, Played, Truth
from nodes.scoring.ways import scoring_of

_EPISODES_KEPT = 12
_LONGEST_GAP_S = 2.0
_ROUNDING = 20
"""Samples by which two messages may disagree about one time: a millisecond at the highest rate."""


class Decided(NamedTuple):
    """Decisions, each with the index of the message that led to it."""

    message: np.ndarray
    decision: np.ndarray
    truth: np.ndarray
    truth_age_s: np.ndarray


class Values(NamedTuple):
    """Measured values, each with the index of the message that led to it."""

    message: np.ndarray
    codes: np.ndarray  # [reading, output]


NOTHING_DECIDED = Decided(np.zeros(0, np.int64), np.zeros(0, np.uint8), np.zeros(0, np.int8), np.zeros(0))
NO_VALUES = Values(np.zeros(0, np.int64), np.zeros((0, 0), np.uint16))


class Waveforms:
    """From the codes of frames to the design's readings."""

    def __init__(self, layout: Layout, hardware: Hardware, nodes: int):
        design = layout.design
        sampling = layout.description.sampling
        assert design and sampling
        self.stride = sampling.rate_hz / design.rate_hz
        """ADC samples for each of the design's."""
        self._channels = len(design.channels)
        self._full_scale = np.array(sampling.full_scale)[:, None]
        self._compressed = layout.description.sends == "compressed"
        self._converter = design.converter(node_keys(0, "", range(nodes)), hardware, digitised=True)
        self._columns = np.array([design.channels.index(name) for name in sampling.channels])
        self._position = np.zeros(nodes)
        self._previous = np.full((nodes, len(self._columns)), np.nan)

    def decode(self, codes: np.ndarray) -> np.ndarray:
        """Frames as [frame, channel, sample], in the signal's unit."""
        return decode(codes, len(self._columns), self._compressed) * self._full_scale

    def sense(self, frames: np.ndarray, rows: np.ndarray, gaps: np.ndarray) -> tuple[Readings, np.ndarray]:
        """Feed each frame after so many missing samples. Also gives how many samples each came to."""
        used, lengths = _resample(frames, rows, gaps, self.stride, self._position, self._previous)
        signal = np.zeros((len(used), self._channels), dtype=np.float32)
        signal[:, self._columns] = used
        readings = self._converter.feed(signal, Spans(rows, np.cumsum(lengths) - lengths, lengths))
        return Readings(*(column[readings.mode != LEAD_OFF] for column in readings)), lengths


class Streams:
    """One group's waveforms as they arrive, with gaps where messages were lost."""

    def __init__(self, layout: Layout, hardware: Hardware):
        design = layout.design
        sampling = layout.description.sampling
        assert design and sampling
        nodes = layout.description.nodes
        self._design = design
        self._sampling = sampling
        self._waveforms = Waveforms(layout, hardware, nodes)
        self._last_t = np.zeros(nodes)
        self._labels = _ReceivedLabels(nodes, len(design.labels))
        self.scorer = scoring_of(design)(design, self._labels)

    def decide(self, batch: Batch, codes: np.ndarray) -> tuple[Decided, Values]:
        """Take a batch in rounds of one message a node, so that each reading has its one message."""
        node = batch.records["node"].astype(np.int64)
        order = np.argsort(node, kind="stable")
        turn = np.arange(len(node)) - np.searchsorted(node[order], node[order])
        frames = self._waveforms.decode(codes)
        by_turn = order[np.argsort(turn, kind="stable")]
        rounds = np.split(by_turn, np.cumsum(np.bincount(turn))[:-1])
        results = [self._round(batch, frames[messages], node[messages], messages) for messages in rounds]
        decided, values = (
            map(np.concatenate, zip(*parts, strict=True)) for parts in zip(*results, strict=True)
        )
        return Decided(*decided), Values(*values)

    def _round(
        self, batch: Batch, frames: np.ndarray, rows: np.ndarray, messages: np.ndarray
    ) -> tuple[Decided, Values]:
        design = self._design
        sampling = self._sampling
        clock = self._labels.clock
        t = batch.records["t"][messages]
        # Lost messages leave a gap in the signal. To the converter all long gaps are alike.
        lost = np.rint((t - self._last_t[rows]) * sampling.rate_hz / sampling.frame) - 1
        gap_s = np.clip(lost * sampling.frame / sampling.rate_hz, 0, _LONGEST_GAP_S) * (clock[rows] > 0)
        self._last_t[rows] = t
        gaps = np.rint(gap_s * design.rate_hz).astype(np.int64)
        readings, lengths = self._waveforms.sense(frames, rows, gaps)
        clock[rows] += lengths
        causes = messages[np.searchsorted(rows, readings.row)]
        values = Values(causes, readings.codes) if design.outputs else NO_VALUES
        if not design.classes:
            return NOTHING_DECIDED, values
        episodes = self._labels.in_samples(rows, batch.episodes[messages], design.rate_hz)
        if self.scorer.rare and len(cut := self._labels.cut_short(rows, episodes, lengths - gaps)):
            self.scorer.forget_open(cut)
        self._labels.hear(rows, episodes)
        decisions = design.decide(readings.mode, readings.codes)
        truth = self.scorer.add(readings, decisions)
        age_s = (clock[readings.row] - 1 - truth.event) / design.rate_hz
        return Decided(causes, decisions, truth.label, age_s), values


class _ReceivedLabels:
    """The latest labelled episodes of each node, as its messages told them."""

    def __init__(self, nodes: int, labels: int):
        self.clock = np.zeros(nodes, dtype=np.int64)
        self.every_value = np.zeros((0, 0))
        self._kept = np.zeros((nodes, _EPISODES_KEPT, 4), dtype=np.int64)  # the newest first
        self._kept[:, :, 0] = UNSCORED
        self._unscored_until = np.zeros(nodes, dtype=np.int64)
        self._heard = np.zeros((2, labels), dtype=np.int64)

    def in_samples(self, rows: np.ndarray, episodes: np.ndarray, rate_hz: float) -> np.ndarray:
        in_samples = episodes.astype(np.int64)
        in_samples[:, :, 1:] = (
            np.rint(episodes[:, :, 1:] * (rate_hz / 1e3)) + self.clock[rows, None, None] - 1
        )
        return in_samples

    def cut_short(self, rows: np.ndarray, episodes: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Make way for a clip that breaks into another, as a timeline's fall does. Gives those rows."""
        _, start, _, end = episodes[:, 0].T
        kept = self._kept[rows]
        clock = self.clock[rows]
        known = (abs(kept[:, :, 3] - end[:, None]) <= _ROUNDING).any(axis=1)
        cut = (end > start) & ~known & (start < kept[:, 0, 3] - _ROUNDING)
        unfinished = cut & (kept[:, 0, 3] > clock) & (kept[:, 0, 0] >= 0)
        label, began, _, ends = kept[unfinished, 0].T
        np.subtract.at(self._heard, (0, label), 1)
        np.subtract.at(self._heard, (1, label), ends - began)
        self._kept[rows[unfinished], 0, 0] = UNSCORED
        self._kept[rows[cut], :, 3] = np.minimum(kept[cut, :, 3], start[cut, None])
        # After a long gap it is the same clip at another time, and was not all heard.
        episodes[cut & (start < clock - lengths - _ROUNDING), 0, 0] = UNSCORED
        return rows[cut]

    def hear(self, rows: np.ndarray, episodes: np.ndarray) -> None:
        unscored = (episodes[:, :, 0] == UNSCORED).all(axis=1)
        self._unscored_until[rows[unscored]] = self.clock[rows[unscored]]
        _keep(self._kept, self._heard, rows, episodes)

    def look_up(self, rows: np.ndarray, anchors: np.ndarray) -> Truth:
        kept = self._kept[rows]
        inside = (kept[:, :, 1] <= anchors[:, None]) & (anchors[:, None] < kept[:, :, 3])
        label, _, event, end = kept[np.arange(len(rows)), inside.argmax(axis=1)].T
        outside = np.where(anchors < self._unscored_until[rows], UNSCORED, NO_EVENT)
        return Truth(np.where(inside.any(axis=1), label, outside), event, end.copy())

    def true_values(self, rows: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        """Messages carry none."""
        return np.zeros((len(rows), 0))

    def played(self, rows: np.ndarray, horizon: np.ndarray) -> Played:
        """Of all nodes: the aggregator never interrupts some of them."""
        kept = self._kept[rows]
        label, start, _, end = kept[(kept[:, :, 3] > horizon[:, None]) & (kept[:, :, 0] >= 0)].T
        played = self._heard.copy()
        np.subtract.at(played[0], label, 1)
        np.subtract.at(played[1], label, end - start)
        return Played(*played)


@kernel
def _keep(kept: np.ndarray, heard: np.ndarray, rows: np.ndarray, episodes: np.ndarray) -> None:
    for message in range(len(rows)):
        ring = kept[rows[message]]
        for slot in range(episodes.shape[1]):
            label, start, _, end = episodes[message, slot]
            # Each message that an episode touches lists it again.
            if end > start and (start + end) // 2 >= ring[0, 3]:
                for place in range(len(ring) - 1, -1, -1):
                    for column in range(4):
                        ring[place, column] = (
                            ring[place - 1, column] if place else episodes[message, slot, column]
                        )
                if label >= 0:
                    heard[0, label] += 1
                    heard[1, label] += end - start


@kernel
def _resample(
    frames: np.ndarray,
    rows: np.ndarray,
    gaps: np.ndarray,
    stride: float,
    position: np.ndarray,
    previous: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Frames at the ADC's rate to one signal at the design's, each after its gap, and their lengths."""
    channels, frame = frames.shape[1:]
    signal = np.full((gaps.sum() + len(rows) * (int(frame / stride) + 1), channels), np.nan)
    lengths = gaps.copy()
    count = 0
    for message in range(len(rows)):
        row = rows[message]
        count += gaps[message]
        while position[row] <= frame - 1:
            after = int(np.ceil(position[row]))
            for channel in range(channels):
                value = frames[message, channel, after]
                if after > position[row]:
                    before = frames[message, channel, after - 1] if after else previous[row, channel]
                    value += (after - position[row]) * (before - value)
                signal[count, channel] = value
            position[row] += stride
            lengths[message] += 1
            count += 1
        position[row] -= frame
        for channel in range(channels):
            previous[row, channel] = frames[message, channel, frame - 1]
    return signal[:count], lengths
