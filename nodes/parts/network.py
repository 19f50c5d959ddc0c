"""The classifier: a network with one hidden layer of rectified linear units."""

from functools import lru_cache
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from pydantic import Field, model_validator

from nodes.core.jit import kernel
from nodes.core.schema import Strict
from nodes.parts.buffers import borrowing

_TILE = 32
"""Rows that go through the network together, one a vector lane."""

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
        inputs = len(self.centre)
        hidden = len(self.hidden_bias)
        classes = len(self.output_bias)
        if len(self.spread) != inputs or min(self.spread) < 1e-9:
            raise ValueError(f"spread needs {inputs} positive numbers, one for each centre")
        for name, rows, columns in (("hidden_weights", inputs, hidden), ("output_weights", hidden, classes)):
            if [len(row) for row in getattr(self, name)] != [columns] * rows:
                raise ValueError(f"{name} needs {rows} rows of {columns} numbers")
        return self

    def check_shape(self, name: str, inputs: int, classes: int) -> None:
        """Raises ValueError, naming the key `name`, unless it has so many inputs and classes."""
        if (len(self.centre), len(self.output_bias)) != (inputs, classes):
            raise ValueError(
                f"{name} has {len(self.centre)} inputs and {len(self.output_bias)} outputs, "
                f"but the design has {inputs} features and {classes} classes for it"
            )

    def classify(self, inputs: np.ndarray) -> np.ndarray:
        """The class of each row. Sums run in a fixed order, so a row's class never depends on the others."""
        if inputs.shape[1] < len(self.centre):
            raise ValueError(f"the network has {len(self.centre)} inputs, not {inputs.shape[1]}")
        layers = _layers(self)
        rows = np.require(inputs, np.float64, ("C_CONTIGUOUS", "ALIGNED", "WRITEABLE"))
        room = np.zeros((len(self.centre) + len(self.hidden_bias) + len(self.output_bias), _TILE))
        classes = np.empty(len(inputs), dtype=np.uint8)
        _classify(rows, layers, room, classes)
        return classes


class _Layers(NamedTuple):
    centre: np.ndarray
    spread: np.ndarray
    hidden_weights: np.ndarray  # [hidden unit, input]
    hidden_bias: np.ndarray
    output_weights: np.ndarray  # [class, hidden unit]
    output_bias: np.ndarray


@lru_cache(maxsize=64)
def _layers(network: Network) -> _Layers:
    return _Layers(*(np.array(getattr(network, name)).T.copy() for name in _Layers._fields))


@borrowing
@kernel
def _classify(inputs: np.ndarray, layers: _Layers, room: np.ndarray, classes: np.ndarray) -> None:
    """`room[row, lane]` holds one tile's inputs, then its hidden units, and then its outputs."""
    first_hidden = len(layers.centre)
    first_output = first_hidden + len(layers.hidden_bias)
    for first in range(0, len(inputs), _TILE):
        lanes = min(len(inputs) - first, _TILE)
        for lane in range(lanes):
            for column in range(first_hidden):
                room[column, lane] = inputs[np.uint64(first + lane), column]
        for column in range(first_hidden):
            _scale(room[column], layers.centre[column], layers.spread[column])
        for unit in range(len(layers.hidden_bias)):
            _weigh(
                room[0], layers.hidden_weights[unit], layers.hidden_bias[unit], 0.0, room[first_hidden + unit]
            )
        for unit in range(len(layers.output_bias)):
            _weigh(
                room[first_hidden],
                layers.output_weights[unit],
                layers.output_bias[unit],
                -np.inf,
                room[first_output + unit],
            )
        for lane in range(lanes):
            best = -np.inf
            choice = 0
            for unit in range(len(layers.output_bias)):
                output = room[np.uint64(first_output + unit), lane]
                choice = unit if output > best else choice
                best = output if output > best else best
            classes[np.uint64(first + lane)] = choice


# LLVM leaves these two steps scalar or in memory, at several times the cost, unless it is given vectors.
_VECTOR = ir.VectorType(ir.DoubleType(), _TILE)


def _in_every_lane(builder: Any, number: Any) -> Any:
    lane_0 = builder.insert_element(ir.Constant(_VECTOR, None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(lane_0, lane_0, ir.Constant(ir.VectorType(ir.IntType(32), _TILE), None))


def _vectors_from(context: Any, builder: Any, kind: Any, row: Any) -> Any:
    return builder.bitcast(context.make_array(kind)(context, builder, row).data, _VECTOR.as_pointer())


@intrinsic
def _scale(_typing: Any, row: Any, _centre: Any, _spread: Any) -> Any:
    """row = (row − centre) / spread"""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        address = _vectors_from(context, builder, row, values[0])
        centred = builder.fsub(builder.load(address, align=8), _in_every_lane(builder, values[1]))
        builder.store(builder.fdiv(centred, _in_every_lane(builder, values[2])), address, align=8)
        return context.get_dummy_value()

    return types.none(row, types.float64, types.float64), emit


@intrinsic
def _weigh(_typing: Any, first_row: Any, weights: Any, _bias: Any, _floor: Any, out: Any) -> Any:
    """out = max(bias + weights · the rows from `first_row` on, floor), added in their order."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        rows = _vectors_from(context, builder, first_row, values[0])
        factors = context.make_array(weights)(context, builder, values[1])
        total = cgutils.alloca_once_value(builder, _in_every_lane(builder, values[2]))
        with cgutils.for_range(builder, factors.nitems) as loop:
            row = builder.load(builder.gep(rows, [loop.index]), align=8)
            weight = _in_every_lane(builder, builder.load(builder.gep(factors.data, [loop.index])))
            builder.store(builder.fadd(builder.load(total), builder.fmul(row, weight)), total)
        result = builder.load(total)
        floor = _in_every_lane(builder, values[3])
        result = builder.select(builder.fcmp_ordered(">", floor, result), floor, result)
        builder.store(result, _vectors_from(context, builder, out, values[4]), align=8)
        return context.get_dummy_value()

    return types.none(first_row, weights, types.float64, types.float64, out), emit
