"""The recordings that a group's nodes share, at the design's rate, with their labels."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

EPISODE = np.dtype([("start", "i8"), ("event", "i8"), ("end", "i8"), ("label", "i8")])
"""A labelled stretch, in samples. A reading belongs to it when start <= anchor < end.

`event` is the moment itself (the R peak, the fall), and `label` is an index into the design's
`labels`. A recording's episodes ascend, lie inside it and do not overlap. For beats an episode is
the 150 ms on each side of a labelled beat; for windows, the samples on which a window that lies
wholly inside one activity can end; for clips, the whole clip.
"""


class Track(NamedTuple):
    """One recording, ready to play."""

    name: str
    signal: np.ndarray  # [sample, channel] with the design's `channels`; NaN in a gap
    episodes: np.ndarray | None = None  # of EPISODE; None without labels
    values: np.ndarray | None = None  # [sample, output]: what the design should measure; NaN where unknown


class Bank:
    """Tracks laid end to end in one array, so that a kernel can play any of them.

    Nodes are dealt the `tracks`. `clips` are played only on a timeline event, by its name.
    `origin` says in a few words what the signals are, such as "synthetic temperature"; it is published,
    so it holds nothing from a file's header.
    """

    def __init__(self, tracks: Sequence[Track], origin: str, clips: Mapping[str, Track] | None = None):
        clips = clips or {}
        every = [*tracks, *clips.values()]
        self.origin = origin
        self.names = [track.name for track in tracks]
        self.clips = {name: len(tracks) + index for index, name in enumerate(clips)}
        self.signal = np.concatenate([track.signal for track in every], dtype=np.float32)
        self.length = np.array([len(track.signal) for track in every], dtype=np.int64)
        self.first = np.cumsum(self.length) - self.length
        self.labelled = np.array([track.episodes is not None for track in every])
        self.episodes = np.concatenate(
            [_shifted(track.episodes, first) for track, first in zip(every, self.first, strict=True)]
        )
        self.values = _true_values(every)

    @property
    def has_labels(self) -> bool:
        """Whether there is anything to score against: labelled episodes, or true values."""
        return bool(self.labelled[: len(self.names)].any() or self.values.size)


def _true_values(tracks: Sequence[Track]) -> np.ndarray:
    """[sample, output], beside the signal. It has no columns if no track has values."""
    outputs = max((track.values.shape[1] for track in tracks if track.values is not None), default=0)
    values = np.full((sum(len(track.signal) for track in tracks), outputs), np.nan, dtype=np.float32)
    first = 0
    for track in tracks:
        if track.values is not None:
            values[first : first + len(track.signal)] = track.values
        first += len(track.signal)
    return values


def _shifted(episodes: np.ndarray | None, samples: int) -> np.ndarray:
    shifted = np.zeros(0, EPISODE) if episodes is None else episodes.astype(EPISODE)
    for field in ("start", "event", "end"):
        shifted[field] += samples
    return shifted
