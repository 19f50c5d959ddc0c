"""Where each node is in the bank, and which labels it has passed."""

import numpy as np

from aggregator.scoring import NO_EVENT, UNSCORED, Played, Truth, settle_samples
from emulator.signals.bank import Bank
from nodes.converter import Spans
from nodes.design import Design
from nodes.jit import kernel


class Player:
    """Plays each node its track in a loop: a node's sample n is the track's (offset + n) mod length."""

    def __init__(self, bank: Bank, design: Design, track: np.ndarray, offset: np.ndarray):
        self.bank = bank
        self.clock = np.zeros(len(track), dtype=np.int64)
        """The samples that each node has taken."""
        self._home = track.astype(np.int64), offset.astype(np.int64)
        self._track, self._offset = self._home[0].copy(), self._home[1].copy()
        self._scored_from = np.full(len(track), settle_samples(design), dtype=np.int64)
        # A window is scored by where it ends, so it needs no episode that was played from its start.
        self._whole_episodes = design.scoring != "windows"
        self._episodes = {field: bank.episodes[field].copy() for field in ("start", "event", "end", "label")}
        self._label_count = len(design.labels)

    def advance(self, samples: np.ndarray) -> Spans:
        """The next so many samples of each node."""
        bank = self.bank
        spans = _cut(bank.first, bank.length, self._track, self._offset + self.clock, samples)
        self.clock += samples
        return Spans(*spans)

    def divert(self, rows: np.ndarray, clip: str | None) -> None:
        """Play a clip from its start, or with None go back to where the node's own track is by now."""
        if clip is None:
            self._track[rows], self._offset[rows] = self._home[0][rows], self._home[1][rows]
        else:
            self._track[rows], self._offset[rows] = self.bank.clips[clip], -self.clock[rows]
        self._scored_from[rows] = np.maximum(self._scored_from[rows], self.clock[rows])

    def look_up(self, rows: np.ndarray, anchors: np.ndarray) -> Truth:
        """The episode that each anchor lies in."""
        track = self._track[rows]
        position = self._position(rows, anchors)
        scored = self.bank.labelled[track] & (anchors >= self._scored_from[rows])
        if not len(self._episodes["start"]):
            return Truth(np.where(scored, NO_EVENT, UNSCORED), anchors, anchors)
        index = np.maximum(np.searchsorted(self._episodes["start"], position, "right") - 1, 0)
        start, event, end = (self._episodes[f][index] + anchors - position for f in ("start", "event", "end"))
        inside = (start <= anchors) & (anchors < end)
        if self._whole_episodes:
            scored &= ~inside | (start >= self._scored_from[rows])
        label = np.where(inside, self._episodes["label"][index], NO_EVENT)
        return Truth(np.where(scored, label, UNSCORED), event, end)

    def episodes_during(self, rows: np.ndarray, firsts: np.ndarray, length: int, most: int) -> np.ndarray:
        """Up to `most` episodes that touch each stretch, as [stretch, episode, (label, start, event, end)].

        Times count from the stretch's first sample. Spare places hold NO_EVENT where the stretch
        is scored, and UNSCORED where it is not.
        """
        found = np.zeros((len(rows), most, 4), dtype=np.int64)
        track, scored_from = self._track[rows], (self._scored_from[rows] - firsts)[:, None]
        scored = self.bank.labelled[track][:, None] & (scored_from < length)
        found[:, :, 0] = np.where(scored, NO_EVENT, UNSCORED)
        if not len(self._episodes["start"]):
            return found
        # Count episodes round the loop, so that a stretch across the seam finds those after it.
        first, period = self.bank.first[track], self.bank.length[track]
        low = np.searchsorted(self._episodes["start"], first)[:, None]
        count = np.searchsorted(self._episodes["start"], first + period)[:, None] - low
        position = self._position(rows, firsts)
        nth = np.searchsorted(self._episodes["end"], position, "right")[:, None] - low + np.arange(most)
        lap, nth = np.divmod(nth, np.maximum(count, 1))
        index = np.minimum(low + nth, len(self._episodes["start"]) - 1)
        for column, field in enumerate(("start", "event", "end"), 1):
            found[:, :, column] = self._episodes[field][index] + lap * period[:, None] - position[:, None]
        touches = scored & (count > 0) & (found[:, :, 1] < length)
        whole = (found[:, :, 1] >= scored_from) | (not self._whole_episodes)
        label = np.where(whole, self._episodes["label"][index], UNSCORED)
        found[:, :, 0] = np.where(touches, label, found[:, :, 0])
        found[:, :, 1:] *= touches[:, :, None]
        return found

    def played(self, rows: np.ndarray, horizon: np.ndarray) -> Played:
        """The scored episodes that these nodes have played to their end, since they were last diverted."""
        track = self._track[rows]
        first, period = self.bank.first[track], self.bank.length[track]
        starts, ends = self._episodes["start"], self._episodes["end"]
        low, high = np.searchsorted(starts, first), np.searchsorted(starts, first + period)
        from_lap, since = np.divmod(self._offset[rows] + self._scored_from[rows], period)
        to_lap, until = np.divmod(self._offset[rows] + horizon, period)
        begin, finish = np.searchsorted(starts, first + since), np.searchsorted(ends, first + until, "right")
        some = (to_lap - from_lap) * (high - low) + finish - begin > 0
        # How often each episode was played, by adding up steps at the edges of each node's ranges.
        steps = np.zeros(len(starts) + 1, dtype=np.int64)
        laps = (to_lap - from_lap)[some]
        for edge, change in ((low, laps), (high, -laps), (begin, 1), (finish, -1)):
            np.add.at(steps, edge[some], change)
        times = np.cumsum(steps)[:-1]
        labels = self._episodes["label"]
        return Played(
            np.bincount(labels, times, self._label_count).astype(np.int64),
            np.bincount(labels, times * (ends - starts), self._label_count).astype(np.int64),
        )

    def _position(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        track = self._track[rows]
        return self.bank.first[track] + (self._offset[rows] + samples) % self.bank.length[track]


@kernel
def _cut(
    first: np.ndarray, length: np.ndarray, track: np.ndarray, position: np.ndarray, samples: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut each node's next samples into spans at its track's end."""
    spans = np.empty((3, len(track) * (2 + samples.max() // length.min())), dtype=np.int64)
    count = 0
    for row in range(len(track)):
        period = length[track[row]]
        at, left = position[row] % period, samples[row]
        while left > 0:
            taken = min(left, period - at)
            spans[0, count], spans[1, count], spans[2, count] = row, first[track[row]] + at, taken
            count += 1
            at, left = 0, left - taken
    return spans[0, :count].copy(), spans[1, :count].copy(), spans[2, :count].copy()
