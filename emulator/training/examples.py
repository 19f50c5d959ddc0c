"""Training examples, taken by the live kernels on the emulated hardware.

A probe is a design with no classifier and no limit on extractors, so one pass can take every candidate.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from aggregator.quality import quality
from aggregator.scoring import Scorer, Scores
from emulator.signals.bank import Bank
from emulator.signals.player import Player
from emulator.training.search import THREADS
from nodes.chance import node_keys
from nodes.design import Design
from nodes.errors import InputError
from nodes.extractors import Feature
from nodes.hardware import Hardware
from nodes.wavelets import Wavelet

Probe = TypeVar("Probe", bound=Design)

FOLDS = 4
LEAST_EXAMPLES = 8
_WIDE = 16.0


class Examples(NamedTuple):
    """The readings that have a label."""

    codes: np.ndarray
    mode: np.ndarray
    label: np.ndarray  # an index into the design's `labels`
    track: np.ndarray


def sense(probe: Design, bank: Bank, hardware: Hardware, seed: int, chips: int = 1) -> Examples:
    """Play every track on so many chips, each with noise and gain errors of its own."""
    tracks = len(bank.names)
    keys = node_keys(seed, "train", range(tracks * chips))

    def play(node: int) -> Examples:
        track = np.array([node % tracks])
        player = Player(bank, probe, track, np.zeros_like(track))
        converter, scorer = probe.converter(keys[node : node + 1], hardware), Scorer(probe, player)
        readings = converter.feed(bank.signal, player.advance(bank.length[track]))
        label = scorer.add(readings, None).label
        known = label >= 0
        return Examples(readings.codes[known], readings.mode[known], label[known], track.repeat(known.sum()))

    with ThreadPoolExecutor(THREADS) as pool:
        return Examples(*map(np.concatenate, zip(*pool.map(play, range(len(keys))), strict=True)))


def calibrated(
    probe: Probe,
    wavelets: Sequence[Wavelet],
    bank: Bank,
    hardware: Hardware,
    seed: int,
    headroom: float = 1.3,
) -> Probe:
    """The probe with these wavelets, each on an extractor of its own and with an ADC range that fits it.

    The range is the same on both sides of zero, since a lead or a sensor may be worn the other way round.
    """

    def placed(ranges: Sequence[tuple[float, float]]) -> tuple[Feature, ...]:
        return tuple(
            Feature.model_construct(**dict(wavelet), extractors=(index,), adc_range=adc_range)
            for index, (wavelet, adc_range) in enumerate(zip(wavelets, ranges, strict=True))
        )

    wide = probe.model_copy(update={"features": placed([(-_WIDE, _WIDE)] * len(wavelets)), "adc_bits": 16})
    examples = sense(wide, bank, hardware, seed)
    check_examples(probe, examples, bank)
    ranges = []
    for wavelet, codes in zip(wavelets, examples.codes.T, strict=True):
        top = headroom * _WIDE * np.quantile(np.abs((codes + 0.5) / 2**15 - 1), 0.999)
        top = float(f"{top:.3g}")
        ranges.append((0.0 if wavelet.shape == "envelope" else -top, top))
    return probe.model_copy(update={"features": placed(ranges)})


def check_examples(probe: Design, examples: Examples, bank: Bank) -> None:
    counts = np.bincount(probe.right_classes[examples.label], minlength=len(probe.classes))
    if counts.min() < LEAST_EXAMPLES:
        found = ", ".join(f"{count} of {name}" for name, count in zip(probe.classes, counts, strict=True))
        raise InputError(
            f"training needs at least {LEAST_EXAMPLES} labelled {probe.scoring} of each class, "
            f"but {bank.origin} gave {found}; add recordings that hold the others"
        )


def folds_of(examples: Examples, targets: np.ndarray, subjects: Sequence[str]) -> np.ndarray:
    """Keep each subject in one fold, and spread the rarer classes. Too few subjects are cut up by time."""
    subject = np.unique(subjects, return_inverse=True)[1][examples.track]
    if by_subject(examples, subjects):
        rare = np.bincount(subject, targets != np.bincount(targets).argmax())
        order = np.argsort(np.argsort(np.where(np.bincount(subject), -rare, 1), kind="stable"))
        # Dealt back and forth, as teams are picked.
        return np.where(order // FOLDS % 2, FOLDS - 1 - order % FOLDS, order % FOLDS)[subject]
    fold = np.empty(len(targets), dtype=np.int64)
    for rows in (np.flatnonzero(targets == target) for target in np.unique(targets)):
        fold[rows] = np.arange(len(rows)) * FOLDS // len(rows)
    return fold


def by_subject(examples: Examples, subjects: Sequence[str]) -> bool:
    return len({subjects[track] for track in np.unique(examples.track)}) >= FOLDS


def fold_figures(
    probe: Design, examples: Examples, decisions: np.ndarray, subjects: Sequence[str]
) -> dict[str, Any]:
    """The quality of out-of-fold decisions, for a design's `measured`."""
    confusion = np.zeros((len(probe.labels), len(probe.classes)), dtype=np.int64)
    np.add.at(confusion, (examples.label, decisions), 1)
    figures = quality(probe, Scores(confusion.tolist()))
    cut = "subject" if by_subject(examples, subjects) else "time, so the same people are in each"
    return {
        "protocol": f"{FOLDS} folds of the training data by {cut}; the features were chosen on the same data",
        **{key: value for key, value in figures.items() if key not in ("detection", "confusion")},
    }
