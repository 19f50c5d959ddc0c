"""`a2fleet train inertial`."""

from typing import Annotated

from typer import Option

from nodes.training.options import (
    Account,
    Bits,
    Changes,
    Credit,
    Data,
    Hardware,
    MaxExtractors,
    MaxFeatures,
    MaxPower,
    Out,
    Paper,
    Plot,
    Search,
    Seed,
    Wavelets,
)


def train(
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
    given = dict(locals())
    from nodes.inertial.train import TRAINER
    from nodes.training.procedure import run_command

    run_command(TRAINER, **given)
