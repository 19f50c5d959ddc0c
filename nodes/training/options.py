"""The options that the `train` commands of wearables share. They import little, so that help comes at once."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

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
