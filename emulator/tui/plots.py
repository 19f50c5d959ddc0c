"""Curves in Braille dots, bars, lanes and heat maps."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from emulator.tui.lines import Block, Line, Span
from emulator.tui.palette import HEAT_LEVELS

AXIS = 9
"""The columns left of every plot, for its scale."""

_DOTS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_SHADES = "  ·░▒▒▓█"


class Curve(NamedTuple):
    at: np.ndarray  # rising, from 0 at the left edge to 1 at the right
    values: np.ndarray  # NaN in a gap
    ink: str


def round_up(value: float) -> float:
    """The next round number, so that a scale seldom changes."""
    if value <= 0:
        return 0.0
    decade = 10 ** math.floor(math.log10(value))
    return decade * next(step for step in (1, 1.5, 2, 3, 4, 6, 8, 10) if step * decade >= value * 0.9999)


def plot(
    curves: Sequence[Curve], width: int, height: int, label: Callable[[float], str], from_zero: bool = True
) -> Block:
    """Curves on one scale. Where two meet, the later one's ink shows."""
    values = np.concatenate([curve.values for curve in curves])
    values = values[np.isfinite(values)]
    if not len(values):
        return with_axis([[]] * height, "", "")
    low, high = float(values.min()), float(values.max())
    if from_zero:
        low, high = 0.0, round_up(high * 1.05)
    else:
        step = round_up((high - low) / 5) or 1.0
        low, high = math.floor(low / step) * step, math.ceil(high / step) * step
    columns = width - AXIS
    dots, owner = np.zeros((4 * height, 2 * columns), dtype=bool), np.zeros((height, columns), dtype=int)
    for index, curve in enumerate(curves):
        ours = _dots(
            curve.at, (high - curve.values) / (high - low) if high > low else curve.values * 0 + 1, dots.shape
        )
        dots |= ours
        owner[ours.reshape(height, 4, columns, 2).any(axis=(1, 3))] = index
    rows = [
        _runs(text, [curves[index].ink for index in owners])
        if len(curves) > 1
        else [Span(text, curves[0].ink)]
        for text, owners in zip(_braille(dots), owner.tolist(), strict=True)
    ]
    return with_axis(rows, label(high), label(low) if high > low else "")


def with_axis(rows: Block, top: str, bottom: str) -> Block:
    labels = {len(rows) - 1: bottom, 0: top}
    return [[*_margin(labels.get(y, "")), *row] for y, row in enumerate(rows)]


def lanes(at: np.ndarray, signs: np.ndarray, width: int, height: int) -> Block:
    """When each extractor integrates: a row each with its mixer's sign, or four to a row without."""
    count, columns = signs.shape[1], width - AXIS
    if count <= height:
        kinds = _any(at, signs > 0, columns) + 2 * _any(at, signs < 0, columns)
        return [
            [*_margin(str(lane + 1)), Span("".join(" ▀▄█"[kind] for kind in row), "violet")]
            for lane, row in enumerate(kinds.tolist())
        ]
    dots = np.zeros((4 * height, 2 * columns), dtype=bool)
    dots[:count] = _any(at, signs != 0, 2 * columns)[: len(dots)]
    return [
        [*_margin(f"{4 * y + 1}–{min(4 * y + 4, count)}"), Span(text, "violet")]
        for y, text in enumerate(_braille(dots)[: math.ceil(count / 4)])
    ]


def heat(at: np.ndarray, levels: np.ndarray, width: int, height: int, colour: bool) -> Block:
    """`levels` [frame, bin] from 0 to 1, the first bin at the bottom. A cell shows its strongest."""
    rows = 2 * height if colour else height
    by_row = np.maximum.reduceat(levels[:, ::-1], np.arange(rows) * levels.shape[1] // rows, axis=1)
    cells = np.zeros((width - AXIS, rows))
    np.fmax.at(cells, _column(at, len(cells)), by_row)
    steps = np.clip(cells.T * HEAT_LEVELS, 0, HEAT_LEVELS - 1).astype(int).tolist()
    if not colour:
        return [[Span("".join(_SHADES[step] for step in row))] for row in steps]
    return [
        _runs(
            "".join("▀" if a != b else " " for a, b in zip(upper, lower, strict=True)),
            [f"heat:{a}:{b}" for a, b in zip(upper, lower, strict=True)],
        )
        for upper, lower in zip(steps[::2], steps[1::2], strict=True)
    ]


def bar(share: float, width: int, ink: str) -> Line:
    halves = round(min(max(share, 0), 1) * 2 * width)
    text = "━" * (halves // 2) + "╸" * (halves % 2)
    return [Span(text, ink), Span("·" * (width - len(text)), "faint")]


def _margin(label: str) -> Line:
    return [Span(label.rjust(AXIS - 1)[: AXIS - 1], "dim"), Span("┤" if label else "│", "faint")]


def _column(at: np.ndarray, columns: int) -> np.ndarray:
    return np.clip((at * columns).astype(int), 0, columns - 1)


def _any(at: np.ndarray, marks: np.ndarray, columns: int) -> np.ndarray:
    """[lane, column]: whether any of the column's samples is marked."""
    found = np.zeros((marks.shape[1], columns), dtype=int)
    sample, lane = np.nonzero(marks)
    found[lane, _column(at[sample], columns)] = 1
    return found


def _dots(at: np.ndarray, depth: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each column is lit from its highest value to its lowest, so no peak falls between two dots."""
    rows, columns = shape
    top, bottom = np.full(columns, np.nan), np.full(columns, np.nan)
    if len(at):
        edges = np.interp(np.arange(columns + 1) / columns, at, depth, left=np.nan, right=np.nan)
        top, bottom = np.fmin(edges[:-1], edges[1:]), np.fmax(edges[:-1], edges[1:])
        np.fmin.at(top, _column(at, columns), depth)
        np.fmax.at(bottom, _column(at, columns), depth)
    row = np.arange(rows)[:, None]
    return (row >= np.rint(top * (rows - 1))) & (row <= np.rint(bottom * (rows - 1)))


def _braille(dots: np.ndarray) -> list[str]:
    cells = (dots.reshape(len(dots) // 4, 4, -1, 2) * _DOTS[:, None, :]).sum(axis=(1, 3))
    return [row.tobytes().decode("utf-32-le") for row in np.where(cells, 0x2800 + cells, 32).astype("<u4")]


def _runs(text: str, inks: Iterable[str]) -> Line:
    line, start = [], 0
    for ink, run in itertools.groupby(inks):
        end = start + len(list(run))
        line.append(Span(text[start:end], ink))
        start = end
    return line
