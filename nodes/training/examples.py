"""Training examples, taken by the live kernels on the emulated hardware.

A probe is a design with no classifier and no limit on extractors, so one pass can take every candidate.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from nodes.core.chance import node_keys
from nodes.core.errors import InputError
from nodes.parts.design import Design
from nodes.parts.extractors import Feature
from nodes.parts.hardware import Hardware
from nodes.parts.wavelets import Wavelet
from nodes.scoring.quality import quality
from nodes.scoring.scores import Scores
from nodes.scoring.ways import scoring_of
from nodes.signals.bank import Bank
from nodes.signals.player import Player
from nodes.signals.recording import Recording
from nodes.training.search import THREADS

Probe = TypeVar("Probe", bound=Design)

FOLDS = 4
LEAST_EXAMPLES = 8
HEADROOM = 1.3
"""An ADC's range, over the level that 99.9% of the examples stay within."""
_WIDE = 16.0
_WIDE_POWER = 4.0


class Examples(NamedTuple):
    """The readings that have a label."""

    codes: np.ndarray
    mode: np.ndarray
    label: np.ndarray  # an index into the design's `labels`
    track: np.ndarray


def sense(probe: Design, bank: Bank, hardware: Hardware, seed: int) -> Examples:
    """Play every track on a chip with noise and gain errors of its own."""
    keys = node_keys(seed, "train", range(len(bank.names)))

    def play(node: int) -> Examples:
        track = np.array([node])
        player = Player(bank, probe, track, np.zeros_like(track))
        converter = probe.converter(keys[node : node + 1], hardware)
        scorer = scoring_of(probe)(probe, player)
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
    headroom: float = HEADROOM,
) -> Probe:
    """The probe with these wavelets, each on an extractor of its own and with an ADC range that fits it.

    The range is the same on both sides of zero, since a lead or a sensor may be worn the other way round.
    """

    def placed(ranges: Sequence[tuple[float, float]]) -> tuple[Feature, ...]:
        return tuple(
            Feature.model_construct(**dict(wavelet), extractors=(index,), adc_range=adc_range)
            for index, (wavelet, adc_range) in enumerate(zip(wavelets, ranges, strict=True))
        )

    spans = [(0.0, _WIDE_POWER) if wavelet.shape == "power" else (-_WIDE, _WIDE) for wavelet in wavelets]
    wide = probe.model_copy(update={"features": placed(spans), "adc_bits": 16})
    examples = sense(wide, bank, hardware, seed)
    check_examples(probe, examples, bank)
    ranges = []
    for wavelet, (low, high), codes in zip(wavelets, spans, examples.codes.T, strict=True):
        top = headroom * np.quantile(np.abs(low + (codes + 0.5) * (high - low) / 2**16), 0.999)
        top = float(f"{top:.3g}")
        ranges.append((0.0 if wavelet.rectified else -top, top))
    return probe.model_copy(update={"features": placed(ranges)})


def check_examples(probe: Design, examples: Examples, bank: Bank) -> None:
    """Raises InputError if a class has too few to learn from."""
    counts = np.bincount(probe.right_classes[examples.label], minlength=len(probe.classes))
    if counts.min() < LEAST_EXAMPLES:
        found = ", ".join(f"{count} of {name}" for name, count in zip(probe.classes, counts, strict=True))
        raise InputError(
            f"training needs at least {LEAST_EXAMPLES} labelled {probe.scoring} of each class, "
            f"but {bank.origin} gave {found}; add recordings that hold the others"
        )


def folds_of(examples: Examples, targets: np.ndarray, recordings: Sequence[Recording]) -> np.ndarray:
    """Keep each subject in one fold, and spread the rarer classes. Too few subjects are cut up by time."""
    _, subject_of_track = np.unique([recording.subject for recording in recordings], return_inverse=True)
    subject = subject_of_track[examples.track]
    if _by_subject(examples.track, recordings):
        rare = np.bincount(subject, targets != np.bincount(targets).argmax())
        order = np.argsort(np.argsort(np.where(np.bincount(subject), -rare, 1), kind="stable"))
        # Dealt back and forth, as teams are picked.
        return np.where(order // FOLDS % 2, FOLDS - 1 - order % FOLDS, order % FOLDS)[subject]
    fold = np.empty(len(targets), dtype=np.int64)
    # A recording's altered copies have its name, so a stretch of it and their like fall into one fold.
    _, name_of_track = np.unique([recording.name for recording in recordings], return_inverse=True)
    name = name_of_track[examples.track]
    first, end = (np.searchsorted(examples.track, examples.track, side) for side in ("left", "right"))
    by_time = np.argsort(name + (np.arange(len(targets)) - first) / (end - first), kind="stable")
    for rows in (by_time[targets[by_time] == target] for target in np.unique(targets)):
        fold[rows] = np.arange(len(rows)) * FOLDS // len(rows)
    return fold


def _by_subject(tracks: np.ndarray, recordings: Sequence[Recording]) -> bool:
    return len({recordings[track].subject for track in np.unique(tracks)}) >= FOLDS


def fold_figures(
    probe: Design, examples: Examples, decisions: np.ndarray, recordings: Sequence[Recording]
) -> dict[str, Any]:
    """The quality of out-of-fold decisions on the recordings, which come before their altered copies."""
    real = examples.track < len(recordings)
    confusion = np.zeros((len(probe.labels), len(probe.classes)), dtype=np.int64)
    np.add.at(confusion, (examples.label[real], decisions[real]), 1)
    figures = quality(probe, Scores(confusion.tolist()))
    cut = "time, so the same people are in each"
    if _by_subject(examples.track[real], recordings):
        cut = "subject"
    return {
        "protocol": f"{FOLDS} folds of the training data by {cut}; the features were chosen on the same data",
        **{key: value for key, value in figures.items() if key not in ("detection", "confusion")},
    }
