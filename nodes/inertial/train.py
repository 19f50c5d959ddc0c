"""Designing an inertial node from recordings with labelled activities."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from nodes.core.errors import InputError
from nodes.core.schema import suggestion
from nodes.inertial import hapt
from nodes.inertial.banks import SYNTHETIC, bank_of
from nodes.inertial.datasets import data_set_of, has_gyroscope, read_inertials
from nodes.inertial.design import InertialDesign, Rest, network_inputs
from nodes.inertial.har import RATE_HZ
from nodes.inertial.kernel import HOP, RESTING, WINDOW
from nodes.inertial.schedule import CHANNELS, extractor_w, needs
from nodes.inertial.synthetic import synthetic_inertials
from nodes.inertial.variation import varied_inertials
from nodes.parts.design import MOST_CLASSES, Name
from nodes.parts.extractors import Feature, assign, papers_j
from nodes.parts.hardware import Hardware
from nodes.parts.sensor import Source
from nodes.parts.wavelets import DICTIONARIES, Wavelet
from nodes.signals.recording import ACTIVITIES, Recording
from nodes.training.examples import Examples, calibrated, fold_figures, folds_of, sense
from nodes.training.fitting import Schedule, fit_network, out_of_fold, scaled
from nodes.training.procedure import Material, Trainer
from nodes.training.recipe import Progress, Recipe, Trained, describe, make_recipe, search_figures
from nodes.training.search import Cost, Found, Problem, assess, front_of, search

_HIDDEN = 20
_SEARCH_STEPS = 500
_FINAL_STEPS = 4000
_CORNERS_HZ = (0.2, 0.5, 1.5, 4.0, 10.0)
# Set on HAPT's training subjects: no window of walking stays below it.
_STILL_BELOW_G = 0.06
_MONITORED = "acc_x"
# On their folds, measuring less often costs accuracy, and more often saves under a quarter of the energy.
_POSTURE_EVERY = 3
_POSTURE_SHARE_OF_POWER = 0.65
_LEAST_WINDOWS_IN_A_MODE = 40
_SYNTHETIC_WEARERS = 8
# The papers' own choices: with our method, and with theirs. 50.4 µW is their node's power.
_DEFAULTS = {"max_features": 16, "max_extractors": 8, "max_power": 50.4}
_PAPER_DEFAULTS = {"max_features": 16, "max_extractors": 8, "search": "adapted"}


class InertialRecipe(Recipe):
    """With the options that only `train inertial` has."""

    accelerometer_only: bool = False
    one_against_all: Name | None = None


def recipe_for(name: str, paper: bool = False, **options: Any) -> InertialRecipe:
    """An option that is left out, or None, takes its default for an inertial node."""
    return make_recipe(InertialRecipe, name, paper, _PAPER_DEFAULTS if paper else _DEFAULTS, options)


def read_material(source: Source) -> Material:
    """The training subjects of HAPT or UCI-HAR, or all of any other source."""
    if source.synthetic:
        wearers = synthetic_inertials(_SYNTHETIC_WEARERS, source.seed, RATE_HZ)
        # The synthetic wearer is fitted to HAPT, so HAPT's terms go with it too.
        return Material(wearers, SYNTHETIC, False, f"Fitted to: {hapt.DATA_SET.terms}")
    recordings = read_inertials(source.name, source.base, source.options, RATE_HZ, "train")
    formats = {recording.provenance.format.lower() for recording in recordings if recording.provenance}
    terms = hapt.DATA_SET.terms if "hapt" in formats else ""
    if known := data_set_of(source.name, source.base):
        return Material(recordings, f"the training subjects of {known}", True, terms)
    return Material(recordings, source.name, False, terms)


def train_inertial(
    recordings: Sequence[Recording], origin: str, recipe: InertialRecipe, hardware: Hardware, report: Progress
) -> Trained:
    """Search for the posture's features and then the others, and fit a network for each mode."""
    probe = probe_for(recordings, origin, recipe, hardware, report)
    every = list(recordings)
    if not recipe.paper:
        every += varied_inertials(recordings, recipe.seed)
    bank = bank_of(probe, every, origin)
    examples = sense(probe, bank, hardware, recipe.seed)
    problem = problem_of(probe, examples, every, recipe, hardware)
    posture, found = _choose(problem, examples.mode == RESTING, recipe, report)
    report("Fitting the classifiers")
    chosen = narrowed(probe, found.best.chosen, posture)
    schedule = problem.schedule._replace(steps=_FINAL_STEPS)
    classes = len(probe.classes)

    def lessons(bits: int) -> tuple[Examples, list[tuple[np.ndarray, Problem]]]:
        """The windows with the context detector on, and for each mode, its share of them and what it learns from."""
        design = chosen.model_copy(update={"adc_bits": bits})
        live = sense(design, bank, hardware, recipe.seed)
        whole = problem_of(design, live, every, recipe, hardware)
        resting = live.mode == RESTING
        if not posture:
            return live, [(~resting, whole)]
        # The full classifier must also work with the detector off, so it sees still windows too.
        always = sense(design.model_copy(update={"context": False}), bank, hardware, recipe.seed)
        inputs = np.where(resting[:, None], network_inputs(design.features, always.codes), whole.inputs)
        full = replace(whole, inputs=inputs).on(np.argsort(resting, kind="stable"))
        return live, [
            (~resting, full),
            (resting, replace(whole, inputs=whole.inputs[:, :posture]).on(resting)),
        ]

    def validate(live: Examples, modes: list[tuple[np.ndarray, Problem]]) -> np.ndarray:
        decisions = np.zeros(len(live.label), dtype=np.int64)
        for rows, mode in modes:
            chances = out_of_fold(scaled(mode.inputs)[None], mode.targets, classes, mode.fold, schedule)[0]
            decisions[rows] = chances[: rows.sum()].argmax(axis=1)
        return decisions

    def accuracy_at(bits: int) -> float:
        live, modes = lessons(bits)
        return float((validate(live, modes) == probe.right_classes[live.label]).mean())

    live, modes = lessons(recipe.bits)
    measured = {
        "folds": fold_figures(chosen, live, validate(live, modes), recordings),
        "front": search_figures(found),
    }
    networks = [fit_network(mode.inputs, mode.targets, classes, schedule) for _, mode in modes]
    rest = None
    if chosen.rest:
        rest = Rest(**{**dict(chosen.rest), "network": networks[1]})
    design = InertialDesign(**{**dict(chosen), "network": networks[0], "rest": rest, "measured": measured})
    return Trained(design, found, accuracy_at)


def _choose(
    problem: Problem, resting: np.ndarray, recipe: InertialRecipe, report: Progress
) -> tuple[int, Found]:
    """Choose the posture's features on the still windows, then add those that the others need.

    Gives the number of the posture's, which is 0 where the data or the limits leave no use for a rest mode.
    """
    limits = recipe.limits()
    share = Cost(
        limits.features // 2, limits.extractors * 3 // 8, limits.power_uw * _POSTURE_SHARE_OF_POWER, np.inf
    )
    modes = [problem.on(resting), problem.on(~resting)]
    enough = all(len(mode.targets) >= _LEAST_WINDOWS_IN_A_MODE and np.ptp(mode.fold) for mode in modes)
    if not enough or not any(problem.cost([index]).within(share) for index in range(problem.inputs.shape[1])):
        return 0, search(problem, recipe.search, limits, lambda step: report(describe(step)))
    still = search(modes[0], recipe.search, share, lambda step: report(f"At rest {describe(step)}"))
    posture = still.best.chosen
    after = replace(modes[1], given=posture, cost=lambda chosen: problem.cost((*posture, *chosen)))
    moving = search(after, recipe.search, limits, lambda step: report(f"Moving  {describe(step)}"))
    chosen = posture + moving.best.chosen
    path = assess(problem, [chosen[:count] for count in range(1, len(chosen) + 1)])
    others = [*(step.chosen for step in still.front), *(posture + step.chosen for step in moving.front)]
    return len(posture), Found(path[-1], path, front_of([*path, *assess(problem, others)]))


def probe_for(
    recordings: Sequence[Recording], origin: str, recipe: InertialRecipe, hardware: Hardware, report: Progress
) -> InertialDesign:
    """A probe with every candidate."""
    gyroscope = not recipe.accelerometer_only and all(map(has_gyroscope, recordings))
    channels = CHANNELS if gyroscope else CHANNELS[:3]
    wavelets = _candidates(channels, recipe)
    labels = _labels(recordings, origin, recipe.one_against_all)
    report(
        f"Taking {len(wavelets):,} candidate features of {', '.join(channels)} from {len(recordings)} recordings"
    )
    probe = InertialDesign.model_construct(  # type: ignore[call-arg]
        name=recipe.name,
        rate_hz=RATE_HZ,
        classes=("other", recipe.one_against_all) if recipe.one_against_all else tuple(labels),
        labels=labels,
        adc_bits=recipe.bits,
        context=False,
        features=tuple(wavelets),  # type: ignore[arg-type]
    )
    bank = bank_of(probe, recordings, origin)
    probe = calibrated(probe, wavelets, bank, hardware, recipe.seed)
    return _resting(probe, 0 if recipe.paper else len(wavelets))


def problem_of(
    probe: InertialDesign,
    examples: Examples,
    recordings: Sequence[Recording],
    recipe: InertialRecipe,
    hardware: Hardware,
) -> Problem:
    """A set's power is that of a wearer who never rests."""
    features = probe.features
    windows_hz = RATE_HZ / HOP
    always_uw = hardware.classifier_nj * 1e-3 * windows_hz
    amplifier_uw = 0.0
    if recipe.account == "papers":
        window_s = WINDOW / RATE_HZ
        each_w = [sum(papers_j([feature], hardware, RATE_HZ).values()) / window_s for feature in features]
    else:
        each_w = [sum(extractor_w(feature, hardware, RATE_HZ).values()) for feature in features]
        if not recipe.paper:
            always_uw += hardware.motion_monitor_uw
        amplifier_uw = hardware.amplifier_uw
    masks = needs(features)
    signals = [feature.signals for feature in features]
    monitored = set() if recipe.paper else {_MONITORED}

    def cost(chosen: Sequence[int]) -> Cost:
        extractors = len({each for given in assign([masks[index] for index in chosen]) for each in given})
        amplifiers = len(monitored.union(*(signals[index] for index in chosen)))
        power_uw = always_uw + amplifiers * amplifier_uw + 1e6 * sum(each_w[index] for index in chosen)
        return Cost(len(chosen), extractors, power_uw, len(chosen) * probe.adc_bits)

    targets = probe.right_classes[examples.label]
    return Problem(
        network_inputs(features, examples.codes),
        targets,
        len(probe.classes),
        folds_of(examples, targets, recordings),
        cost,
        Schedule(_HIDDEN, _SEARCH_STEPS, decay=1.5e-3, seed=recipe.seed),
    )


def narrowed(probe: InertialDesign, chosen: Sequence[int], posture: int = 0) -> InertialDesign:
    """The probe with only these candidates, which now share extractors."""
    kept = [probe.features[index] for index in chosen]
    features = tuple(
        Feature(**{**dict(feature), "extractors": given})
        for feature, given in zip(kept, assign(needs(kept)), strict=True)
    )
    return _resting(probe.model_copy(update={"features": features}), posture)


def _resting(probe: InertialDesign, posture: int) -> InertialDesign:
    """The probe with a rest mode of its first so many features, or with none."""
    settings = {
        "monitor": _MONITORED,
        "still_below_g": _STILL_BELOW_G,
        "every": _POSTURE_EVERY,
        "features": posture,
    }
    rest = Rest.model_construct(**settings) if posture else None  # type: ignore[arg-type]
    return probe.model_copy(update={"context": bool(posture), "rest": rest})


def _labels(recordings: Sequence[Recording], origin: str, against: str | None) -> dict[str, str]:
    """The class of each activity that lasts a whole window somewhere."""
    found = {
        label
        for recording in recordings
        for start, end, label in recording.activities or ()
        if end - start >= WINDOW
    }
    names = [*(name for name in ACTIVITIES if name in found), *sorted(found - set(ACTIVITIES))]
    if not 2 <= len(names) <= MOST_CLASSES:
        has = f"1: {names[0]}" if len(names) == 1 else len(names)
        raise InputError(
            f"training needs 2 to {MOST_CLASSES} activities that each last {WINDOW / RATE_HZ} s or more, "
            f"but {origin} has {has}"
        )
    if against is not None and against not in names:
        raise InputError(f"{origin} has no activity called {against}; {suggestion(against, names)}")
    return {name: name if against in (None, name) else "other" for name in names}


def _candidates(channels: Sequence[str], recipe: InertialRecipe) -> list[Wavelet]:
    wavelets = [
        wavelet for channel in channels for wavelet in DICTIONARIES[recipe.wavelets](channel, WINDOW, 1)
    ]
    if recipe.paper:
        return wavelets + [
            Wavelet(shape="direct", channel=name, start=0, support=WINDOW) for name in channels
        ]
    # Short direct integrations let the three axes of gravity share one extractor.
    spans = [(0, WINDOW), *((start, 21) for start in range(HOP, WINDOW - 20, 21))]
    wavelets += [
        Wavelet(shape="direct", channel=name, start=start, support=support)
        for name in channels
        for start, support in spans
    ]
    # The envelope of a sum or a difference shows whether two axes move together.
    pairs = [f"{a}{sign}{b}" for a, b in combinations(channels[:3], 2) for sign in "+-"]
    signals = {"envelope": (*channels, *pairs), "power": tuple(channels)}
    return wavelets + [
        Wavelet(shape=shape, channel=name, start=0, support=WINDOW, high_pass_hz=above, low_pass_hz=below)
        for shape, names in signals.items()
        for name in names
        for above in _CORNERS_HZ
        for below in (None, *_CORNERS_HZ)
        if above <= (below or above)
    ]


def _about(design: InertialDesign, recipe: InertialRecipe, material: Material) -> list[str]:
    task = f"{len(design.classes)} activities apart"
    if len(design.classes) == 2:
        task = f"{design.classes[1]} from {design.classes[0]}"
    if not design.uses_gyroscope:
        return [f"Tells {task} with no gyroscope"]
    notes = [f"Tells {task} with a gyroscope"]
    if material.terms and "upstairs" in design.classes:
        notes.append("It may know stairs by which way they wind in its training data")
    return notes


TRAINER = Trainer(
    kind="inertial",
    recipe_for=recipe_for,
    read_material=read_material,
    where_labels_go="beside each recording, put NAME.activities.csv with the columns start_s,end_s,label",
    fit=train_inertial,
    about=_about,
)
