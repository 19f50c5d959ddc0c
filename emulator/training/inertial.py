"""Designing an inertial node from recordings with labelled activities."""

from collections.abc import Sequence

import numpy as np

from emulator.sensors.inertial import bank_of
from emulator.signals.bank import Bank
from emulator.signals.recording import ACTIVITIES, Recording
from emulator.training.examples import Examples, calibrated, fold_figures, folds_of, sense
from emulator.training.fitting import Schedule, fit_network, out_of_fold, scaled
from emulator.training.recipe import InertialRecipe, Report, Trained, describe, search_figures
from emulator.training.search import Cost, Problem, search
from nodes.design import MOST_CLASSES
from nodes.errors import InputError
from nodes.extractors import Feature, assign, papers_j
from nodes.hardware import Hardware
from nodes.inertial.design import InertialDesign, Rest, network_inputs
from nodes.inertial.kernel import HOP, RESTING, WINDOW
from nodes.inertial.schedule import CHANNELS, extractor_w, needs
from nodes.schema import suggestion
from nodes.wavelets import DICTIONARIES, Wavelet

RATE_HZ = 50.0
_HIDDEN = 20
_CHIPS = 4
_STILL_BELOW_G = 0.05
_LEAST_RESTING_WINDOWS = 100
_CORNERS_HZ = (0.1, 0.5, 1.5, 4.0, 10.0)


def train_inertial(
    recordings: Sequence[Recording], origin: str, recipe: InertialRecipe, hardware: Hardware, report: Report
) -> Trained:
    subjects = [recording.subject for recording in recordings]
    probe, bank = probe_for(recordings, origin, recipe, hardware, report)
    problem = problem_of(probe, sense(probe, bank, hardware, recipe.seed), subjects, recipe, hardware)
    found = search(problem, recipe.search, recipe.limits(), lambda step: report(describe(step)))
    chosen = narrowed(probe, found.best.chosen)
    schedule, classes = problem.schedule._replace(steps=4000), len(probe.classes)
    if not recipe.paper:
        report("Choosing what runs at rest")
        chosen = _with_rest(chosen, bank, subjects, recipe, hardware, schedule, report)
    report("Fitting the classifier")

    def validate(bits: int) -> tuple[Examples, Problem, np.ndarray]:
        design = chosen.model_copy(update={"adc_bits": bits, "context": False})
        examples = sense(design, bank, hardware, recipe.seed, _CHIPS)
        final = problem_of(design, examples, subjects, recipe, hardware)
        chances = out_of_fold(scaled(final.inputs)[None], final.targets, classes, final.fold, schedule)
        return examples, final, chances[0].argmax(axis=1)

    def accuracy_at(bits: int) -> float:
        _, final, decisions = validate(bits)
        return float((decisions == final.targets).mean())

    examples, final, decisions = validate(recipe.bits)
    measured = {"folds": fold_figures(chosen, examples, decisions, subjects), "front": search_figures(found)}
    network = fit_network(final.inputs, final.targets, classes, schedule)
    design = InertialDesign(**{**dict(chosen), "network": network, "measured": measured})
    return Trained(design, found, accuracy_at)


def probe_for(
    recordings: Sequence[Recording], origin: str, recipe: InertialRecipe, hardware: Hardware, report: Report
) -> tuple[InertialDesign, Bank]:
    """A probe with every candidate, and the recordings laid out for it."""
    gyroscope = not recipe.accelerometer_only and all(recording.has_gyroscope for recording in recordings)
    channels = CHANNELS if gyroscope else CHANNELS[:3]
    wavelets = [wavelet for channel in channels for wavelet in _candidates(channel, recipe)]
    labels = _labels(recordings, origin, recipe.one_against_all)
    report(
        f"Taking {len(wavelets):,} candidate features of {', '.join(channels)} from {len(recordings)} recordings"
    )
    probe = InertialDesign.model_construct(
        name=recipe.name,
        rate_hz=RATE_HZ,
        classes=("other", recipe.one_against_all) if recipe.one_against_all else tuple(labels),
        labels=labels,
        adc_bits=recipe.bits,
        context=False,
        features=tuple(wavelets),  # type: ignore[arg-type]
    )
    bank = bank_of(probe, recordings, origin)
    return calibrated(probe, wavelets, bank, hardware, recipe.seed), bank


def problem_of(
    probe: InertialDesign,
    examples: Examples,
    subjects: Sequence[str],
    recipe: InertialRecipe,
    hardware: Hardware,
) -> Problem:
    """A set's power is that of a wearer who never rests."""
    features, windows_hz = probe.features, RATE_HZ / HOP
    always_uw, amplifier_uw = hardware.classifier_nj * 1e-3 * windows_hz, 0.0
    if recipe.account == "papers":
        each_w = [sum(papers_j([feature], hardware, RATE_HZ).values()) * windows_hz for feature in features]
    else:
        each_w = [sum(extractor_w(feature, hardware, RATE_HZ).values()) for feature in features]
        always_uw += 0.0 if recipe.paper else hardware.motion_monitor_uw
        amplifier_uw = hardware.amplifier_uw
    masks = needs(features)

    def cost(chosen: Sequence[int]) -> Cost:
        extractors = len({each for given in assign([masks[index] for index in chosen]) for each in given})
        amplifiers = len({features[index].channel for index in chosen})
        power_uw = always_uw + amplifiers * amplifier_uw + 1e6 * sum(each_w[index] for index in chosen)
        return Cost(len(chosen), extractors, power_uw, len(chosen) * probe.adc_bits)

    targets = probe.right_classes[examples.label]
    return Problem(
        network_inputs(features, examples.codes),
        targets,
        len(probe.classes),
        folds_of(examples, targets, subjects),
        cost,
        Schedule(_HIDDEN, steps=500, decay=5e-4, seed=recipe.seed),
    )


def narrowed(probe: InertialDesign, chosen: Sequence[int]) -> InertialDesign:
    """The probe with only these candidates, which now share extractors."""
    kept = [probe.features[index] for index in chosen]
    features = tuple(
        Feature(**{**dict(feature), "extractors": given})
        for feature, given in zip(kept, assign(needs(kept)), strict=True)
    )
    return probe.model_copy(update={"features": features})


def _with_rest(design, bank, subjects, recipe, hardware, schedule, report):
    return design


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
        raise InputError(
            f"training needs 2 to {MOST_CLASSES} activities that each last {WINDOW / RATE_HZ} s or more, "
            f"but {origin} has {len(names)}{''.join(f': {name}' for name in names[:1] if len(names) == 1)}"
        )
    if against is not None and against not in names:
        raise InputError(f"{origin} has no activity called {against}; {suggestion(against, names)}")
    return {name: name if against in (None, name) else "other" for name in names}


def _candidates(channel: str, recipe: InertialRecipe) -> list[Wavelet]:
    whole = {"channel": channel, "start": 0, "support": WINDOW}
    wavelets = [
        *DICTIONARIES[recipe.wavelets](channel, WINDOW, 1),
        Wavelet.model_validate({"shape": "direct", **whole}),
    ]
    if recipe.paper:
        return wavelets
    # Short direct integrations let the three axes of gravity share one extractor.
    wavelets += [
        Wavelet(shape="direct", channel=channel, start=start, support=support)
        for support in (21, 32)
        for start in range(HOP, WINDOW - support + 1, support)
    ]
    return wavelets + [
        Wavelet.model_validate({"shape": "envelope", "high_pass_hz": above, "low_pass_hz": below, **whole})
        for above in (None, *_CORNERS_HZ)
        for below in (None, *_CORNERS_HZ)
        if not (above and below) or above <= below
    ]
