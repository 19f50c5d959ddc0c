"""The watched node's signals, one above the other on one time axis."""

import math

import numpy as np

from emulator.tui.lines import Block, Line, Span, rule
from emulator.tui.plots import AXIS, Curve, heat, lanes, plot, with_axis
from emulator.tui.tape import LONGEST_S, Tape

_INKS = ("good", "accent", "amber", "teal", "violet", "dim")
_LOWEST_PLOT = 4
_STEM = 3
"""Titles that start with the same letters, as "acc_x" and "acc_y" do, are of one quantity."""
_SAMPLES_PER_COLUMN = 16
_MOST_COLUMNS_PER_S = 22
_HEAT_RANGE_DB = 40.0
_NOISE_MARGIN_DB = 8.0


def signals(tape: Tape, width: int, height: int, colour: bool) -> Block:
    """The spectrogram, curves and extractors that the trace has."""
    trace = tape.trace
    assert trace
    span_s = _span_s(tape, width - AXIS)
    above: Block = []
    below: Block = []
    if trace.spectrogram is not None:
        above = _spectrogram(tape, span_s, width, height // 2, colour)
    if trace.extractors is not None:
        count = trace.extractors.shape[1]
        rows = count
        note = "a bar above mixes by +1, below by −1"
        if count > height // 2.5:
            rows = min(math.ceil(count / 4), height // 3)
            note = "lit while integrating"
        at, signs = tape.last(span_s, lambda trace: trace.extractors)
        below = [rule("Extractors", width, note), *(lanes(at, signs, width, rows) if len(at) else [])]
    if not trace.curves:
        return above + below
    room = height - len(above) - len(below)
    panels = _panels(list(trace.curves), room // (3 if above else _LOWEST_PLOT))
    # Of two curves that are not axes of one quantity, the first is the signal itself and gets more room.
    stems = {title[:_STEM] for title in trace.curves}
    leads = not above and len(trace.curves) == len(stems) == 2
    each = max(room // (len(panels) + leads), min(3, room // len(panels)))
    for index, titles in enumerate(panels):
        size = room - each * (len(panels) - 1) if index == 0 else each
        inks = {title: _INKS[list(trace.curves).index(title) % len(_INKS)] for title in titles}
        above += _curves(tape, inks, span_s, width, size, noted=not above)
    return above + below


def _span_s(tape: Tape, columns: int) -> float:
    """Whole seconds: fewer for a fast signal, so that its shape shows."""
    if not tape.rate_hz or (tape.trace and tape.trace.spectrogram is not None):
        return LONGEST_S
    columns_per_s = min(tape.rate_hz / _SAMPLES_PER_COLUMN, _MOST_COLUMNS_PER_S)
    return min(columns // columns_per_s, LONGEST_S)


def _unit(title: str) -> str:
    """As in "acc_x (g)". Titles without one go by their first letters."""
    return title.partition("(")[2] or title[:_STEM]


def _panels(titles: list[str], most: int) -> list[list[str]]:
    """A plot for each curve, or where room is short, for each unit."""
    if len(titles) <= max(most, 2):
        return [[title] for title in titles]
    by_unit: dict[str, list[str]] = {}
    for title in titles:
        by_unit.setdefault(_unit(title), []).append(title)
    return list(by_unit.values())


def _curves(tape: Tape, inks: dict[str, str], span_s: float, width: int, height: int, noted: bool) -> Block:
    def curve(title: str) -> Curve:
        return Curve(*tape.last(span_s, lambda trace: trace.curves.get(title)), inks[title])

    legend: Line = [Span(f"{title}  ", f"title {ink}") for title, ink in inks.items()]
    legend[-1] = legend[-1]._replace(text=legend[-1].text.rstrip())
    drawn = plot(list(map(curve, inks)), width, height - 1, lambda value: f"{value:.3g}", from_zero=False)
    return [rule(legend, width, f"last {span_s:g} s" if noted else ""), *drawn]


def _spectrogram(tape: Tape, span_s: float, width: int, height: int, colour: bool) -> Block:
    assert tape.trace
    at, decibels = tape.last(span_s, lambda trace: trace.spectrogram)
    rows: Block = [[]] * (height - 1)
    if len(at):
        # Most bins hold only noise, so the median finds its level.
        floor_db = np.median(decibels[:: max(len(at) // 50, 1)]) + _NOISE_MARGIN_DB
        range_db = max(decibels.max() - floor_db, _HEAT_RANGE_DB)
        rows = heat(at, (decibels - floor_db) / range_db, width, height - 1, colour)
    top_hz = tape.trace.top_hz
    return [
        rule("Doppler spectrogram", width, f"last {span_s:g} s"),
        *with_axis(rows, f"+{top_hz:.0f} Hz", f"−{top_hz:.0f} Hz"),
    ]
