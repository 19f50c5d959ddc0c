"""The arrays that a kernel writes its readings and its trace into."""

import numpy as np

from nodes.core.jit import Function, step
from nodes.parts.converter import Readings, Spans


def borrowing(compiled: Function) -> Function:
    """Mark a kernel that allocates nothing, so that Numba counts no references when it slices an array."""
    compiled.targetoptions["_nrt"] = False  # type: ignore[attr-defined]
    return compiled


def room_for(readings: int, features: int) -> Readings:
    """Room for the most readings that a call could give. Pages that are not written cost nothing."""
    row, sample, anchor = np.empty((3, readings), dtype=np.int64)
    return Readings(
        row, sample, anchor, np.empty(readings, np.int8), np.empty((readings, features), np.uint16)
    )


@step
def stamp(out: Readings, index: int, row: int, sample: int, delay: int, mode: int) -> None:
    """Begin a reading, with codes of zero."""
    out.row[index] = row
    out.sample[index] = sample
    out.anchor[index] = sample - delay
    out.mode[index] = mode
    for column in range(out.codes.shape[1]):
        out.codes[index, column] = 0


@step
def move(out: Readings, source: int, target: int) -> None:
    """Copy a reading to another place."""
    out.row[target] = out.row[source]
    out.sample[target] = out.sample[source]
    out.anchor[target] = out.anchor[source]
    out.mode[target] = out.mode[source]
    for column in range(out.codes.shape[1]):
        out.codes[target, column] = out.codes[source, column]


def written(room: Readings, count: int) -> Readings:
    """The readings that a kernel wrote."""
    return Readings(*(array[:count] for array in room))


def room_for_trace(spans: Spans, row: int, columns: int) -> np.ndarray:
    """NaN for each of the traced row's samples."""
    first, last = np.searchsorted(spans.row, [row, row + 1])
    return np.full((spans.length[first:last].sum(), columns), np.nan, dtype=np.float32)
