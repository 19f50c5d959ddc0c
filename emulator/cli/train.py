"""`a2fleet train`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Option

from emulator.cli.train_radar import radar

app = typer.Typer(help="Choose features, fit a classifier, and write a design.", no_args_is_help=True)

Data = Annotated[str, Option(metavar="PATH", help="Labelled recordings, a data set's name, or synthetic.")]
Out = Annotated[Path, Option(metavar="FILE", help="The design file to write; its stem names the design.")]
Paper = Annotated[bool, Option("--paper", help="The papers' window, wavelets, search and account.")]
Search = Annotated[
    Literal["basic", "adapted", "optimized", "power-aware"] | None,
    Option(help="How features are chosen. The default is power-aware."),
]
Wavelets = Annotated[Literal["haar", "gabor"], Option(help="The dictionary.")]
MaxFeatures = Annotated[int | None, Option(metavar="N", min=1, max=32, help="The most features to choose.")]
MaxExtractors = Annotated[int, Option(metavar="N", min=1, max=64, help="The extractors on the chip.")]
MaxPower = Annotated[float | None, Option(metavar="µW", help="The most sensing power.")]
Account = Annotated[
    Literal["full", "papers"] | None, Option(help="Which costs the power counts. The default is full.")
]
Bits = Annotated[int, Option(metavar="N", min=1, max=16, help="Of the ADC.")]
Hardware = Annotated[str, Option(metavar="NAME|FILE", help="A hardware profile, such as ideal.")]
Seed = Annotated[int, Option(metavar="N", min=0, help="The same seed and data give the same design.")]
Plot = Annotated[
    Path | None,
    Option(metavar="FILE", help="Plot accuracy against features, bits and power: PNG, SVG or PDF."),
]
Credit = Annotated[str, Option(metavar="TEXT", help="The data's authors and terms, to keep in the design.")]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="A key of a group's signal table, such as rate=250Hz."),
]


@app.command()
def ecg(
    data: Data,
    out: Out,
    paper: Paper = False,
    search: Search = None,
    wavelets: Wavelets = "haar",
    max_features: MaxFeatures = None,
    max_extractors: MaxExtractors = 3,
    max_power: MaxPower = None,
    account: Account = None,
    bits: Bits = 10,
    hardware: Hardware = "default",
    seed: Seed = 1,
    plot: Plot = None,
    credit: Credit = "",
    changes: Changes = None,
) -> None:
    """Design an ECG node that tells normal beats from abnormal ones. Of MIT-BIH it takes DS1."""
    _train("ecg", **locals())


@app.command()
def inertial(
    data: Data,
    out: Out,
    paper: Paper = False,
    accelerometer_only: Annotated[bool, Option("--accelerometer-only", help="Use no gyroscope.")] = False,
    one_against_all: Annotated[
        str | None, Option(metavar="ACTIVITY", help="Tell only this activity from the others.")
    ] = None,
    search: Search = None,
    wavelets: Wavelets = "haar",
    max_features: MaxFeatures = None,
    max_extractors: MaxExtractors = 8,
    max_power: MaxPower = None,
    account: Account = None,
    bits: Bits = 10,
    hardware: Hardware = "default",
    seed: Seed = 1,
    plot: Plot = None,
    credit: Credit = "",
    changes: Changes = None,
) -> None:
    """Design an inertial node that recognises activities. Of HAPT and UCI-HAR it takes the training subjects."""
    _train("inertial", **locals())


app.command()(radar)


def _train(
    kind: str, data: str, out: Path, plot: Path | None, credit: str, changes: list[str] | None, **options: Any
) -> None:
    import time

    from emulator.cli import wearables
    from emulator.scenario.load import parse_changes
    from nodes.core.files import check_writable
    from nodes.core.schema import validate
    from nodes.parts.design_files import save_design
    from nodes.parts.sensor import Source
    from nodes.signals.recording import ReadOptions
    from nodes.training import plots
    from nodes.training.recipe import recipe_for

    check_writable(out)
    if plot:
        plots.check(plot)
    recipe = recipe_for(kind, "".join(filter(str.isprintable, out.stem))[:64] or kind, **options)
    source = Source(data, Path(), validate(ReadOptions, parse_changes(changes or ()), "--set"), recipe.seed)
    began = time.monotonic()

    def report(line: str) -> None:
        typer.echo(f"{time.monotonic() - began:4.0f} s  {line}", err=True)

    design, trained = wearables.train(kind, source, recipe, credit, report)
    save_design(design, out)
    if plot:
        report("Trying other ADCs for the plot")
        plots.write(trained, plot)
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
    typer.echo(f"Wrote {out}{f' and {plot}' if plot else ''}. {design.training['credit']}".strip())
