"""Working out from a table's first lines how it is written: separator, decimal mark, headings, settings."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from nodes.core.errors import InputError
from nodes.signals.formats.base import Channel, check_channels
from nodes.signals.formats.cells import CLOCK, GROUPED_NUMBER, NO_SEPARATOR, NUMBER, SPACES, split_lines
from nodes.signals.formats.headings import find_headings, stated_rate_hz
from nodes.signals.formats.timing import CLOCK_TIME

_THREE_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DRESSED_NUMBER = re.compile(r"\([\d.,]+\)|[\d.,]+-|[-+]?[\d.,]+ ?[^\W\d]\S{0,5}")
_MISSING = re.compile(r"-*|\?|#[a-z/0]+[!?]|#?n/?a|nan|null|none|-?inf", re.IGNORECASE)
_TWO_INTEGERS = re.compile(r"[-+]?\d+(,\d+(e[-+]?\d+)?)?", re.IGNORECASE)


class Layout(NamedTuple):
    separator: str
    decimal: str
    first_line: int  # of the values, counted from 0
    width: int  # in cells
    columns: dict[int, Channel]  # those that hold numbers or times, by their place
    rate_hz: float | None  # as stated above the values
    dressed: list[int]  # the places of columns such as "12 mV" or "(0.5)", which are not read


def find_layout(path: Path, lines: list[str], wanted: str | None) -> Layout:
    """`wanted` is the channel option."""
    sample = [line for line in lines if any(map(str.isdigit, line))]
    sample = sample[len(sample) // 2 :][:400]
    separator = _separator(path, lines, sample, wanted)
    kinds = _column_kinds(list(split_lines(sample, separator)))
    dressed = [place for place, kind in enumerate(kinds) if kind == "dressed"]
    kinds = ["" if kind == "dressed" else kind for kind in kinds]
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
    columns = {
        place: Channel(heading.name, CLOCK_TIME) if kinds[place] == "clock" else heading
        for place, heading in zip(places, headings, strict=True)
    }
    numbers = [[row[p] for row in rows[first:] if p < len(row)] for p in places if kinds[p] == "number"]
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
    return "clock" if CLOCK.fullmatch(cell) else ""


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
        return NO_SEPARATOR if quoted or _has_decimal_commas(path, lines, pairs, wanted) else ","
    spaced = [line.split() for line in sample]
    if mostly(
        [len(row) > 1 and all(_kind(cell.strip('"')) and cell[-1] != "," for cell in row) for row in spaced]
    ):
        return SPACES
    if mostly(["," in line for line in sample]):
        return ","
    return SPACES if mostly([len(row) > 1 and not _kind(" ".join(row)) for row in spaced]) else ","


def _has_decimal_commas(path: Path, lines: list[str], pairs: list[str], wanted: str | None) -> bool:
    """Whether lines such as 145,098 are one number each rather than two."""
    above = lines[: next(n for n, line in enumerate(lines) if _TWO_INTEGERS.fullmatch(line.strip(" \t'")))]
    if all(heading.name for heading in find_headings(above, ",", [0, 1], wanted)[1:]) and not any(
        find_headings(above, NO_SEPARATOR, [0], None)[0].unit and ",0" in pair for pair in pairs
    ):
        return False
    if any(re.search(r"^-0,|,0\d|^[^,]*$|e", pair, re.IGNORECASE) for pair in pairs):
        return True
    if any(find_headings(above, NO_SEPARATOR, [0], wanted)[0]):
        return True
    firsts = [int(pair.partition(",")[0]) for pair in pairs]
    if firsts == sorted(set(firsts)):
        return False
    raise InputError(
        f"{path}: line {len(above) + 1} and those after it could be two columns, or one with a decimal comma; "
        'add a line of headings above them, such as "ecg (mV)" or "ecg (uV),other"'
    )


def _are_decimals(cells: list[str]) -> bool:
    return all(map(str.isdigit, filter(None, cells))) and any(re.match(r"0\d", cell) for cell in cells)


def _column_kinds(rows: list[list[str]]) -> list[str]:
    """For each column "number", "clock", "dressed", or "" for anything else."""
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    kinds = []
    for place in range(width):
        cells = [row[place] for row in rows if len(row) == width and any(map(str.isdigit, row[place]))]
        counts = Counter(
            _kind(cell) or ("dressed" if _DRESSED_NUMBER.fullmatch(cell) else "") for cell in cells
        )
        kinds.append(counts.most_common(1)[0][0] if len(cells) > len(rows) / 50 else "")
    return kinds


def _first_values(rows: list[list[str]], kinds: list[str]) -> int | None:
    """The first row that fits the columns and starts a run of such rows, as a number in a title does not."""
    first, run = None, 0
    for number, row in enumerate(rows):
        if not any(row):
            continue
        pairs = [(cell, kind) for cell, kind in zip(row, kinds, strict=False) if kind]
        fitting = [_kind(cell) == kind or bool(_MISSING.fullmatch(cell)) for cell, kind in pairs]
        # After a number in the first column, a word such as "lead off" is a gap, not a heading.
        led = bool(pairs) and _kind(pairs[0][0]) == pairs[0][1] and len(row) == len(kinds)
        words = led and all(
            fits or not re.search(r"\d", c) for fits, (c, _) in zip(fitting, pairs, strict=True)
        )
        whole = len(pairs) == sum(map(bool, kinds)) and not any(row[len(kinds) :])
        if not (whole and (all(fitting) or words) and any(cell.strip("-") for cell, _ in pairs)):
            first, run = None, 0
            continue
        first, run = number if first is None else first, run + 1
        if run == 8:
            break
    return first


def _decimal_mark(path: Path, columns: list[list[str]], separator: str) -> str:
    marked = [cell for column in columns for cell in column if _kind(cell) and re.search("[.,]", cell)]
    telling = Counter(
        re.findall("[.,]", cell)[-1]
        for cell in marked
        if not _THREE_DECIMALS.fullmatch(cell) and cell.count(re.findall("[.,]", cell)[-1]) == 1
    )
    if telling or not marked:
        return telling.most_common(1)[0][0] if telling else "."
    mark = "," if "," in marked[0] else "."
    # All marks have three digits after them. They group thousands if small whole numbers go without.
    whole = any(re.fullmatch(r"[-+]?\d{3}", cell) for column in columns for cell in column)
    if whole and (mark == "," or separator == ";"):
        raise InputError(
            f"{path}: the {'comma' if mark == ',' else 'point'} in numbers such as 1{mark}234 could mark "
            "decimals or thousands; save the file without thousands separators"
        )
    return mark
