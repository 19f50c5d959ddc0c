"""Every table of figures in docs/radar.md: python -m benchmarks.radar_figures DATA."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_args

import numpy as np

from benchmarks import markdown
from nodes.parts.design import Design
from nodes.parts.design_files import load_design
from nodes.parts.hardware import load_hardware
from nodes.parts.sensor import Source
from nodes.signals.bank import Bank
from nodes.training.evaluation import stream
from radar import banks as radar
from radar.design import Classifier
from radar.echo import Mounting, Scene
from radar.features import FeatureSet
from radar.folds import Fold, HeldOut, held_out, mismatch_spread
from radar.material import find_events, motion_material
from radar.motion.clip import Clip
from radar.motion.files import read_clips
from radar.synthetic import echo_tracks
from radar.train import fit_folds

SEED = 1
DESIGNS = ("radar", "radar-desk", "radar-paper")
PLACES = 20
FLEETS = range(1, 11)
"""The seeds of the built-in days."""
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
    markdown.head("Features", "Mounting", *SCORES, "Alerted within 3 s", "Delay p50, p95, max (s)")
    for features in get_args(FeatureSet)[::-1]:
        for mounting in get_args(Mounting)[::-1]:
            key, material = (features, mounting), motion_material(clips, "", Scene(mounting=mounting), SEED)
            folds[key] = fit_folds(material, find_events(material, features, SEED), features, SEED)
            streamed[key] = held_out(material, folds[key], SEED)
            figures = streamed[key].figures("tree")
            delays = ", ".join(f"{figures[f'delay_{name}_s']:.1f}" for name in ("p50", "p95", "max"))
            markdown.row(
                features, mounting, *_scores(figures), f"{figures['sensitivity_within_3_s']:.1%}", delays
            )
    print(f"\nMajority baseline: {figures['majority_baseline']:.1%}")
    _subjects(streamed["extended", "ceiling"], clips)
    _classifiers({"radar": streamed["extended", "ceiling"], "radar-paper": streamed["paper", "desk"]})
    markdown.head("Change", *SCORES)
    for change in CHANGES:
        moved = held_out(
            motion_material(clips, "", Scene(**change), SEED), folds["extended", "ceiling"], SEED
        )
        markdown.row(str(change), *_scores(moved.figures("tree")))
    _other_sources(data)


def _subjects(streamed: HeldOut, clips: list[Clip]) -> None:
    right, fall = streamed.right("tree"), streamed.episodes["label"] == 1
    looked_at = np.array([clip.subject in LOOKED_AT for clip in clips])[streamed.clip]
    markdown.head("Subjects", "Clips", "Accuracy", "Sensitivity", "Specificity", "Majority baseline")
    for name, among in (("Used to choose settings", looked_at), ("The others", ~looked_at)):
        shares = [right[among & which].mean() for which in (among, fall, ~fall)]
        shares.append(max(fall[among].mean(), 1 - fall[among].mean()))
        markdown.row(name, str(len(set(streamed.clip[among]))), *(f"{share:.1%}" for share in shares))


def _classifiers(designs: dict[str, HeldOut]) -> None:
    markdown.head("Design", "Classifier", *SCORES, "100 chips: mean ± σ", "Worst chip")
    for name, streamed in designs.items():
        spreads = mismatch_spread(streamed, SEED)
        for classifier in get_args(Classifier):
            chips = ["", ""]
            if spread := spreads.get(classifier):
                chips = [f"{spread['mean']:.1%} ± {spread['sigma'] * 100:.1f}", f"{spread['worst']:.1%}"]
            markdown.row(name, classifier, *_scores(streamed.figures(classifier)), *chips)


def _other_sources(data: Path) -> None:
    """The built-in designs, on what they were not trained on."""
    mocap, hardware = read_clips(radar.radar_files("motion-bvh", data)[0]), load_hardware()
    markdown.head("Design", "Source", "Events", "Falls found", "Other clips with an alarm", "False alarms/h")
    for name in DESIGNS:
        design: Any = load_design(name)
        days = (radar.open_source(design, Source("synthetic", data, radar.Options(), n), 10) for n in FLEETS)
        tracks = echo_tracks(mocap * PLACES, design.scene, SEED, "many places")
        sources: dict[str, Iterable[tuple[Design, Bank]]] = {
            "built-in days": days,
            "motion-bvh": radar.test_banks(design, Source("motion-bvh", data, radar.Options(), SEED)),
            f"motion-bvh, {PLACES} places": [(design, Bank(tracks, ""))],
        }
        if design.scene.mounting != "ceiling":
            for carrier in ("2.45GHz", "5.8GHz"):
                recorded = Source("radar-cw", data, radar.Options.model_validate({"carrier": carrier}), SEED)
                sources[f"radar-cw, {carrier}"] = radar.test_banks(design, recorded)
        for source, banks in sources.items():
            results = [stream(placed, bank, hardware, SEED) for placed, bank in banks]
            scores = sum((result.scores for result in results[1:]), results[0].scores)
            events = sum(len(result.decisions) for result in results)
            others, falls = (f"{row[1]} of {sum(row)}" if sum(row) else "" for row in scores.confusion)
            an_hour = scores.false_alarms * 3600 / scores.quiet_s
            markdown.row(name, source, str(events), falls, others, f"{an_hour:.1f}")


def _scores(figures: dict[str, float]) -> list[str]:
    shares = [f"{figures[name]:.1%}" for name in ("accuracy", "sensitivity", "specificity")]
    return [*shares, f"{figures['false_alarms_per_hour']:.0f}"]


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "data"))
