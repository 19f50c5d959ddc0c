"""What a training run is asked for, and what it gives back."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from nodes.core.schema import Strict, validate
from nodes.parts.design import Design, Name
from nodes.parts.extractors import MOST_FEATURES
from nodes.parts.hardware import Account
from nodes.training.search import Cost, Found, Method, Step

Progress = Callable[[str], None]
"""Takes a line about the progress of training."""


class Recipe(Strict):
    """The settings that repeat a training run. Each is the option of `a2fleet train` by the same name."""

    name: Name
    paper: bool = False
    search: Method = "power-aware"
    wavelets: Literal["haar", "gabor"] = "haar"
    max_features: int = Field(ge=1, le=MOST_FEATURES)
    max_extractors: int = Field(ge=1, le=2 * MOST_FEATURES)
    max_power: float | None = Field(None, gt=0)
    account: Account = "full"
    bits: int = Field(10, ge=1, le=16)
    hardware: str = "default"
    seed: int = Field(1, ge=0, lt=2**63)

    def limits(self, reading_bits: float = np.inf) -> Cost:
        """The most that a set of features may cost."""
        return Cost(self.max_features, self.max_extractors, self.max_power or np.inf, reading_bits)


AnyRecipe = TypeVar("AnyRecipe", bound=Recipe)


def make_recipe(
    model: type[AnyRecipe], name: str, paper: bool, defaults: dict[str, Any], options: dict[str, Any]
) -> AnyRecipe:
    """An option that is left out, or None, takes its value from `defaults`, or else from `model`."""
    given = {key: value for key, value in options.items() if value is not None}
    if paper:
        defaults = defaults | {"account": "papers"}
    return validate(model, {"name": name, "paper": paper, **defaults, **given}, "the options of train")


class Trained(NamedTuple):
    """A fitted design, and the search that chose its features."""

    design: Design
    found: Found
    accuracy_at: Callable[[int], float]
    """The out-of-fold accuracy of the design's features behind an ADC of so many bits."""


def describe(step: Step) -> str:
    """A line of progress."""
    cost = step.cost
    return (
        f"{cost.features:2.0f} features, {cost.extractors:.0f} extractors, {cost.power_uw:5.1f} µW: "
        f"accuracy {step.accuracy:.1%}, loss {step.loss:.3f}"
    )


def search_figures(found: Found) -> dict[str, Any]:
    """The accuracy-against-power front, for a design's `measured`."""
    return {
        "protocol": "out of fold on the training data; the search saw these scores, so they are optimistic",
        "power_uw": [round(step.cost.power_uw, 2) for step in found.front],
        "accuracy": [round(step.accuracy, 4) for step in found.front],
        "features": [len(step.chosen) for step in found.front],
    }
