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
            text = line.replace("\t", " ").strip() if separator == SPACES else line
            cells = next(csv.reader([text[:100_000]], delimiter=separator, skipinitialspace=True), [])
        else:
            cells = line.split(None if separator == SPACES else separator)
        yield [cell.strip(" \t'") for cell in cells]


def parse_number(cell: str, decimal: str) -> float:
    """NaN for a blank or a word, such as "lead off" or "#DIV/0!". Digits that make no number raise ValueError."""
    if cell.startswith("#") or not any(map(str.isdigit, cell)):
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
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        except ValueError:
            pass
    if not (match := CLOCK.fullmatch(cell)):
        if any(map(str.isdigit, cell)):
            raise ValueError
        return float("nan")
    hours = int(match[1] or 0)
    if match[4]:
        hours = hours % 12 + 12 * (match[4].lower() == "pm")
    return hours * 3600 + int(match[2]) * 60 + float(match[3].replace(",", "."))
