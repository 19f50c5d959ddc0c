"""From whatever array a caller has to the signal that a design is fed."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from nodes.core.errors import InputError
from nodes.parts.design import Design


def as_signal(values: Any, design: Design, used: Sequence[int]) -> np.ndarray:
    """A new float32 [sample, channel] with all the design's channels, and NaN in gaps.

    `used` are the channels that the design cannot do without. Raises InputError for a wrong shape or type.
    """
    columns = _named_columns(values, design, used) or _ordered_columns(values, design, used)
    signal = np.full((len(columns[used[0]]), len(design.channels)), np.nan, dtype=np.float32)
    with np.errstate(over="ignore"):
        for place, column in columns.items():
            signal[:, place] = column
    signal[np.isinf(signal)] = np.nan
    for place in used:
        if np.isnan(signal[:, place]).all():
            raise InputError(
                f"signal holds no valid sample of {design.channels[place]}, which the design {design.name} needs"
            )
    # As in a file, a gap in one channel is a gap in all.
    signal[np.isnan(signal[:, list(used)]).any(axis=1)] = np.nan
    return signal


def _named_columns(values: Any, design: Design, used: Sequence[int]) -> dict[int, np.ndarray]:
    """Of a table whose columns have the channels' names; else nothing."""
    names = getattr(values, "columns", None)
    if isinstance(values, dict):
        names = list(values)
    elif isinstance(values, np.ndarray):
        names = values.dtype.names
    if names is None:
        return {}
    spelt = {str(name).lower(): name for name in names}
    wanted = {place: design.channels[place].lower() for place in used}
    if not set(wanted.values()) <= spelt.keys():
        return {}
    columns = {place: _numbers(values[spelt[name]]) for place, name in wanted.items()}
    shapes = {column.shape for column in columns.values()}
    if len(shapes) > 1 or any(column.ndim != 1 or np.iscomplexobj(column) for column in columns.values()):
        raise InputError(
            f"signal needs one column each of {', '.join(wanted.values())}, real and equally long"
        )
    return columns


def _ordered_columns(values: Any, design: Design, used: Sequence[int]) -> dict[int, np.ndarray]:
    array = _numbers(values)
    shape = array.shape
    if array.ndim == 1:
        array = array[:, None]
    if np.iscomplexobj(array):
        if array.shape[1:] != (1,) or len(design.channels) != 2:
            raise InputError(f"signal is complex, which the design {design.name} does not take in this shape")
        array = np.hstack([array.real, array.imag])
    widths = _widths(design, used)
    if array.ndim != 2 or array.shape[1] not in widths:
        layouts = " or ".join(f"[{', '.join(design.channels[:width])}]" for width in widths)
        transposed = array.ndim == 2 and array.shape[0] in widths
        hint = "; transpose it" if transposed else ""
        raise InputError(
            f"signal has the shape {shape}, but the design {design.name} takes a row for each sample, "
            f"with the columns {layouts}{hint}"
        )
    return dict(enumerate(array.T))


def _widths(design: Design, used: Sequence[int]) -> list[int]:
    """All the channels, or fewer by whole instruments that go unused: `gyro_x` to `gyro_z` are one."""
    instruments = itertools.groupby(design.channels, key=lambda name: name.partition("_")[0])
    ends = itertools.accumulate(len(list(names)) for _, names in instruments)
    return [end for end in ends if end > max(used)]


def _numbers(values: Any) -> np.ndarray:
    """Floats or complex numbers, with NaN for whatever NumPy or pandas marks as missing."""
    problem = f"signal must be an array of numbers, which this {type(values).__name__} is not"
    try:
        if np.ma.isMaskedArray(values):
            values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
        array = np.asarray(values)
        if array.dtype == object:
            if hasattr(values, "isna"):
                array = np.where(values.isna(), np.nan, array)
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(problem) from None
    if array.dtype.kind not in "biufc" or not array.ndim:
        raise InputError(problem)
    if not array.size:
        raise InputError("signal is empty")
    return array
