"""`a2fleet train radar`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

if TYPE_CHECKING:
    from radar.design import RadarDesign


def train(
    data: Annotated[str, typer.Option(help="Motion clips or radar recordings, with a labels.csv.")],
    out: Annotated[Path, typer.Option(help="The design file to write; its stem names the design.")],
    features: Annotated[
        Literal["extended", "paper"], typer.Option(help="Our ten features, or the paper's ten.")
    ] = "extended",
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A signal key, such as mounting=wall. May be repeated."
        ),
    ] = None,
    credit: Annotated[str, typer.Option(help="The data's authors and terms, to keep in the design.")] = "",
    seed: Annotated[int, typer.Option(min=0)] = 1,
) -> None:
    """Train a fall detector, and score it in folds by subject."""
    from nodes.core.assignments import parse_assignments
    from nodes.core.files import check_writable
    from nodes.core.schema import validate
    from nodes.parts.design_files import name_for, save_design
    from radar.banks import Options
    from radar.material import open_material
    from radar.train import train as train_design

    check_writable(out)
    options = validate(Options, parse_assignments(settings or (), "mounting=wall"), "--set")
    material = open_material(data, options, seed)
    typer.echo(f"Training on {material.origin}", err=True)
    design = train_design(material, features, seed)
    place = "recorded radar" if material.recorded else f"a radar on the {material.scene.mounting}"
    named = {
        "name": name_for(out, "radar"),
        "about": f"Falls seen by {place}, with the {features} set of ten features",
        "classifier": options.classifier or design.classifier,
        "training": design.training | ({"credit": credit} if credit else {}),
    }
    design = design.model_copy(update=named)
    save_design(design, out)
    _print_figures(design)
    typer.echo(f"Wrote {out}")


def _print_figures(design: "RadarDesign") -> None:
    measured = design.measured
    typer.echo(f"Held-out figures: {measured['protocol']}")
    if "tree" not in measured:
        return
    typer.echo("      accuracy  sensitivity  specificity  false alarms/h  with mismatch")
    for name in ("tree", "sca", "sda", "sta"):
        row = measured[name]
        spread = measured["mismatch"].get(name)
        typer.echo(
            f"{name:<5}{row['accuracy']:>9.1%}{row['sensitivity']:>13.1%}{row['specificity']:>13.1%}"
            f"{row['false_alarms_per_hour']:>16.1f}"
            + (f"{spread['mean']:>8.1%} ± {spread['sigma'] * 100:.1f}" if spread else "")
        )
    typer.echo(f"Majority baseline: {measured['tree']['majority_baseline']:.1%}")
