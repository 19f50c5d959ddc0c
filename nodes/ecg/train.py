"""Designing an ECG node from recordings with labelled beats."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from nodes.ecg import annotated, mitdb
from nodes.ecg.banks import SYNTHETIC, bank_of
from nodes.ecg.converter import window_j
from nodes.ecg.datasets import RATE_HZ, find_ecgs, is_mitdb, read_ecgs
from nodes.ecg.design import EcgDesign, needs
from nodes.ecg.synthetic import synthetic_ecgs
from nodes.ecg.variation import varied_ecgs
from nodes.parts.extractors import Feature, assign, papers_j
from nodes.parts.hardware import Hardware
from nodes.parts.sensor import Source
from nodes.parts.wavelets import DICTIONARIES, Wavelet
from nodes.scoring.quality import matthews
from nodes.signals.bank import Bank
from nodes.signals.recording import BEAT_CLASSES, Recording
from nodes.training.examples import Examples, calibrated, fold_figures, folds_of, sense
from nodes.training.fitting import Schedule, fit_network, out_of_fold, scaled
from nodes.training.procedure import Material, Trainer
from nodes.training.recipe import Progress, Recipe, Trained, describe, make_recipe, search_figures
from nodes.training.search import Cost, Problem, search

# Gain control raises the odd beats of a wearer with small ones above any that the ranges were set on.
HEADROOM = 2.0
_READING_BITS = 64
_HIDDEN = 10
_SEARCH_STEPS = 600
_FINAL_STEPS = 3000
_ODDS = (1.0, 0.75, 1.33, 0.5, 2.0)
_BANDS_HZ = ((None, None), (1.0, None), (1.0, 10.0), (5.0, 15.0), (10.0, None), (30.0, None))
_EDGES = (0, 8, 16, 24, 32, 48, 64)
_SYNTHETIC_WEARERS = 8
# The papers' own choices: with our method, and with theirs.
_DEFAULTS = {"max_features": 6, "max_extractors": 3}
_PAPER_DEFAULTS = {"max_features": 8, "max_extractors": 3, "search": "optimized"}


def recipe_for(name: str, paper: bool = False, **options: Any) -> Recipe:
    """An option that is left out, or None, takes its default for an ECG node."""
    return make_recipe(Recipe, name, paper, _PAPER_DEFAULTS if paper else _DEFAULTS, options)


def read_material(source: Source) -> Material:
    """DS1 of MIT-BIH, or all of any other source."""
    if source.synthetic:
        return Material(synthetic_ecgs(_SYNTHETIC_WEARERS, source.seed, RATE_HZ), SYNTHETIC, False, "")
    recordings = read_ecgs(source.name, source.base, source.options, RATE_HZ, "train")
    if is_mitdb(find_ecgs(source.name, source.base)):
        return Material(recordings, "MIT-BIH DS1", True, mitdb.DATA_SET.terms)
    return Material(recordings, source.name, False, "")


def train_ecg(
    recordings: Sequence[Recording], origin: str, recipe: Recipe, hardware: Hardware, report: Progress
) -> Trained:
    """Search for features, fit the network, and set its odds for an alarm on the folds."""
    probe = probe_for(recordings, origin, recipe, hardware, report)
    every = list(recordings)
    if not recipe.paper:
        every += varied_ecgs(recordings, recipe.seed)
    bank = bank_of(probe, every, origin)
    problem = problem_of(probe, sense(probe, bank, hardware, recipe.seed), bank, every, recipe, hardware)
    limits = recipe.limits(np.inf if recipe.paper else _READING_BITS)
    found = search(problem, recipe.search, limits, lambda step: report(describe(step)))
    report("Fitting the classifier")
    chosen = narrowed(probe, found.best.chosen)
    # The annotated trigger's marks follow the design's last wavelet.
    if not chosen.causal:
        bank = bank_of(chosen, every, origin)
    schedule = problem.schedule._replace(steps=_FINAL_STEPS)

    def validate(design: EcgDesign) -> tuple[Examples, np.ndarray, np.ndarray]:
        examples = sense(design, bank, hardware, recipe.seed)
        targets = design.right_classes[examples.label]
        fold = folds_of(examples, targets, every)
        return examples, targets, out_of_fold(scaled(examples.codes)[None], targets, 2, fold, schedule)[0]

    def accuracy_at(bits: int) -> float:
        _, targets, chances = validate(chosen.model_copy(update={"adc_bits": bits}))
        return float((chances.argmax(axis=1) == targets).mean())

    examples, targets, chances = validate(chosen)
    odds, decisions = _best_odds(chances, targets)
    measured = {
        "folds": fold_figures(chosen, examples, decisions, recordings),
        "front": search_figures(found),
    }
    network = fit_network(examples.codes, targets, 2, schedule, odds)
    return Trained(
        EcgDesign(**{**dict(chosen), "network": network, "measured": measured}), found, accuracy_at
    )


def probe_for(
    recordings: Sequence[Recording], origin: str, recipe: Recipe, hardware: Hardware, report: Progress
) -> EcgDesign:
    """A probe with every candidate."""
    wavelets = _candidates(recipe)
    report(f"Taking {len(wavelets):,} candidate features from {len(recordings)} recordings")
    probe = EcgDesign.model_construct(  # type: ignore[call-arg]
        name=recipe.name,
        rate_hz=RATE_HZ,
        classes=("normal", "abnormal"),
        labels={label: "normal" if label == "N" else "abnormal" for label in BEAT_CLASSES},
        trigger="annotated" if recipe.paper else "causal",
        adc_bits=recipe.bits,
        baseline=False,
        features=tuple(wavelets),  # type: ignore[arg-type]
    )
    bank = bank_of(probe, recordings, origin)
    if recipe.paper:
        return calibrated(probe, wavelets, bank, hardware, recipe.seed)
    probe = calibrated(probe, wavelets, bank, hardware, recipe.seed, HEADROOM)
    return probe.model_copy(update={"baseline": True})


def problem_of(
    probe: EcgDesign,
    examples: Examples,
    bank: Bank,
    recordings: Sequence[Recording],
    recipe: Recipe,
    hardware: Hardware,
) -> Problem:
    """What the search needs. A set's power is that at the recordings' mean heart rate."""
    beats_hz = len(examples.label) / (bank.length[bank.labelled].sum() / RATE_HZ)
    always_uw = hardware.classifier_nj * 1e-3 * beats_hz
    if recipe.account == "full":
        always_uw += hardware.amplifier_uw + hardware.trigger_uw + hardware.lead_monitor_uw
        always_uw += hardware.baseline_nj * 1e-3 * beats_hz * probe.baseline
    energy_j = papers_j if recipe.account == "papers" else window_j
    each_uw = [
        sum(energy_j([feature], hardware, RATE_HZ).values()) * 1e6 * beats_hz for feature in probe.features
    ]
    masks = needs(probe.features)
    bits = probe.modes[0]

    cues = tuple(range(len(masks), len(bits)))

    def cost(chosen: Sequence[int]) -> Cost:
        extractors = len({given for (given,) in assign([masks[index] for index in chosen])})
        power_uw = always_uw + sum(each_uw[index] for index in chosen)
        return Cost(len(chosen), extractors, power_uw, sum(bits[index] for index in (*chosen, *cues)))

    targets = probe.right_classes[examples.label]
    decay = 1e-4 if recipe.paper else 5e-4
    schedule = Schedule(_HIDDEN, _SEARCH_STEPS, decay=decay, seed=recipe.seed)
    return Problem(examples.codes, targets, 2, folds_of(examples, targets, recordings), cost, schedule, cues)


def narrowed(probe: EcgDesign, chosen: Sequence[int]) -> EcgDesign:
    """The probe with only these candidates, which now share extractors."""
    kept = sorted((probe.features[index] for index in chosen), key=lambda feature: feature.start)
    features = tuple(
        Feature(**{**dict(feature), "extractors": given})
        for feature, given in zip(kept, assign(needs(kept)), strict=True)
    )
    return probe.model_copy(update={"features": features})


def _best_odds(chances: np.ndarray, targets: np.ndarray) -> tuple[float, np.ndarray]:
    """The odds for an alarm that give the best out-of-fold MCC, and the decisions at them."""

    def mcc(odds: float) -> float:
        confusion = np.bincount(2 * targets + _alarms(chances, odds), minlength=4).reshape(2, 2)
        return matthews(confusion) or 0

    best = max(_ODDS, key=mcc)
    return best, _alarms(chances, best)


def _alarms(chances: np.ndarray, odds: float) -> np.ndarray:
    return (chances[:, 1] > odds * chances[:, 0]).astype(int)


def _candidates(recipe: Recipe) -> list[Wavelet]:
    dictionary = DICTIONARIES[recipe.wavelets]
    if recipe.paper:
        return dictionary("ecg", annotated.WINDOW, 1)
    spans = [
        {"channel": "ecg", "start": start, "support": end - start} for start, end in combinations(_EDGES, 2)
    ]
    return [
        *dictionary("ecg", _EDGES[-1], 4 if recipe.wavelets == "haar" else 2),
        *(Wavelet.model_validate({"shape": "direct", **span}) for span in spans),
        *(
            Wavelet.model_validate({"shape": "envelope", "high_pass_hz": above, "low_pass_hz": below, **span})
            for above, below in _BANDS_HZ
            for span in spans
        ),
    ]


def _about(design: EcgDesign, recipe: Recipe, material: Material) -> list[str]:
    notes = ["Tells normal beats from abnormal ones"]
    if not design.causal:
        notes.append("Not causal: the labels tell it where each beat is")
    return notes


TRAINER = Trainer(
    kind="ecg",
    recipe_for=recipe_for,
    read_material=read_material,
    where_labels_go="beside each recording, put NAME.atr, or NAME.beats.csv with the columns time_s,label",
    fit=train_ecg,
    about=_about,
)
