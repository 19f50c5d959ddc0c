"""The classifier: a network with one hidden layer of rectified linear units."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from nodes.jit import kernel
from nodes.schema import Strict

Row = Annotated[tuple[Annotated[float, Field(ge=-1e9, le=1e9)], ...], Field(min_length=1, max_length=256)]


class Network(Strict):
    """The class is the largest of max((input − centre) / spread · hidden + bias, 0) · output + bias."""

    centre: Row
    spread: Row
    hidden_weights: tuple[Row, ...]  # a row for each input
    hidden_bias: Row
    output_weights: tuple[Row, ...]  # a row for each hidden unit
    output_bias: Row

    @model_validator(mode="after")
    def _layers_fit(self) -> Self:
        inputs, hidden, classes = len(self.centre), len(self.hidden_bias), len(self.output_bias)
        if len(self.spread) != inputs or min(self.spread) < 1e-9:
            raise ValueError(f"spread needs {inputs} positive numbers, one for each centre")
        for name, rows, columns in (("hidden_weights", inputs, hidden), ("output_weights", hidden, classes)):
            if [len(row) for row in getattr(self, name)] != [columns] * rows:
                raise ValueError(f"{name} needs {rows} rows of {columns} numbers")
        return self

    def check_shape(self, name: str, inputs: int, classes: int) -> None:
        if (len(self.centre), len(self.output_bias)) != (inputs, classes):
            raise ValueError(
                f"{name} has {len(self.centre)} inputs and {len(self.output_bias)} outputs, "
                f"but the design has {inputs} features and {classes} classes for it"
            )

    def classify(self, inputs: np.ndarray) -> np.ndarray:
        """The class of each row. Sums run in a fixed order, so a row's class never depends on the others."""
        layers = (self.hidden_weights, self.hidden_bias, self.output_weights, self.output_bias)
        scaled = (inputs[:, : len(self.centre)] - np.array(self.centre)) / np.array(self.spread)
        return _classify(np.ascontiguousarray(scaled), *(np.array(layer) for layer in layers))


@kernel
def _classify(
    inputs: np.ndarray,
    hidden_weights: np.ndarray,
    hidden_bias: np.ndarray,
    output_weights: np.ndarray,
    output_bias: np.ndarray,
) -> np.ndarray:
    classes = np.zeros(len(inputs), dtype=np.uint8)
    hidden = np.empty(len(hidden_bias))
    for row in range(len(inputs)):
        for unit in range(len(hidden)):
            total = hidden_bias[unit]
            for column in range(inputs.shape[1]):
                total += inputs[row, column] * hidden_weights[column, unit]
            hidden[unit] = max(total, 0.0)
        best = -np.inf
        for choice in range(len(output_bias)):
            total = output_bias[choice]
            for unit in range(len(hidden)):
                total += hidden[unit] * output_weights[unit, choice]
            if total > best:
                best, classes[row] = total, choice
    return classes
