"""Working out from a table's first lines how it is written: separator, decimal mark, headings, settings."""

import re
from pathlib import Path
from statistics import mode
from typing import NamedTuple

from nodes.core.errors import InputError
from nodes.signals.formats.base import Channel, check_channels
from nodes.signals.formats.cells import (
    CLOCK,
    GROUPED_NUMBER,
    NO_SEPARATOR,
    NUMBER,
    SPACES,
    has_digit,
    split_lines,
)
from nodes.signals.formats.headings import find_headings, stated_rate_hz
from nodes.signals.formats.timing import CLOCK_TIME

MARK_NAMES = {".": "point", ",": "comma"}

_THREE_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DRESSED_NUMBER = re.compile(r"\([\d.,]+\)|[\d.,]+-|[-+]?[\d.,]+ ?[^\W\d]\S{0,5}")
_MISSING = re.compile(r"-*|\?|#[a-z/0]+[!?]|#?n/?a|nan|null|none|-?inf", re.IGNORECASE)
_TWO_INTEGERS = re.compile(r"[-+]?\d+(,\d+(e[-+]?\d+)?)?", re.IGNORECASE)


class Layout(NamedTuple):
    """How a table is written. A place is a cell's index in its row."""

    separator: str
    decimal: str
    first_line: int  # of the values, counted from 0
    width: int  # in cells
    columns: dict[int, Channel]  # those that hold numbers or times, by their place
    rate_hz: float | None  # as stated above the values
    dressed: list[int]  # the places of columns such as "12 mV" or "(0.5)", which are not read


def find_layout(path: Path, lines: list[str], wanted: str | None) -> Layout:
    """`wanted` is the channel option."""
    sample = [line for line in lines if has_digit(line)]
    sample = sample[len(sample) // 2 :][:400]
    separator = _separator(path, lines, sample, wanted)
    kinds = _column_kinds(list(split_lines(sample, separator)))
    dressed = [place for place, kind in enumerate(kinds) if kind == "dressed"]
    for place in dressed:
        kinds[place] = ""
    check_channels(len(kinds), path)
    rows = list(split_lines(lines, separator))
    first = _first_values(rows, kinds)
    if first is None:
        raise InputError(
            f"{path}: found no rows of numbers near its start; a table has one sample to a line, "
            "with commas, semicolons, tabs or spaces between its columns, and units only in its headings"
        )
    places = [place for place, kind in enumerate(kinds) if kind]
    headings = find_headings(lines[:first], separator, places, wanted)
    columns = dict(zip(places, headings, strict=True))
    numbers = []
    for place in places:
        if kinds[place] == "clock":
            columns[place] = Channel(columns[place].name, CLOCK_TIME)
        else:
            numbers.append([row[place] for row in rows[first:] if place < len(row)])
    decimal = _decimal_mark(path, numbers, separator)
    if len(numbers) == 2 and not any(heading.name for heading in headings) and _are_decimals(numbers[1]):
        raise InputError(
            f"{path}: its two columns look like numbers that were split at their decimal comma, as a spreadsheet "
            "does on opening them; use the file as the device exported it"
        )
    return Layout(separator, decimal, first, len(kinds), columns, stated_rate_hz(lines[:first]), dressed)


def _kind(cell: str) -> str:
    if NUMBER.fullmatch(cell) or GROUPED_NUMBER.fullmatch(cell):
        return "number"
    if CLOCK.fullmatch(cell):
        return "clock"
    return ""


def _kind_or_dressed(cell: str) -> str:
    kind = _kind(cell)
    if not kind and _DRESSED_NUMBER.fullmatch(cell):
        return "dressed"
    return kind


def _separator(path: Path, lines: list[str], sample: list[str], wanted: str | None) -> str:
    def mostly(found: list[bool]) -> bool:
        return sum(found) > len(found) / 2

    for separator in ";|\t":
        if mostly([separator in line.strip() for line in sample]):
            return separator
    cells = [line.strip(" \t\"'") for line in sample]
    pairs = [cell for cell in cells if _TWO_INTEGERS.fullmatch(cell)]
    if len(pairs) > 0.9 * len(cells) and any("," in pair for pair in pairs):
        quoted = mostly(['"' in line for line in sample])
        if quoted or _has_decimal_commas(path, lines, pairs, wanted):
            return NO_SEPARATOR
        return ","
    spaced = [line.split() for line in sample]
    if mostly([len(row) > 1 and all(map(_is_whole_value, row)) for row in spaced]):
        return SPACES
    if mostly(["," in line for line in sample]):
        return ","
    if mostly([len(row) > 1 and not _kind(" ".join(row)) for row in spaced]):
        return SPACES
    return ","


def _is_whole_value(cell: str) -> bool:
    """Whether it is a number or a time, with no separating comma left on its end."""
    return bool(_kind(cell.strip('"'))) and not cell.endswith(",")


def _has_decimal_commas(path: Path, lines: list[str], pairs: list[str], wanted: str | None) -> bool:
    """Whether lines such as 145,098 are one number each rather than two."""
    first = next(index for index, line in enumerate(lines) if _TWO_INTEGERS.fullmatch(line.strip(" \t'")))
    above = lines[:first]
    _, second_heading = find_headings(above, ",", [0, 1], wanted)
    if second_heading.name:
        (lone_heading,) = find_headings(above, NO_SEPARATOR, [0], None)
        if not (lone_heading.unit and any(",0" in pair for pair in pairs)):
            return False
    if any(re.search(r"^-0,|,0\d|^[^,]*$|e", pair, re.IGNORECASE) for pair in pairs):
        return True
    (lone_heading,) = find_headings(above, NO_SEPARATOR, [0], wanted)
    if lone_heading.name or lone_heading.unit:
        return True
    firsts = [int(pair.partition(",")[0]) for pair in pairs]
    if firsts == sorted(set(firsts)):
        return False
    raise InputError(
        f"{path}: line {len(above) + 1} and those after it could be two columns, or one with a decimal comma; "
        'add a line of headings above them, such as "lead (mV)" or "lead (uV),other"'
    )


def _are_decimals(cells: list[str]) -> bool:
    return all(map(str.isdigit, filter(None, cells))) and any(re.match(r"0\d", cell) for cell in cells)


def _column_kinds(rows: list[list[str]]) -> list[str]:
    """For each column "number", "clock", "dressed", or "" for anything else."""
    if not rows:
        return []
    width = mode(map(len, rows))
    kinds = []
    for place in range(width):
        cells = [row[place] for row in rows if len(row) == width and has_digit(row[place])]
        if len(cells) > len(rows) / 50:
            kinds.append(mode(map(_kind_or_dressed, cells)))
        else:
            kinds.append("")
    return kinds


def _first_values(rows: list[list[str]], kinds: list[str]) -> int | None:
    """The first row that fits the columns and starts a run of such rows, as a number in a title does not."""
    first = None
    run = 0
    for number, row in enumerate(rows):
        if not any(row):
            continue
        if not _holds_values(row, kinds):
            first = None
            run = 0
            continue
        if first is None:
            first = number
        run += 1
        if run == 8:
            break
    return first


def _holds_values(row: list[str], kinds: list[str]) -> bool:
    """Whether a row has a value of the right kind, or a gap, in each column, and nothing beyond them."""
    pairs = [(cell, kind) for cell, kind in zip(row, kinds, strict=False) if kind]
    too_short = len(pairs) < sum(map(bool, kinds))
    too_long = any(row[len(kinds) :])
    blank = not any(cell.strip("-") for cell, _ in pairs)
    if too_short or too_long or blank:
        return False
    misfits = [cell for cell, kind in pairs if _kind(cell) != kind and not _MISSING.fullmatch(cell)]
    if not misfits:
        return True
    # After a number in the first column, a word such as "lead off" is a gap, not a heading.
    first_cell, first_kind = pairs[0]
    led_by_value = _kind(first_cell) == first_kind and len(row) == len(kinds)
    return led_by_value and not any(re.search(r"\d", cell) for cell in misfits)


def _decimal_mark(path: Path, columns: list[list[str]], separator: str) -> str:
    marked = [cell for column in columns for cell in column if _kind(cell) and re.search("[.,]", cell)]
    if not marked:
        return "."
    sure_marks = []
    for cell in marked:
        last_mark = re.findall("[.,]", cell)[-1]
        if cell.count(last_mark) == 1 and not _THREE_DECIMALS.fullmatch(cell):
            sure_marks.append(last_mark)
    if sure_marks:
        return mode(sure_marks)
    mark = "," if "," in marked[0] else "."
    # All marks have three digits after them. They group thousands if small whole numbers go without.
    whole = any(re.fullmatch(r"[-+]?\d{3}", cell) for column in columns for cell in column)
    if whole and (mark == "," or separator == ";"):
        raise InputError(
            f"{path}: the {MARK_NAMES[mark]} in numbers such as 1{mark}234 could mark "
            "decimals or thousands; save the file without thousands separators"
        )
    return mark
