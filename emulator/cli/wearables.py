"""From a source of recordings to an ECG or inertial design that states its data and its test scores."""

from typing import Any, NamedTuple

from nodes.core.errors import InputError
from nodes.ecg import banks as ecg
from nodes.ecg.datasets import find_ecgs, is_mitdb, read_ecgs
from nodes.ecg.synthetic import synthetic_ecgs
from nodes.ecg.train import RATE_HZ as ECG_HZ
from nodes.ecg.train import train_ecg
from nodes.inertial import banks as inertial
from nodes.inertial.datasets import data_set_of, read_inertials
from nodes.inertial.design import InertialDesign
from nodes.inertial.synthetic import synthetic_inertials
from nodes.inertial.train import RATE_HZ as INERTIAL_HZ
from nodes.inertial.train import train_inertial
from nodes.parts.design import Design
from nodes.parts.hardware import load_hardware
from nodes.parts.kinds import sensor
from nodes.parts.sensor import Source
from nodes.signals.data_sets import DATA_SETS
from nodes.signals.recording import Recording
from nodes.training.evaluation import evaluate
from nodes.training.recipe import InertialRecipe, Progress, Recipe, Trained

_SYNTHETIC_WEARERS = 8
_WHERE_LABELS_GO = {
    "ecg": "beside each recording, put NAME.atr, or NAME.beats.csv with the columns time_s,label",
    "inertial": "beside each recording, put NAME.activities.csv with the columns start_s,end_s,label",
}


class Material(NamedTuple):
    recordings: list[Recording]
    origin: str
    has_test_split: bool
    terms: str


def train(kind: str, source: Source, recipe: Recipe, credit: str, report: Progress) -> tuple[Design, Trained]:
    hardware = load_hardware(recipe.hardware)
    every, origin, has_test_split, terms = read_material(kind, source)
    recordings = [recording for recording in every if recording.beats is not None or recording.activities]
    if not recordings:
        raise InputError(
            f"there are no labels in {origin}, so there is nothing to learn; {_WHERE_LABELS_GO[kind]}"
        )
    if len(recordings) < len(every):
        report(f"Leaving out {len(every) - len(recordings)} of {len(every)} recordings, which have no labels")
    if isinstance(recipe, InertialRecipe):
        trained = train_inertial(recordings, origin, recipe, hardware, report)
    else:
        trained = train_ecg(recordings, origin, recipe, hardware, report)
    design, measured = trained.design, dict(trained.design.measured)
    if has_test_split:
        report("Scoring the test split, now that the design is fixed")
        banks = list(sensor(kind).test_banks(design, source))
        measured["test"] = evaluate(banks, hardware, account=recipe.account)
    training = {
        # A user's own path stays out of the design, which a run publishes.
        "data": origin if has_test_split or source.synthetic else "own recordings",
        "recordings": len(recordings),
        "subjects": len({recording.subject for recording in recordings}),
        "credit": " ".join(filter(None, [terms, credit])),
        "settings": recipe.model_dump(exclude={"name"}),
    }
    update = {"about": _about(design, recipe, terms), "training": training, "measured": _rounded(measured)}
    return design.model_copy(update=update), trained


def read_material(kind: str, source: Source) -> Material:
    """The training split of a known data set, or else all of a source."""
    where = source.name, source.base
    if kind == "ecg":
        if source.synthetic:
            return Material(synthetic_ecgs(_SYNTHETIC_WEARERS, source.seed, ECG_HZ), ecg.SYNTHETIC, False, "")
        recordings = read_ecgs(*where, source.options, ECG_HZ, "train")
        if is_mitdb(find_ecgs(*where)):
            return Material(recordings, "MIT-BIH DS1", True, DATA_SETS["mitdb"].terms)
        return Material(recordings, source.name, False, "")
    # The synthetic wearer is fitted to HAPT, so HAPT's terms go with it too.
    if source.synthetic:
        wearers = synthetic_inertials(_SYNTHETIC_WEARERS, source.seed, INERTIAL_HZ)
        return Material(wearers, inertial.SYNTHETIC, False, f"Fitted to: {DATA_SETS['hapt'].terms}")
    recordings, known = read_inertials(*where, source.options, INERTIAL_HZ, "train"), data_set_of(*where)
    formats = {recording.provenance.format.lower() for recording in recordings if recording.provenance}
    terms = " ".join(DATA_SETS[name].terms for name in sorted(formats & DATA_SETS.keys()))
    return Material(
        recordings, f"the training subjects of {known}" if known else source.name, bool(known), terms
    )


def _about(design: Design, recipe: Recipe, terms: str) -> str:
    task, gyroscope = "Tells normal beats from abnormal ones", False
    if isinstance(design, InertialDesign):
        gyroscope = any(name.startswith("gyro") for name in design.channels_in_use)
        what = (
            " from ".join(design.classes[::-1])
            if len(design.classes) == 2
            else f"{len(design.classes)} activities apart"
        )
        task = f"Tells {what} {'with a' if gyroscope else 'with no'} gyroscope"
    notes = [task + (", by the papers' method" if recipe.paper else "")]
    if gyroscope and terms and "upstairs" in design.classes:
        notes.append("It may know stairs by which way they wind in its training data")
    if not design.causal:
        notes.append("Not causal: the labels tell it where each beat is")
    if "commercial" in terms:
        notes.append("Its training data prohibits commercial use")
    return ". ".join(notes)


def _rounded(figures: Any) -> Any:
    if isinstance(figures, dict):
        return {key: _rounded(value) for key, value in figures.items()}
    return round(figures, 5) if isinstance(figures, float) else figures
