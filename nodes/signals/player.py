"""Where each node is in the bank, and which labels it has passed."""

from typing import NamedTuple

import numpy as np

from nodes.core.jit import kernel, step
from nodes.parts.buffers import borrowing
from nodes.parts.converter import Spans
from nodes.parts.design import Design
from nodes.scoring.truth import NO_EVENT, UNSCORED, Played, Truth
from nodes.scoring.ways import scoring_of
from nodes.signals.bank import Bank

_STRETCH_BITS = 8


class _Places(NamedTuple):
    """For each node: its track, its offset in that, and the first of its samples that is scored."""

    track: np.ndarray
    offset: np.ndarray
    scored_from: np.ndarray


class _Index(NamedTuple):
    """The bank's tracks and episodes, for kernels."""

    first: np.ndarray
    length: np.ndarray
    labelled: np.ndarray
    episodes: np.ndarray
    begun: np.ndarray  # for each stretch of 2 ** _STRETCH_BITS samples: the episodes that start before it


class Player:
    """Plays each node its track in a loop: a node's sample n is the track's (offset + n) mod length."""

    def __init__(self, bank: Bank, design: Design, track: np.ndarray, offset: np.ndarray):
        self.bank = bank
        self.every_value = bank.values
        scoring = scoring_of(design)
        self.clock = np.zeros(len(track), dtype=np.int64)
        """The samples that each node has taken."""
        self._home = track.astype(np.int64), offset.astype(np.int64)
        self._track = self._home[0].copy()
        self._offset = self._home[1].copy()
        self._scored_from = np.full(len(track), round(scoring.settle_s * design.rate_hz), dtype=np.int64)
        self._diverted_at = np.zeros(len(track), dtype=np.int64)
        self._whole_episodes = scoring.whole_episodes
        self._episodes = {field: bank.episodes[field].copy() for field in ("start", "event", "end", "label")}
        self._label_count = len(design.labels)
        self._places = _Places(self._track, self._offset, self._scored_from)
        stretches = np.arange((len(bank.signal) >> _STRETCH_BITS) + 1) << _STRETCH_BITS
        begun = np.searchsorted(self._episodes["start"], stretches)
        self._index = _Index(bank.first, bank.length, bank.labelled, bank.episodes, begun)

    def advance(self, samples: np.ndarray) -> Spans:
        """The next so many samples of each node."""
        most = 2 * len(samples) + int(samples.sum()) // int(self.bank.length.min())
        room = Spans(*np.empty((3, most), dtype=np.int64))
        count = _cut(self._index, self._places, self.clock, samples, room)
        return Spans(*(column[:count] for column in room))

    def divert(self, rows: np.ndarray, clip: str | None) -> None:
        """Play a clip from its start, or with None go back to where the node's own track is by now."""
        if clip is None:
            self._track[rows] = self._home[0][rows]
            self._offset[rows] = self._home[1][rows]
        else:
            self._track[rows] = self.bank.clips[clip]
            self._offset[rows] = -self.clock[rows]
        self._scored_from[rows] = np.maximum(self._scored_from[rows], self.clock[rows])
        self._diverted_at[rows] = self.clock[rows]

    def look_up(self, rows: np.ndarray, anchors: np.ndarray) -> Truth:
        """The episode that each anchor lies in."""
        truth = Truth(*np.empty((3, len(rows)), dtype=np.int64))
        _look_up(self._index, self._places, self._whole_episodes, rows, anchors, truth)
        return truth

    def true_values(self, rows: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        """What should be measured at each anchor, as [anchor, output]; NaN where that is not scored."""
        values = self.every_value[self._position(rows, anchors)]
        values[anchors < self._scored_from[rows]] = np.nan
        return values

    def events_between(self, rows: np.ndarray, since: np.ndarray, until: np.ndarray) -> np.ndarray:
        """How many of the times from one labelled event to the next lie between two samples, with fractions.

        NaN where the track has no events, or the node has not played it all that time.
        """
        events = np.empty(len(rows))
        _count_events(self._index, self._places, rows, since, until, events)
        events[(since < self._diverted_at[rows]) | (until < self._scored_from[rows])] = np.nan
        return events

    def episodes_during(self, rows: np.ndarray, firsts: np.ndarray, length: int, most: int) -> np.ndarray:
        """Up to `most` episodes that touch each stretch, as [stretch, episode, (label, start, event, end)].

        Times count from the stretch's first sample. Spare places hold NO_EVENT where the stretch
        is scored, and UNSCORED where it is not.
        """
        found = np.zeros((len(rows), most, 4), dtype=np.int64)
        track = self._track[rows]
        scored_from = (self._scored_from[rows] - firsts)[:, None]
        scored = self.bank.labelled[track][:, None] & (scored_from < length)
        found[:, :, 0] = np.where(scored, NO_EVENT, UNSCORED)
        if not len(self._episodes["start"]):
            return found
        # Count episodes round the loop, so that a stretch across the seam finds those after it.
        first = self.bank.first[track]
        period = self.bank.length[track]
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
        starts = self._episodes["start"]
        ends = self._episodes["end"]
        steps = np.zeros(len(starts) + 1, dtype=np.int64)
        _count_plays(self._index, self._places, rows, horizon, steps)
        times = np.cumsum(steps)[:-1]
        labels = self._episodes["label"]
        return Played(
            np.bincount(labels, times, self._label_count).astype(np.int64),
            np.bincount(labels, times * (ends - starts), self._label_count).astype(np.int64),
        )

    def _position(self, rows: np.ndarray, samples: np.ndarray) -> np.ndarray:
        track = self._track[rows]
        return self.bank.first[track] + (self._offset[rows] + samples) % self.bank.length[track]


@borrowing
@kernel
def _cut(index: _Index, places: _Places, clock: np.ndarray, samples: np.ndarray, out: Spans) -> int:
    """Cut each node's next samples into spans at its track's end, and count those."""
    count = 0
    for row in range(len(clock)):
        track = places.track[row]
        period = index.length[track]
        laps, at = _lap_and_place(places.offset[row] + clock[row], period)
        # Whole laps change nothing, and without them no division is needed next time.
        places.offset[row] -= laps * period
        left = samples[row]
        clock[row] += left
        while left > 0:
            out.row[count] = row
            out.first[count] = index.first[track] + at
            out.length[count] = min(left, period - at)
            left -= out.length[count]
            at = 0
            count += 1
    return count


@borrowing
@kernel
def _look_up(
    index: _Index, places: _Places, whole_episodes: bool, rows: np.ndarray, anchors: np.ndarray, out: Truth
) -> None:
    for reading in range(len(rows)):
        row = rows[reading]
        anchor = anchors[reading]
        track = places.track[row]
        position = index.first[track] + _lap_and_place(places.offset[row] + anchor, index.length[track])[1]
        scored = index.labelled[track] and anchor >= places.scored_from[row]
        label = NO_EVENT
        event = end = anchor
        if len(index.episodes):
            episode = index.episodes[max(_begun_before(index, position + 1) - 1, 0)]
            event += episode.event - position
            end += episode.end - position
            if episode.start <= position < episode.end:
                label = episode.label
                if whole_episodes and anchor + episode.start - position < places.scored_from[row]:
                    scored = False
        out.label[reading] = label if scored else UNSCORED
        out.event[reading] = event
        out.end[reading] = end


@borrowing
@kernel
def _count_plays(
    index: _Index, places: _Places, rows: np.ndarray, horizon: np.ndarray, steps: np.ndarray
) -> None:
    """Add steps at the edges of each node's ranges. Their running sum is how often each episode was played."""
    for at in range(len(rows)):
        row = rows[at]
        first = index.first[places.track[row]]
        period = index.length[places.track[row]]
        from_lap, since = _lap_and_place(places.offset[row] + places.scored_from[row], period)
        to_lap, until = _lap_and_place(places.offset[row] + horizon[at], period)
        laps = to_lap - from_lap
        low = _begun_before(index, first)
        high = _begun_before(index, first + period)
        begin = _begun_before(index, first + since)
        finish = _begun_before(index, first + until)
        if finish and index.episodes[finish - 1].end > first + until:
            finish -= 1
        if laps * (high - low) + finish - begin > 0:
            steps[low] += laps
            steps[high] -= laps
            steps[begin] += 1
            steps[finish] -= 1


@borrowing
@kernel
def _count_events(
    index: _Index, places: _Places, rows: np.ndarray, since: np.ndarray, until: np.ndarray, out: np.ndarray
) -> None:
    for at in range(len(rows)):
        track = places.track[rows[at]]
        first = index.first[track]
        period = index.length[track]
        low = _begun_before(index, first)
        high = _begun_before(index, first + period)
        out[at] = np.nan
        if high > low:
            from_lap, begin = _lap_and_place(places.offset[rows[at]] + since[at], period)
            to_lap, finish = _lap_and_place(places.offset[rows[at]] + until[at], period)
            in_lap = _phase(index, low, high, period, first + finish)
            in_lap -= _phase(index, low, high, period, first + begin)
            out[at] = (to_lap - from_lap) * (high - low) + in_lap


@step
def _phase(index: _Index, low: int, high: int, period: int, position: int) -> float:
    """The events of a looped track up to a sample of the bank, and the share of the way to the next."""
    passed = _begun_before(index, position + 1)
    if passed > low and index.episodes[passed - 1].event > position:
        passed -= 1
    before = index.episodes[high - 1].event - period
    if passed > low:
        before = index.episodes[passed - 1].event
    after = index.episodes[low].event + period
    if passed < high:
        after = index.episodes[passed].event
    return passed - low + (position - before) / max(after - before, 1)


@step
def _lap_and_place(position: int, period: int) -> tuple[int, int]:
    if 0 <= position < period:
        return 0, position
    return position // period, position % period


@step
def _begun_before(index: _Index, position: int) -> int:
    """How many episodes start before this sample of the bank."""
    count = index.begun[position >> _STRETCH_BITS]
    while count < len(index.episodes) and index.episodes[count].start < position:
        count += 1
    return count
