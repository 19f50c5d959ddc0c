"""Plots of a training run: accuracy against features, ADC bits and power."""

import io
from pathlib import Path

from nodes.core.errors import InputError
from nodes.core.files import check_writable, write_atomically
from nodes.training.recipe import Trained

_FORMATS = (".png", ".svg", ".pdf")
_BITS = (2, 3, 4, 5, 6, 8, 10)


def check(path: Path) -> None:
    """Refuse, before training, a file that the plot could not be written to."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"cannot plot to {path}: end its name with one of {', '.join(_FORMATS)}")
    check_writable(path)


def write(trained: Trained, path: Path) -> None:
    """Three plots side by side. The one against bits fits the classifier again for each ADC."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    design, (best, steps, front), accuracy_at = trained
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    figure.suptitle(f"{design.name}: accuracy out of fold on the training data", parse_math=False)
    by_features, by_bits, by_power = figure.subplots(1, 3, sharey=True)
    by_features.plot([step.cost.features for step in steps], [step.accuracy for step in steps], "o-")
    by_features.plot(best.cost.features, best.accuracy, "*", markersize=14, label="chosen")
    by_features.set(xlabel="Features", ylabel="Accuracy")
    by_bits.plot(_BITS, [accuracy_at(bits) for bits in _BITS], "o-")
    by_bits.set(xlabel="ADC bits")
    by_power.step(
        [step.cost.power_uw for step in front], [step.accuracy for step in front], "o-", where="post"
    )
    by_power.plot(best.cost.power_uw, best.accuracy, "*", markersize=14)
    by_power.set(xlabel="Sensing power with every feature running (µW)")
    for axes in (by_features, by_bits, by_power):
        axes.axhline(
            design.measured["folds"]["majority_baseline"], color="grey", ls=":", label="majority baseline"
        )
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(alpha=0.3)
    for axes in (by_features, by_bits):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    by_features.legend()
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=120)
    write_atomically(path, picture.getvalue())
