"""Every table of figures in docs/radar.md: python -m benchmarks.radar_figures DATA."""

import sys
from pathlib import Path
from typing import Any, get_args

import numpy as np

from emulator.designs import load_design
from emulator.profiles import load_hardware
from emulator.sensors import radar
from emulator.sensors.base import Source
from emulator.signals.bank import Bank
from emulator.signals.motion import Clip
from emulator.signals.motion_files import read_clips
from emulator.signals.radar_tracks import echo_tracks
from emulator.training.evaluation import stream
from emulator.training.radar import fit_folds
from emulator.training.radar_folds import Fold, HeldOut, held_out, mismatch_spread
from emulator.training.radar_material import find_events, motion_material
from radar.design import Classifier
from radar.echo import Mounting, Scene
from radar.features import FeatureSet

SEED = 1
DESIGNS = ("radar", "radar-desk", "radar-paper")
PLACES = 20
LOOKED_AT = {f"s{number:02}" for number in (29, 31, 34, 37, 43, 46, 2, 4, 6, 8, 10, 14, 16, 18, 21, 23, 26)}
"""The subjects on whom the features and settings were chosen."""
CHANGES: list[dict[str, Any]] = [
    *({"range_m": metres} for metres in (0, 1, 2, 3)),
    {"noise_db": -20},
    {"noise_db": -10},
    {"carrier_hz": 5.8e9},
    {"mounting": "wall"},
]
SCORES = ("Accuracy", "Sensitivity", "Specificity", "False alarms/h")


def main(data: Path) -> None:
    clips = read_clips(radar.radar_files("motion", data)[0])
    folds: dict[tuple[FeatureSet, Mounting], list[Fold]] = {}
    streamed = {}
    _head("Features", "Mounting", *SCORES, "Alerted within 3 s", "Delay p50, p95, max (s)")
    for features in get_args(FeatureSet)[::-1]:
        for mounting in get_args(Mounting)[::-1]:
            key, material = (features, mounting), motion_material(clips, "", Scene(mounting=mounting), SEED)
            folds[key] = fit_folds(material, find_events(material, features, SEED), features, SEED)
            streamed[key] = held_out(material, folds[key], SEED)
            figures = streamed[key].figures("tree")
            delays = ", ".join(f"{figures[f'delay_{name}_s']:.1f}" for name in ("p50", "p95", "max"))
            _row(features, mounting, *_scores(figures), f"{figures['sensitivity_within_3_s']:.1%}", delays)
    print(f"\nMajority baseline: {figures['majority_baseline']:.1%}")
    _subjects(streamed["extended", "ceiling"], clips)
    _classifiers({"radar": streamed["extended", "ceiling"], "radar-paper": streamed["paper", "desk"]})
    _head("Change", *SCORES)
    for change in CHANGES:
        moved = held_out(
            motion_material(clips, "", Scene(**change), SEED), folds["extended", "ceiling"], SEED
        )
        _row(str(change), *_scores(moved.figures("tree")))
    _other_sources(data)


def _subjects(streamed: HeldOut, clips: list[Clip]) -> None:
    right, fall = streamed.right("tree"), streamed.episodes["label"] == 1
    looked_at = np.array([clip.subject in LOOKED_AT for clip in clips])[streamed.clip]
    _head("Subjects", "Clips", "Accuracy", "Sensitivity")
    for name, among in (("Used to choose settings", looked_at), ("The others", ~looked_at)):
        count = len(set(streamed.clip[among]))
        _row(name, str(count), f"{right[among].mean():.1%}", f"{right[among & fall].mean():.1%}")


def _classifiers(designs: dict[str, HeldOut]) -> None:
    _head("Design", "Classifier", *SCORES, "100 chips: mean ± σ", "Worst chip")
    for name, streamed in designs.items():
        spreads = mismatch_spread(streamed, SEED)
        for classifier in get_args(Classifier):
            chips = ["", ""]
            if spread := spreads.get(classifier):
                chips = [f"{spread['mean']:.1%} ± {spread['sigma'] * 100:.1f}", f"{spread['worst']:.1%}"]
            _row(name, classifier, *_scores(streamed.figures(classifier)), *chips)


def _other_sources(data: Path) -> None:
    """The built-in designs, on what they were not trained on."""
    mocap, hardware = read_clips(radar.radar_files("motion-bvh", data)[0]), load_hardware()
    _head("Design", "Source", "Falls found", "Other clips with an alarm", "False alarms", "In seconds")
    for name in DESIGNS:
        design: Any = load_design(name)
        sources = {
            source: list(radar.test_banks(design, Source(source, data, radar.Options(), SEED)))
            for source in ("synthetic", "motion-bvh", "radar-cw")
        }
        if design.scene.mounting == "ceiling":
            del sources["radar-cw"]
        tracks = echo_tracks(mocap * PLACES, design.scene, SEED, "many places")
        sources[f"motion-bvh, {PLACES} places"] = [(design, Bank(tracks, ""))]
        for source, banks in sources.items():
            for placed, bank in banks:
                scores = stream(placed, bank, hardware, SEED).scores
                others, falls = (f"{row[1]} of {sum(row)}" for row in scores.confusion)
                where = f"{source}, {placed.scene.carrier_hz / 1e9:g} GHz"
                _row(name, where, falls, others, str(scores.false_alarms), f"{scores.quiet_s:.0f}")


def _scores(figures: dict[str, float]) -> list[str]:
    shares = [f"{figures[name]:.1%}" for name in ("accuracy", "sensitivity", "specificity")]
    return [*shares, f"{figures['false_alarms_per_hour']:.0f}"]


def _head(*titles: str) -> None:
    print()
    _row(*titles)
    print("|---" * len(titles) + "|")


def _row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "data"))
