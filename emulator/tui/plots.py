"""Curves, bars, lanes and heat maps as inked lines."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from emulator.reports.terminal_plot import DOTS_ACROSS, DOTS_DOWN, braille, column_of, curve_dots
from emulator.tui.lines import Block, Line, Span
from emulator.tui.palette import HEAT_LEVELS

AXIS = 9
"""The columns left of every plot, for its scale."""

_SHADES = "  ·░▒▒▓█"


class Curve(NamedTuple):
    """One line of a plot."""

    at: np.ndarray  # rising, from 0 at the left edge to 1 at the right
    values: np.ndarray  # NaN in a gap
    ink: str


def plot(
    curves: Sequence[Curve], width: int, height: int, label: Callable[[float], str], from_zero: bool = True
) -> Block:
    """Curves on one scale. Where two meet, the later one's ink shows."""
    values = np.concatenate([curve.values for curve in curves])
    values = values[np.isfinite(values)]
    if not len(values):
        return with_axis([[]] * height, "", "")
    low, high = _scale(float(values.min()), float(values.max()), from_zero)
    columns = width - AXIS
    dots = np.zeros((DOTS_DOWN * height, DOTS_ACROSS * columns), dtype=bool)
    owner = np.zeros((height, columns), dtype=int)
    for index, curve in enumerate(curves):
        lit = curve_dots(curve.at, curve.values, low, high, dots.shape)
        dots |= lit
        owner[lit.reshape(height, DOTS_DOWN, columns, DOTS_ACROSS).any(axis=(1, 3))] = index
    if len(curves) == 1:
        rows = [[Span(text, curves[0].ink)] for text in braille(dots)]
    else:
        inks = [[curves[index].ink for index in owners] for owners in owner.tolist()]
        rows = list(map(_runs, braille(dots), inks))
    return with_axis(rows, label(high) if high > low else "", label(low))


def with_axis(rows: Block, top: str, bottom: str) -> Block:
    """The rows behind a margin that labels the first and the last."""
    labels = {len(rows) - 1: bottom, 0: top}
    return [[*_margin(labels.get(y, "")), *row] for y, row in enumerate(rows)]


def lanes(at: np.ndarray, signs: np.ndarray, width: int, height: int) -> Block:
    """When each extractor integrates: a row each with its mixer's sign, or four to a row without."""
    count = signs.shape[1]
    columns = width - AXIS
    if count <= height:
        halves = _any(at, signs > 0, columns) + 2 * _any(at, signs < 0, columns)
        return [
            [*_margin(str(lane + 1)), Span("".join(" ▀▄█"[half] for half in row), "violet")]
            for lane, row in enumerate(halves.tolist())
        ]
    dots = np.zeros((DOTS_DOWN * height, DOTS_ACROSS * columns), dtype=bool)
    dots[:count] = _any(at, signs != 0, DOTS_ACROSS * columns)[: len(dots)]
    return [
        [*_margin(f"{first + 1}–{min(first + DOTS_DOWN, count)}"), Span(text, "violet")]
        for first, text in zip(range(0, count, DOTS_DOWN), braille(dots), strict=False)
    ]


def heat(at: np.ndarray, levels: np.ndarray, width: int, height: int, colour: bool) -> Block:
    """`levels` [frame, bin] from 0 to 1, the first bin at the bottom. A cell shows its strongest."""
    rows = 2 * height if colour else height
    by_row = np.maximum.reduceat(levels[:, ::-1], np.arange(rows) * levels.shape[1] // rows, axis=1)
    cells = np.zeros((width - AXIS, rows))
    np.fmax.at(cells, column_of(at, len(cells)), by_row)
    steps = np.clip(cells.T * HEAT_LEVELS, 0, HEAT_LEVELS - 1).astype(int).tolist()
    if not colour:
        return [[Span("".join(_SHADES[step] for step in row))] for row in steps]
    return list(map(_half_blocks, steps[::2], steps[1::2]))


def bar(share: float, width: int, ink: str) -> Line:
    """Filled to a share from 0 to 1, in half characters."""
    halves = round(min(max(share, 0), 1) * 2 * width)
    text = "━" * (halves // 2) + "╸" * (halves % 2)
    return [Span(text, ink), Span("·" * (width - len(text)), "faint")]


def _scale(least: float, most: float, from_zero: bool) -> tuple[float, float]:
    """Round ends, so that a scale seldom changes."""
    if from_zero:
        return 0.0, _round_up(most * 1.05)
    step = _round_up((most - least) / 5) or 1.0
    return math.floor(least / step) * step, math.ceil(most / step) * step


def _round_up(value: float) -> float:
    if value <= 0:
        return 0.0
    decade = 10 ** math.floor(math.log10(value))
    return decade * next(step for step in (1, 1.5, 2, 3, 4, 6, 8, 10) if step * decade >= value * 0.9999)


def _margin(label: str) -> Line:
    return [Span(label.rjust(AXIS - 1)[: AXIS - 1], "dim"), Span("┤" if label else "│", "faint")]


def _any(at: np.ndarray, marks: np.ndarray, columns: int) -> np.ndarray:
    """[lane, column]: whether any of the column's samples is marked."""
    found = np.zeros((marks.shape[1], columns), dtype=int)
    sample, lane = np.nonzero(marks)
    found[lane, column_of(at[sample], columns)] = 1
    return found


def _half_blocks(uppers: list[int], lowers: list[int]) -> Line:
    cells = list(zip(uppers, lowers, strict=True))
    text = "".join(" " if upper == lower else "▀" for upper, lower in cells)
    return _runs(text, [f"heat:{upper}:{lower}" for upper, lower in cells])


def _runs(text: str, inks: Iterable[str]) -> Line:
    line = []
    start = 0
    for ink, run in itertools.groupby(inks):
        end = start + len(list(run))
        line.append(Span(text[start:end], ink))
        start = end
    return line
