"""From a source of recordings to a wearable's design file, which states its data and its test scores."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import typer

from nodes.core.assignments import parse_assignments
from nodes.core.errors import InputError
from nodes.core.files import check_writable
from nodes.core.schema import validate
from nodes.parts.design import Design
from nodes.parts.design_files import name_for, save_design
from nodes.parts.hardware import Hardware, load_hardware
from nodes.parts.kinds import sensor
from nodes.parts.sensor import Source
from nodes.signals.recording import Recording
from nodes.training import plots
from nodes.training.evaluation import evaluate
from nodes.training.recipe import Progress, Recipe, Trained


class Material(NamedTuple):
    """What there is to learn from."""

    recordings: list[Recording]
    origin: str
    has_test_split: bool
    terms: str  # the data's credit and licence


class Trainer(NamedTuple):
    """The steps of training in which one kind of wearable differs from another."""

    kind: str
    recipe_for: Callable[..., Recipe]  # from the design's name and the command's options
    read_material: Callable[[Source], Material]  # the training split of a known data set, or all of a source
    where_labels_go: str
    fit: Callable[[Sequence[Recording], str, Any, Hardware, Progress], Trained]
    about: Callable[
        [Any, Any, Material], list[str]
    ]  # sentences on a design, given its recipe; its task first


def run_command(
    trainer: Trainer,
    data: str,
    out: Path,
    plot: Path | None,
    credit: str,
    changes: list[str] | None,
    **options: Any,
) -> None:
    """Do what `a2fleet train KIND` is asked. `options` are the fields of the kind's recipe."""
    check_writable(out)
    if plot:
        plots.check(plot)
    recipe = trainer.recipe_for(name_for(out, trainer.kind), **options)
    signal_keys = parse_assignments(changes or (), "rate=250Hz")
    source = Source(data, Path(), validate(sensor(trainer.kind).Options, signal_keys, "--set"), recipe.seed)
    began = time.monotonic()

    def report(line: str) -> None:
        typer.echo(f"{time.monotonic() - began:4.0f} s  {line}", err=True)

    design, trained = train(trainer, source, recipe, credit, report)
    save_design(design, out)
    written = str(out)
    if plot:
        report("Trying other ADCs for the plot")
        plots.write(trained, plot)
        written += f" and {plot}"
    _print_figures(design)
    typer.echo(f"Wrote {written}. {design.training['credit']}".strip())


def train(
    trainer: Trainer, source: Source, recipe: Recipe, credit: str, report: Progress
) -> tuple[Design, Trained]:
    """The design to save, and the search that led to it."""
    hardware = load_hardware(recipe.hardware)
    material = trainer.read_material(source)
    recordings = _labelled(material, trainer.where_labels_go, report)
    trained = trainer.fit(recordings, material.origin, recipe, hardware, report)
    design = trained.design
    measured = dict(design.measured)
    if material.has_test_split:
        report("Scoring the test split, now that the design is fixed")
        banks = list(sensor(trainer.kind).test_banks(design, source))
        measured["test"] = evaluate(banks, hardware, account=recipe.account)
    # A user's own path stays out of the design, which a run publishes.
    is_public = material.has_test_split or source.synthetic
    training = {
        "data": material.origin if is_public else "own recordings",
        "recordings": len(recordings),
        "subjects": len({recording.subject for recording in recordings}),
        "credit": " ".join(filter(None, [material.terms, credit])),
        "settings": recipe.model_dump(exclude={"name"}),
    }
    notes = trainer.about(design, recipe, material)
    if recipe.paper:
        notes[0] += ", by the papers' method"
    if "commercial" in material.terms:
        notes.append("Its training data prohibits commercial use")
    update = {"about": ". ".join(notes), "training": training, "measured": _rounded(measured)}
    return design.model_copy(update=update), trained


def _labelled(material: Material, where_labels_go: str, report: Progress) -> list[Recording]:
    every = material.recordings
    recordings = [recording for recording in every if recording.beats is not None or recording.activities]
    if not recordings:
        raise InputError(
            f"there are no labels in {material.origin}, so there is nothing to learn; {where_labels_go}"
        )
    if len(recordings) < len(every):
        report(f"Leaving out {len(every) - len(recordings)} of {len(every)} recordings, which have no labels")
    return recordings


def _print_figures(design: Design) -> None:
    folds = design.measured["folds"]
    typer.echo(
        f"Out of fold: accuracy {folds['accuracy']:.1%}, majority baseline {folds['majority_baseline']:.1%} "
        f"({folds['protocol']})"
    )
    if "test" in design.measured:
        test = design.measured["test"]
        typer.echo(
            f"On {test['data']}: accuracy {test['quality']['accuracy']:.1%}, majority baseline "
            f"{test['quality']['majority_baseline']:.1%}, {test['sensing_power_uw']:.1f} µW ({test['account']} account)"
        )


def _rounded(figures: Any) -> Any:
    if isinstance(figures, dict):
        return {key: _rounded(value) for key, value in figures.items()}
    if isinstance(figures, float):
        return round(figures, 5)
    return figures
