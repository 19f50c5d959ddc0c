"""Scoring radar designs on the subjects that each was not trained on."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nodes.core.chance import node_keys
from nodes.parts.converter import Readings
from nodes.parts.hardware import load_hardware
from nodes.scoring.events import EventScorer
from nodes.signals.bank import Bank
from nodes.training.evaluation import stream
from radar.design import Classifier, RadarDesign
from radar.material import Material

FOLDS = 5
TEST_VIEWS = 4
MISMATCH_RUNS = 100
TIMELY_S = 3.0


class Fold(NamedTuple):
    """The clips of some subjects, and the design that is scored on them."""

    clips: np.ndarray
    design: RadarDesign  # trained without these clips


class HeldOut(NamedTuple):
    """What the nodes read. A trial is one clip from one place; a reading's `row` is its trial."""

    parts: list[tuple[RadarDesign, Readings]]
    clip: np.ndarray  # for each trial
    episodes: np.ndarray  # for each trial, in its own samples

    def alarms(self, classifier: Classifier, chip: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The trial and the sample of each alarm, with nominal circuits or those of one chip's key."""
        raised = []
        for design, readings in self.parts:
            keys = None if chip is None else np.full(len(readings.row), chip)
            chosen = design.model_copy(update={"classifier": classifier})
            alarm = chosen.decide(readings.mode, readings.codes, keys) == EventScorer.alarm
            raised.append((readings.row[alarm], readings.sample[alarm]))
        trial, sample = map(np.concatenate, zip(*raised, strict=True))
        return trial, sample

    def right(self, classifier: Classifier, chip: np.ndarray | None = None) -> np.ndarray:
        """For each trial, whether it had an alarm just when it held a fall."""
        alarmed = np.isin(np.arange(len(self.clip)), self.alarms(classifier, chip)[0])
        return alarmed == self.episodes["label"]

    def figures(self, classifier: Classifier) -> dict[str, Any]:
        """The scores over all trials with nominal circuits. A delay runs from a fall to its first alarm."""
        rate_hz = self.parts[0][0].rate_hz
        fall = self.episodes["label"] == 1
        right = self.right(classifier)
        trial, sample = self.alarms(classifier)
        alarmed, first = np.unique(trial, return_index=True)
        delays = sample[first] - self.episodes["event"][alarmed]
        delays_s = delays[fall[alarmed]] / rate_hz
        timely = (delays_s >= 0) & (delays_s <= TIMELY_S)
        false_alarms = (~fall[trial]).sum()
        samples_without_falls = self.episodes["end"][~fall].sum()
        figures = {
            "accuracy": right.mean(),
            "majority_baseline": max(fall.mean(), 1 - fall.mean()),
            "sensitivity": right[fall].mean(),
            "specificity": right[~fall].mean(),
            "false_alarms_per_hour": false_alarms * 3600 * rate_hz / samples_without_falls,
            "sensitivity_within_3_s": timely.sum() / fall.sum(),
        }
        if len(delays_s):
            for name, percent in (("p50", 50), ("p95", 95), ("max", 100)):
                figures[f"delay_{name}_s"] = np.percentile(delays_s, percent)
        return {name: round(float(value), 4) for name, value in figures.items()}


def deal_folds(subjects: Sequence[str]) -> list[np.ndarray]:
    """The clips of each fold. Each subject, the largest first, goes whole to the smallest fold."""
    counts = Counter(subjects)
    folds: list[list[int]] = [[] for _ in range(min(FOLDS, len(counts)))]
    for subject, _ in counts.most_common():
        min(folds, key=len).extend(clip for clip, name in enumerate(subjects) if name == subject)
    if len(folds) < 2:
        return []
    return [np.sort(fold) for fold in folds]


def held_out(material: Material, folds: list[Fold], seed: int) -> HeldOut:
    """Stream each fold's clips through its design, from places that training did not use."""
    hardware = load_hardware()
    parts = []
    episodes = []
    clips: list[int] = []
    views = 1 if material.recorded else TEST_VIEWS
    for view in range(views):
        tracks = material.view(f"test {view}")
        for fold in folds:
            design = fold.design.placed(material.scene)
            chosen = [tracks[clip] for clip in fold.clips]
            readings = stream(design, Bank(chosen, material.origin), hardware, seed + view).readings
            parts.append((design, readings._replace(row=readings.row + len(clips))))
            clips += fold.clips.tolist()
            episodes += [track.episodes for track in chosen if track.episodes is not None]
    return HeldOut(parts, np.array(clips), np.concatenate(episodes))


def mismatch_spread(streamed: HeldOut, seed: int) -> dict[str, dict[str, float]]:
    """Each circuit's accuracy over MISMATCH_RUNS chips, each of which decides every trial."""
    spread: dict[str, dict[str, float]] = {}
    circuits: tuple[Classifier, ...] = ("sca", "sda", "sta")
    chips = node_keys(seed, "chips", range(MISMATCH_RUNS))
    for circuit in circuits:
        runs = np.array([streamed.right(circuit, chip).mean() for chip in chips])
        figures = {"mean": runs.mean(), "sigma": runs.std(ddof=1), "worst": runs.min(), "best": runs.max()}
        spread[circuit] = {name: round(float(value), 4) for name, value in figures.items()}
    return spread
