"""Labelled clips to train a radar on, and the events that the node's own kernel finds in them."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nodes.core.chance import node_keys
from nodes.core.errors import InputError
from nodes.parts.converter import Spans
from nodes.signals.bank import Bank, Track
from radar.banks import Options, origin_of, radar_files
from radar.datasets import one_carrier, recorded_tracks
from radar.doppler import rate_for
from radar.echo import Mounting, Scene
from radar.features import FeatureSet, describe
from radar.motion.clip import HELD_STILL_S, Clip
from radar.motion.files import read_clips
from radar.receiver import Receiver
from radar.synthetic import body_clips, echo_tracks

TRAINING_VIEWS = 12
BODY_CLIPS = {"each_activity": 60, "each_fall": 40}
BODY_ROUNDS = 8
FALL_WEIGHT = 3.0
"""A fall is one event, while every other clip has several."""
_BODY_FALL_WEIGHT = 0.3
"""Real falls say what a fall is. The body is there mostly for what must raise no alarm."""
_BODY_OTHER_WEIGHT: dict[Mounting, float] = {"ceiling": 8.0, "wall": 1.5, "desk": 1.5}
"""More gives fewer false alarms and finds fewer falls. From the side the two overlap too much for 8."""
_FALL_SPAN_S = (-1.1, 0.9)
_UNCLEAR_WITHIN_S = 2.0


class Material(NamedTuple):
    scene: Scene
    origin: str
    recorded: bool
    subjects: list[str]  # for each clip
    view: Callable[[str], list[Track]]
    """The clips from the places that a name draws. Recordings have only one view."""


class Found(NamedTuple):
    """Events to learn from."""

    values: np.ndarray  # [event, feature], not yet quantized
    fall: np.ndarray
    weight: np.ndarray
    clip: np.ndarray  # -1 for the built-in body

    def without(self, clips: np.ndarray) -> "Found":
        """The same, less what was found in these clips."""
        kept = ~np.isin(self.clip, clips)
        return Found(*(column[kept] for column in self))


def open_material(data: str, options: Options, seed: int) -> Material:
    """Clips without a label are left out. A clip without a subject is a subject of its own."""
    files, recorded = radar_files(data, Path())
    if not recorded:
        return motion_material(read_clips(files), origin_of(files, recorded), options.scene(Scene()), seed)
    carrier_hz, entries = one_carrier(files, options.carrier, Scene().carrier_hz)
    entries = {path: entry for path, entry in entries.items() if entry.label}
    _check_labels([entry.label for entry in entries.values()])
    scene = options.recorded_scene(Scene(), carrier_hz)
    tracks = recorded_tracks(entries, carrier_hz)
    subjects = [entry.subject or path.name for path, entry in entries.items()]
    return Material(scene, origin_of(list(entries), recorded), True, subjects, lambda _: tracks)


def motion_material(clips: list[Clip], origin: str, scene: Scene, seed: int) -> Material:
    """What to train on, from the labelled ones among clips of movement."""
    labelled = [clip for clip in clips if clip.label]
    _check_labels([clip.label for clip in labelled])
    subjects = [clip.subject or clip.name for clip in labelled]
    return Material(scene, origin, False, subjects, lambda view: echo_tracks(labelled, scene, seed, view))


def _check_labels(labels: list[str | None]) -> None:
    if (falls := labels.count("fall")) == 0 or falls == len(labels):
        raise InputError(
            f"training needs both fall and no_fall clips in a labels.csv beside them; "
            f"it found {falls} and {len(labels) - falls}"
        )


def find_events(material: Material, feature_set: FeatureSet, seed: int) -> Found:
    """Motion is seen from many places, and joined by the built-in body, which lies down, runs and jumps."""
    scene = material.scene
    views = 1 if material.recorded else TRAINING_VIEWS
    found = [_events(material.view(f"training {n}"), scene, feature_set, seed + n) for n in range(views)]
    if not material.recorded:
        chance = np.random.default_rng(node_keys(seed, "training bodies", range(1)))
        for n in range(BODY_ROUNDS):
            bodies = body_clips(**BODY_CLIPS, chance=chance, held_s=HELD_STILL_S)
            events = _events(echo_tracks(bodies, scene, seed, f"body {n}"), scene, feature_set, seed + n)
            weight = np.where(events.fall, _BODY_FALL_WEIGHT, _BODY_OTHER_WEIGHT[scene.mounting])
            found.append(events._replace(weight=weight * events.weight, clip=np.full_like(events.clip, -1)))
    return Found(*map(np.concatenate, zip(*found, strict=True)))


def _events(tracks: list[Track], scene: Scene, feature_set: FeatureSet, seed: int) -> Found:
    """Only the event at the fall is a fall: getting up afterwards is not, and those between are left out."""
    bank = Bank(tracks, "")
    rows = np.arange(len(tracks))
    receiver = Receiver(node_keys(seed, "training", range(len(rows))), scene.carrier_hz, scene.noise)
    clip, _, anchor, summaries = receiver.events(bank.signal, Spans(rows, bank.first, bank.length))
    episodes = bank.episodes[clip]
    after_s = (episodes["start"] + anchor - episodes["event"]) / rate_for(scene.carrier_hz)
    after_s[episodes["label"] == 0] = np.inf
    fall = (_FALL_SPAN_S[0] < after_s) & (after_s < _FALL_SPAN_S[1])
    kept = fall | (np.abs(after_s) > _UNCLEAR_WITHIN_S)
    return Found(
        describe(summaries[kept], feature_set), fall[kept], np.where(fall[kept], FALL_WEIGHT, 1), clip[kept]
    )
