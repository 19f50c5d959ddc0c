"""Delimited text, read in blocks so that a day's recording needs little more memory than its values."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from nodes.core.errors import InputError
from nodes.core.text import encoding_of
from nodes.signals.formats.base import Samples, SignalFile
from nodes.signals.formats.cells import SPACES, parse_clock, parse_number, plain, split_lines
from nodes.signals.formats.layout import MARK_NAMES, Layout, find_layout
from nodes.signals.formats.timing import CLOCK_TIME, Timestamps, evenly_spaced, split_columns
from nodes.signals.recording import ReadOptions, check_size

MOST_TABLE_BYTES = 8_000_000_000
MOST_LINE_LENGTH = 100_000

_BLOCK = 1 << 20
_FIRST_LINES = 2000
_FOOTER_LINES = 20
_REMARK = re.compile(
    r"[\"' ]*(#(?![A-Z/0]+[!?]|N/A)|%|//|[-=_*`~]{3}|(total|sum|summe|mean|average)\b)", re.IGNORECASE
)
_NOT_TEXT = {
    (".xls", ".xlsx", ".ods", ".numbers"): "is a spreadsheet; save it as CSV",
    (".zip", ".gz", ".bz2", ".xz", ".7z"): "is an archive; unpack it first",
    (".dat",): "is not text. If it is a WFDB signal file, its header (.hea) is missing from the folder",
    (".mat",): "is a MATLAB file with no WFDB header (.hea) beside it; save the signal as CSV",
}


def open_file(path: Path, options: ReadOptions) -> SignalFile:
    """Find the layout, the column of times and the channels from the table's first lines."""
    if path.stat().st_size > MOST_TABLE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MOST_TABLE_BYTES / 1e9:g} GB for a table")
    lines = next(_blocks(path), "").split("\n")[:_FIRST_LINES]
    layout = find_layout(path, lines, options.channel)
    places = list(layout.columns)
    first_rows, _ = _parse_by_cell(lines[layout.first_line :], layout, places)
    clock, signals = split_columns(list(layout.columns.values()), list(first_rows.T))
    # A column that is not read may be the very signal, or the times.
    fewest_signals = 1 if options.channel else 2
    has_rate = clock or layout.rate_hz or options.rate
    if layout.dressed and (len(signals) < fewest_signals or not has_rate):
        raise InputError(
            f"{path}: column {layout.dressed[0] + 1} has units, brackets or a trailing minus in its cells; "
            'save plain numbers, with the unit in the heading, as in "lead (mV)"'
        )
    if not signals:
        raise InputError(f"{path} holds times but no column of values")
    if options.rate:
        clock = None
    elif clock:
        clock = clock._replace(column=places[clock.column])
    places = [places[index] for index in signals]
    channels = [layout.columns[place] for place in places]
    return SignalFile(path, "text", channels, partial(_read, path, options, layout, clock, places))


def _blocks(path: Path) -> Iterator[str]:
    """Whole lines, about a megabyte at a time, without the last line end."""
    with path.open("rb") as raw:
        encoding = encoding_of(raw.read(_BLOCK))
    with path.open(encoding=encoding, errors="replace") as file:
        while text := file.read(_BLOCK):
            if "\0" in text.rstrip("\0"):
                why = (why for suffixes, why in _NOT_TEXT.items() if path.suffix.lower() in suffixes)
                raise InputError(f"{path} {next(why, 'is not WFDB, EDF, NumPy, WAV or a table in text')}")
            rest = file.readline(MOST_LINE_LENGTH)
            if len(rest) == MOST_LINE_LENGTH:
                raise InputError(
                    f"{path} has a line longer than the limit of {MOST_LINE_LENGTH:,} characters; "
                    "samples go one to a line"
                )
            yield plain(text + rest).rstrip("\0").removesuffix("\n")


def _read(
    path: Path,
    options: ReadOptions,
    layout: Layout,
    clock: Timestamps | None,
    places: list[int],
    indices: Sequence[int],
) -> Samples:
    chosen = [places[index] for index in indices]
    if clock:
        chosen.append(clock.column)
    # A bytearray grows in place, where joining a list of blocks would need the memory twice.
    value_bytes = bytearray()
    time_bytes = bytearray()
    for table in _tables(path, layout, chosen):
        with np.errstate(over="ignore"):
            value_bytes += table[:, : len(indices)].astype(np.float32).tobytes()
        time_bytes += table[:, len(indices) :].tobytes()
        check_size(len(value_bytes) / 4, path)
    values = np.frombuffer(value_bytes, dtype=np.float32).reshape(-1, len(indices))
    if clock is None:
        return Samples(values, layout.rate_hz, "the lines above the values")
    return evenly_spaced(path, values, np.frombuffer(time_bytes), clock, options, layout.rate_hz)


def _tables(path: Path, layout: Layout, places: list[int]) -> Iterator[np.ndarray]:
    """[row, place] for each block. A line that cannot be read is an error, unless it starts a footer."""
    blocks = _blocks(path)
    skipped = layout.first_line
    done = layout.first_line
    for text in blocks:
        lines = text.split("\n")[skipped:]
        skipped = 0
        table = _parse_at_once(lines, layout, places)
        bad = None
        if table is None:
            table, bad = _parse_by_cell(lines, layout, places)
        if bad is not None:
            following = lines[bad + 1 :] + next(blocks, "").split("\n")
            rest = [line for line in following if re.search(r"\w", line)]
            if len(rest) > _FOOTER_LINES or any(re.match(r"\W*\d", line) for line in rest):
                raise InputError(
                    f"{path}: line {done + bad + 1:,} is not like the others, which have {layout.width} columns "
                    f"and numbers with a decimal {MARK_NAMES[layout.decimal]}; mend or remove it"
                )
        done += len(lines)
        yield table


def _parse_at_once(lines: list[str], layout: Layout, places: list[int]) -> np.ndarray | None:
    """The quick way, for a block with nothing odd in it."""
    text = "\n".join(lines)
    if any(map(_REMARK.match, lines[-_FOOTER_LINES:])):
        return None
    if layout.separator != SPACES and text.count(layout.separator) != (layout.width - 1) * len(lines):
        return None
    if layout.decimal == ",":
        if layout.separator == "," or "." in text:
            return None
        lines = text.replace(",", ".").split("\n")
    try:
        with warnings.catch_warnings(action="error"):
            return np.loadtxt(
                lines,
                delimiter=None if layout.separator == SPACES else layout.separator,
                usecols=places,
                converters=_clock_parsers(layout, places),
                comments=None,
                quotechar='"',
                ndmin=2,
            )
    except (ValueError, UserWarning):
        return None


def _clock_parsers(layout: Layout, places: list[int]) -> dict[int | str, Callable[[str], float]]:
    return {place: parse_clock for place in places if layout.columns[place].unit == CLOCK_TIME}


def _parse_by_cell(lines: list[str], layout: Layout, places: list[int]) -> tuple[np.ndarray, int | None]:
    """The rows up to the first line that cannot be read, and that line's index.

    Empty rows, remarks and totals are skipped. A blank or a word in a row of values is a gap.
    """
    number = partial(parse_number, decimal=layout.decimal)
    clocks = _clock_parsers(layout, places)
    parsers = [(place, clocks.get(place, number)) for place in places]
    rows = []
    bad = None
    for index, cells in enumerate(split_lines(lines, layout.separator)):
        if not any(cells) or _REMARK.match(cells[0]):
            continue
        try:
            if any(cells[layout.width :]):
                raise ValueError
            rows.append([parse(cells[place]) if place < len(cells) else np.nan for place, parse in parsers])
        except ValueError:
            bad = index
            break
    return np.array(rows, dtype=np.float64).reshape(-1, len(places)), bad
