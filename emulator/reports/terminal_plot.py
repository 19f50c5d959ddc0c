"""Curves drawn in text, for the screens and for `a2fleet inspect`."""

from collections.abc import Sequence

import numpy as np

DOTS_DOWN = 4
DOTS_ACROSS = 2
"""The dots of one Braille character."""

_BLANK_BRAILLE = 0x2800
_DOT_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_LABEL_WIDTH = 9
_AXIS = " |"


def column_of(at: np.ndarray, columns: int) -> np.ndarray:
    """The column of each place, from 0 at the left edge to 1 at the right."""
    return np.clip((at * columns).astype(int), 0, columns - 1)


def curve_dots(
    at: np.ndarray, values: np.ndarray, low: float, high: float, shape: tuple[int, ...]
) -> np.ndarray:
    """[row, column]: the dots that a curve lights, with `high` in the first row. NaN leaves a gap.

    Each column is lit from its highest value to its lowest, so no peak falls between two dots.
    """
    rows, columns = shape
    if not len(at):
        return np.zeros(shape, dtype=bool)
    depth = 1 - (values - low) / (high - low or 1)
    edges = np.interp(np.arange(columns + 1) / columns, at, depth, left=np.nan, right=np.nan)
    top = np.fmin(edges[:-1], edges[1:])
    bottom = np.fmax(edges[:-1], edges[1:])
    column = column_of(at, columns)
    np.fmin.at(top, column, depth)
    np.fmax.at(bottom, column, depth)
    row = np.arange(rows)[:, None]
    return (row >= np.rint(top * (rows - 1))) & (row <= np.rint(bottom * (rows - 1)))


def braille(dots: np.ndarray) -> list[str]:
    """A line of text for every four rows of dots. A character without dots is a space."""
    by_character = dots.reshape(len(dots) // DOTS_DOWN, DOTS_DOWN, -1, DOTS_ACROSS)
    patterns = (by_character * _DOT_BITS[:, None, :]).sum(axis=(1, 3))
    code_points = np.where(patterns, _BLANK_BRAILLE + patterns, ord(" ")).astype("<u4")
    return [row.tobytes().decode("utf-32-le") for row in code_points]


def sketch(
    values: np.ndarray, name: str, width: int, height: int, marks: Sequence[int], dots: bool
) -> list[str]:
    """A curve with its scale, in Braille with `dots` and else in ASCII. `marks` are samples to point at."""
    if not np.isfinite(values).any():
        return [f"{name}: a gap"]
    margin = _LABEL_WIDTH + len(_AXIS)
    columns = width - margin
    low = float(np.nanmin(values))
    high = float(np.nanmax(values))
    at = np.linspace(0, 1, len(values))
    if dots:
        rows = braille(curve_dots(at, values, low, high, (height * DOTS_DOWN, columns * DOTS_ACROSS)))
    else:
        stars = np.where(curve_dots(at, values, low, high, (height, columns)), "*", " ")
        rows = ["".join(row) for row in stars]
    labels = {0: f"{high:.3g}", height // 2: name, height - 1: f"{low:.3g}"}
    lines = [f"{labels.get(y, ''):>{_LABEL_WIDTH}}{_AXIS}{row}".rstrip() for y, row in enumerate(rows)]
    if marks:
        pointers = np.full(columns, " ")
        pointers[column_of(np.array(marks) / len(values), columns)] = "^"
        lines.append(" " * margin + "".join(pointers).rstrip())
    return lines
