"""Tables of joint positions, and of clips' labels, as spreadsheets save them."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nodes.core.errors import InputError
from nodes.core.text import read_text
from radar.motion.clip import Joints

MOST_BYTES = 100_000_000

_HEADER_WITHIN = 30
_EMPTY = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "–", "—"})
_TIME_UNITS_S = {"time": 1.0, "time_s": 1.0, "t": 1.0, "t_s": 1.0, "seconds": 1.0, "time_ms": 1e-3}
_COORDINATE = re.compile(r"(.+)_([xyz])(?:_[cm]?m)?")
_FRAMES_PER_S = (5, 2000)


class Table(NamedTuple):
    """A table's cells, as text."""

    path: Path
    columns: list[str]  # in lower case, with _ between words
    rows: dict[int, list[str]]  # by line number; each as long as `columns`

    def numbers(self, columns: list[int]) -> np.ndarray:
        """[row, column]."""
        try:
            return np.array(list(self.rows.values()), dtype=float)[:, columns]
        except ValueError:
            return np.array([[self.number(line, column) for column in columns] for line in self.rows])

    def number(self, line: int, column: int) -> float:
        """NaN for an empty cell. A comma is a decimal comma."""
        cell = self.rows[line][column]
        try:
            return float(cell.replace(",", ".").replace("−", "-"))
        except ValueError:
            if cell.strip().lower() in _EMPTY:
                return math.nan
        raise InputError(f"{self.path}, line {line}: {self.columns[column]} = {cell[:40]!r} is not a number")


def plain(text: str) -> str:
    """Turn a heading such as Time (s) into time_s."""
    return re.sub(r"[\W_]+", "_", folded(text)).strip("_")


def folded(text: str) -> str:
    """The same for any case, and for accents written as one character or as two (as macOS does)."""
    return unicodedata.normalize("NFC", text).lower()


def read_table(path: Path, is_header: Callable[[list[str]], bool], wanted: str) -> Table:
    """Rows below the first line that `is_header` accepts, split at that line's commonest separator."""
    lines = read_text(path, MOST_BYTES).replace("\0", "").split("\n")
    try:
        for start, line in enumerate(lines[:_HEADER_WITHIN]):
            separator = max(",;\t|", key=line.count)
            reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True)
            columns = [plain(cell) for cell in next(reader, [])]
            if is_header(columns):
                rows = dict(enumerate(reader, start + 2))
                return Table(path, columns, _filled(rows, columns, path))
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}") from None
    raise InputError(f"{path} has no header with {wanted}")


def _filled(rows: dict[int, list[str]], columns: list[str], path: Path) -> dict[int, list[str]]:
    """Without empty rows, remarks and repeats of the header."""
    if repeated := [name for name in columns if name and columns.count(name) > 1]:
        raise InputError(f"{path} has more than one column named {repeated[0]}")
    kept = {}
    for line, row in rows.items():
        if not "".join(row).strip() or _is_remark(row):
            continue
        if any(cell.strip() for cell in row[len(columns) :]):
            raise InputError(f"{path}, line {line} has {len(row)} cells, but the header has {len(columns)}")
        repeats_header = not row[0][-1:].isdigit() and list(map(plain, row)) == columns
        if not repeats_header:
            kept[line] = row + [""] * (len(columns) - len(row))
    return kept


def _is_remark(row: list[str]) -> bool:
    """Not a row that only starts like one, with a spreadsheet's #REF! or a file named #1.csv."""
    return row[0].startswith("# ") or (row[0].startswith("#") and not "".join(row[1:]).strip())


def read_joints(path: Path) -> Joints:
    """From a column of times and three columns for each joint. Positions keep the file's unit."""
    table = read_table(path, _names_joints, "time_s and joints' columns such as pelvis_x, pelvis_y, pelvis_z")
    axes: dict[str, dict[str, int]] = {}
    for column, name in enumerate(table.columns):
        if match := _COORDINATE.fullmatch(name):
            axes.setdefault(match[1], {})[match[2]] = column
    for joint, found in axes.items():
        if lacking := sorted(set("xyz") - found.keys()):
            raise InputError(f"{path} has no column {joint}_{lacking[0]}; a joint needs x, y and z")
    if not table.rows:
        raise InputError(f"{path} has a header but no rows")
    columns = [found[axis] for found in axes.values() for axis in "xyz"]
    position = table.numbers(columns)
    return Joints(list(axes), _times_s(table), position.reshape(len(position), -1, 3))


def _names_joints(columns: list[str]) -> bool:
    return bool(_TIME_UNITS_S.keys() & columns) and any(map(_COORDINATE.fullmatch, columns))


def _times_s(table: Table) -> np.ndarray:
    name = next(name for name in table.columns if name in _TIME_UNITS_S)
    time_s = table.numbers([table.columns.index(name)])[:, 0] * _TIME_UNITS_S[name]
    in_order = np.isfinite(time_s) & np.append(True, time_s[1:] > time_s[:-1])
    if not in_order.all():
        line = list(table.rows)[in_order.argmin()]
        raise InputError(f"{table.path}, line {line}: {name} is missing or not later than the row before")
    if len(time_s) < 2:
        return time_s
    rate = 1 / np.median(np.diff(time_s))
    if not _FRAMES_PER_S[0] <= rate <= _FRAMES_PER_S[1]:
        raise InputError(
            f"{table.path}: {name} gives {rate:.3g} frames a second, not {_FRAMES_PER_S[0]} to "
            f"{_FRAMES_PER_S[1]}; name the column time_s for seconds or time_ms for milliseconds"
        )
    return time_s
