"""The radar's signals: the built-in body, motion files, or recorded radar."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from nodes.core.chance import node_keys
from nodes.core.errors import InputError
from nodes.core.schema import Strict
from nodes.core.units import Hertz
from nodes.parts.design import Design
from nodes.parts.sensor import Source
from nodes.signals.bank import Bank, Track
from nodes.signals.files import find_files
from nodes.signals.remembered import remembered
from radar.design import Classifier, RadarDesign
from radar.echo import CARRIERS_HZ, NO_NOISE_DB, Mounting, Scene
from radar.motion.clip import HELD_STILL_S
from radar.motion.files import MOTION_SUFFIXES, read_clips
from radar.synthetic import body_clips, cued_fall, echo_tracks, joined, synthetic_days

_BODY = "computed echoes of a synthetic body"
_SCENE_ONLY = ("mounting", "range_m", "bearing_deg", "noise_db", "clutter_db")
_TEST_CLIPS = {"each_activity": 25, "each_fall": 20}
_CLIPS_A_TRACK = 20


class Options(Strict):
    """Whatever is left out is as the design was trained."""

    classifier: Classifier | None = Field(None, description="tree, or an analog circuit: sca, sda or sta.")
    carrier: Hertz | None = Field(None, ge=CARRIERS_HZ[0], le=CARRIERS_HZ[1], description="Such as 5.8GHz.")
    mounting: Mounting | None = Field(None, description="desk, wall or ceiling.")
    range_m: float | None = Field(None, ge=0, le=30, description="From the person, along the floor.")
    bearing_deg: float | None = Field(None, ge=-360, le=360, description="0 is in front of the person.")
    noise_db: float | None = Field(None, ge=NO_NOISE_DB, le=40, description="Against a person at 2.5 m.")
    clutter_db: float | None = Field(None, ge=NO_NOISE_DB, le=40, description="Against a person at 2.5 m.")

    def scene(self, usual: Scene) -> Scene:
        """The design's scene, with what these options change."""
        changes: dict[str, Any] = self.model_dump(include=set(_SCENE_ONLY), exclude_none=True)
        return usual.model_copy(update=changes | {"carrier_hz": self.carrier or usual.carrier_hz})

    def recorded_scene(self, usual: Scene, carrier_hz: float) -> Scene:
        """A recording brings its own noise, and its own place in the room."""
        if given := [key for key in _SCENE_ONLY if getattr(self, key) is not None]:
            raise InputError(
                f"{given[0]} shapes computed echoes and cannot change recorded radar; leave it out"
            )
        return usual.model_copy(update={"carrier_hz": carrier_hz, "noise_db": NO_NOISE_DB})


def open_source(design: Design, source: Source, nodes: int) -> tuple[Design, Bank]:
    """The echoes that a live group plays, and the design placed in their scene."""
    radar = _with_classifier(design, source.options)
    options = source.options
    if source.synthetic:
        scene = options.scene(radar.scene)
        origin = _BODY
        days = _synthetic_days(scene, source.seed, nodes)
    else:
        files, recorded = radar_files(source.name, source.base)
        if recorded:
            from radar.datasets import one_carrier, recorded_tracks

            carrier_hz, entries = one_carrier(files, options.carrier, radar.scene.carrier_hz)
            scene = options.recorded_scene(radar.scene, carrier_hz)
            files = list(entries)
            tracks = recorded_tracks(entries, carrier_hz)
        else:
            scene = options.scene(radar.scene)
            tracks = echo_tracks(read_clips(files), scene, source.seed)
        origin = origin_of(files, recorded)
        order = np.random.default_rng(node_keys(source.seed, "order", range(1))).permutation(len(tracks))
        shares = np.array_split(order, min(nodes, -(-len(tracks) // _CLIPS_A_TRACK)))
        days = [joined(f"day {day + 1}", [tracks[i] for i in share]) for day, share in enumerate(shares)]
    return radar.placed(scene), Bank(days, origin, {"fall": _cued_fall(scene)})


def test_banks(design: Design, source: Source) -> Iterator[tuple[Design, Bank]]:
    """The labelled clips that `evaluate` scores."""
    radar = _with_classifier(design, source.options)
    options = source.options
    files, recorded = ([], False) if source.synthetic else radar_files(source.name, source.base)
    if recorded:
        from radar.datasets import by_carrier, recorded_tracks

        groups = by_carrier(files, options.carrier, radar.scene.carrier_hz)
        origin = origin_of([path for entries in groups.values() for path in entries], recorded)
        for carrier_hz, entries in groups.items():
            scene = options.recorded_scene(radar.scene, carrier_hz)
            yield radar.placed(scene), Bank(recorded_tracks(entries, carrier_hz), origin)
        return
    if source.synthetic:
        chance = np.random.default_rng(node_keys(source.seed, "test bodies", range(1)))
        clips = body_clips(**_TEST_CLIPS, chance=chance, held_s=HELD_STILL_S)
        origin = _BODY
    else:
        clips = read_clips(files)
        origin = origin_of(files, recorded)
    scene = options.scene(radar.scene)
    yield radar.placed(scene), Bank(echo_tracks(clips, scene, source.seed), origin)


def radar_files(name: str, base: Path) -> tuple[list[Path], bool]:
    """The files of a source, and whether they are recorded radar and not motion."""
    files = find_files(name, base, (*MOTION_SUFFIXES, ".wav"))
    recorded = {path.suffix.lower() == ".wav" for path in files}
    if len(recorded) > 1:
        raise InputError(f"{name} holds both radar recordings and motion files; choose one kind, as in *.wav")
    return files, recorded.pop()


def origin_of(files: list[Path], recorded: bool) -> str:
    """A bank's `origin`, which counts the files but does not name them."""
    count = f"{len(files)} file{'s' * (len(files) > 1)}"
    if recorded:
        return f"recorded radar ({count})"
    return f"computed echoes of tracked movement ({count})"


def _synthetic_days(scene: Scene, seed: int, nodes: int) -> list[Track]:
    return remembered(lambda: synthetic_days(scene, seed, nodes), scene, seed, nodes)


def _cued_fall(scene: Scene) -> Track:
    return remembered(lambda: [cued_fall(scene)], scene)[0]


def _with_classifier(design: Design, options: Options) -> RadarDesign:
    if not isinstance(design, RadarDesign):
        raise InputError(f"{design.name} is a design for {design.kind}, not for a radar")
    return design.model_copy(update={"classifier": options.classifier or design.classifier})
