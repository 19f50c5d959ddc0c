"""Splitting lines of text into cells, and reading a cell as a number or a time."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

SPACES = " "
"""As a separator: any run of blanks."""
NO_SEPARATOR = "\x1f"

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}(([ ']\d{3})+([.,]\d+)?|(,\d{3})+(\.\d+)?|(\.\d{3})+(,\d+)?)")
CLOCK = re.compile(
    r"\[?(?:\d{1,4}[-./]\d\d?[-./]\d{1,4}[T ,]+)?(?:(\d+):)?(\d\d?):(\d\d(?:[.,]\d+)?)\s*([ap]m)?"
    r"\s*(?:Z|UTC|[-+]\d\d:?\d\d)?(?: \d\d/\d\d/\d{4})?\]?",
    re.IGNORECASE,
)
_LOOKALIKES = {"−": "-", "–": "-", "’": "'", "\ufeff": "", "\u200b": "", "\x1a": ""}


def plain(text: str) -> str:
    """With typographers' minus signs, spaces and digits as ordinary ones."""
    for odd, ordinary in _LOOKALIKES.items():
        text = text.replace(odd, ordinary)
    return unicodedata.normalize("NFKC", text)


def split_lines(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """The cells of each line, without quotes or padding. A quote never reaches past its line."""
    for line in lines:
        if '"' in line:
            cells = _split_quoted(line, separator)
        elif separator == SPACES:
            cells = line.split()
        else:
            cells = line.split(separator)
        yield [cell.strip(" \t'") for cell in cells]


def _split_quoted(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    return next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True), [])


def has_digit(text: str) -> bool:
    """Whether it could be meant as a value, which a blank or a word cannot."""
    return any(map(str.isdigit, text))


def parse_number(cell: str, decimal: str) -> float:
    """NaN for a blank or a word, such as "lead off" or "#DIV/0!". Digits that make no number raise ValueError."""
    if cell.startswith("#") or not has_digit(cell):
        return float("nan")
    grouping = "," if decimal == "." else "."
    if GROUPED_NUMBER.fullmatch(cell) and grouping not in cell.partition(decimal)[2]:
        cell = cell.replace(grouping, "").replace(" ", "").replace("'", "")
    if grouping in cell:
        raise ValueError
    return float(cell.replace(",", "."))


def parse_clock(cell: str) -> float:
    """Seconds since 1970 for an ISO date and time; else since midnight, as other dates are ambiguous."""
    if cell[4:5] == "-" and ":" in cell:
        try:
            moment = datetime.fromisoformat(cell)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except ValueError:
            pass
    if not (match := CLOCK.fullmatch(cell)):
        if has_digit(cell):
            raise ValueError
        return float("nan")
    hours = int(match[1] or 0)
    minutes = int(match[2])
    seconds = float(match[3].replace(",", "."))
    if half_of_day := match[4]:
        hours %= 12
        if half_of_day.lower() == "pm":
            hours += 12
    return hours * 3600 + minutes * 60 + seconds
