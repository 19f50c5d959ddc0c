"""A group's device table: a row for each node, and every cell as text.

No error here quotes a cell or lists the header, since in a damaged file any of them may be a secret.
"""

import csv
import difflib
import functools
import hashlib
import io
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aggregator.wire.topics import PLACEHOLDERS
from nodes.core.errors import InputError
from nodes.core.text import read_text

PRIVATE_COLUMNS = ("username", "password", "signing_key", "cert_file", "key_file")
"""Never placeholders. A user name is among them because some platforms take it as the access token."""
_CONNECTION_COLUMNS = ("client_id", *PRIVATE_COLUMNS)

MOST_TABLE_BYTES = 1_000_000_000
_MOST_CELL_BYTES = 0xFFFF  # of a string in MQTT
_SEPARATORS = ",;\t|"
_FENCE = "```"  # around a table that was pasted from Markdown
_HEAD_CHARACTERS = 200_000
_HEAD_ROWS = 40
_CHUNK_ROWS = 500
"""Rows that are Python objects at one time. With more, the garbage collector would set the pace."""
_KNOWN = {name.replace("_", ""): name for name in ("id", *_CONNECTION_COLUMNS)}


class Texts(NamedTuple):
    """A text for each of some nodes. The i-th is `data[offsets[i]:offsets[i + 1]]`, in UTF-8."""

    data: np.ndarray  # uint8
    offsets: np.ndarray  # int64, from 0

    @classmethod
    def of(cls, strings: Sequence[str]) -> "Texts":
        """These strings, none of which holds a NUL."""
        return cls.split("\0".join([*strings, ""]).encode())

    @classmethod
    def split(cls, ended: bytes | bytearray) -> "Texts":
        """From texts that each end with a NUL."""
        ends = np.flatnonzero(np.frombuffer(ended, np.uint8) == 0)
        offsets = np.zeros(len(ends) + 1, np.int64)
        offsets[1:] = ends - np.arange(len(ends))
        return cls(np.frombuffer(bytearray(ended.replace(b"\0", b"")), np.uint8), offsets)

    def part(self, rows: range) -> "Texts":
        """Those of adjacent rows, without a copy of their bytes."""
        offsets = self.offsets[rows.start : rows.stop + 1]
        return Texts(self.data[offsets[0] : offsets[-1]], offsets - offsets[0])

    def strings(self) -> list[str]:
        """Each as a string."""
        ended = np.insert(self.data, self.offsets[1:], 0)
        return ended.tobytes().decode().split("\0")[:-1]


@dataclass(frozen=True, eq=False)
class DeviceTable:
    """Node n of a group is the n-th row under the header. A column's name counts in any letter case."""

    path: Path
    header_row: int
    row_numbers: np.ndarray = field(repr=False)
    """Of each node, as a spreadsheet counts them."""
    columns: dict[str, Texts] = field(repr=False)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __contains__(self, name: str) -> bool:
        return column_name(name) in self.columns

    @property
    def connection_columns(self) -> list[str]:
        """Those that it has of the columns that set up a connection."""
        return [name for name in _CONNECTION_COLUMNS if name in self.columns]

    def offers(self, name: str) -> bool:
        """Whether `{name}` is a placeholder that it fills."""
        return name in self and column_name(name) not in PRIVATE_COLUMNS

    def lacks(self, name: str) -> str:
        """Why it does not offer `{name}`, as a sentence."""
        if column_name(name) in PRIVATE_COLUMNS:
            return f"the column {column_name(name)} is for connecting, and is never a placeholder"
        why = f"the header of {self.path.name}, row {self.header_row}, has no column {name}"
        # Without a header, these names are the first device's cells.
        if "id" in self or self.connection_columns:
            for close in difflib.get_close_matches(column_name(name), filter(self.offers, self.columns), 1):
                why += f"; did you mean {close}?"
        return why

    def texts(self, name: str, nodes: range) -> Texts:
        """A column's cells for these nodes."""
        return self.columns[column_name(name)].part(nodes)

    def blanks(self, name: str, nodes: range) -> np.ndarray:
        """For each of these nodes, whether it has no such cell or an empty one."""
        if name not in self:
            return np.ones(len(nodes), bool)
        return np.diff(self.texts(name, nodes).offsets) == 0

    def where(self, node: int) -> str:
        """The start of a message about a node's row."""
        return f"{self.path.name}, row {self.row_numbers[node]}"

    def file(self, cell: str) -> Path | None:
        """The file that a cell names, starting from the table's folder."""
        if not cell:
            return None
        return self.path.parent / os.path.expanduser(cell.replace("\\", "/"))

    @functools.cached_property
    def digest(self) -> str:
        """Changes with any cell."""
        digest = hashlib.sha256(repr(list(self.columns)).encode())
        for column in self.columns.values():
            digest.update(column.offsets.data)
            digest.update(column.data.data)
        return digest.hexdigest()


def column_name(heading: str) -> str:
    """`Client ID`, `clientId` and `# client-id` are all client_id, and `Bed No` is bed_no."""
    name = re.sub(r"[\s-]+", "_", heading.strip().lstrip("#").strip().lower())
    return _KNOWN.get(name.replace("_", ""), name)


def first_repeat(texts: list[str]) -> tuple[int, int] | None:
    """The places of the first text that comes a second time. Empty ones do not count."""
    if len(set(texts) - {""}) + texts.count("") == len(texts):
        return None
    places: dict[str, int] = {}
    return next(
        (places[text], place)
        for place, text in enumerate(texts)
        if text and places.setdefault(text, place) < place
    )


def read_device_table(path: Path) -> DeviceTable:
    """Raises InputError. A process reads a file again only if it has changed."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'cannot be read').lower()}") from None
    return _read(path.absolute(), (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@functools.lru_cache(maxsize=8)
def _read(path: Path, version: tuple[int, ...]) -> DeviceTable:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods", ".numbers"):
        raise InputError(f"{path.name} is a workbook; save it as CSV")
    text = read_text(path, MOST_TABLE_BYTES, names=True)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path.name}, line {line} is not text; save the table as CSV")
    layout = _find_layout(text[:_HEAD_CHARACTERS], path)
    table = _Body(path, layout, text).read()
    if "client_id" in table:
        _check_client_ids(table)
    return table


def _check_client_ids(table: DeviceTable) -> None:
    if repeat := first_repeat(table.columns["client_id"].strings()):
        first, again = repeat
        raise InputError(
            f"{table.where(again)} repeats the client_id of row {table.row_numbers[first]}; "
            "a broker keeps only one connection for each client id"
        )


class _Layout(NamedTuple):
    separator: str
    header_row: int
    names: list[str]  # empty for a column without a heading
    first_heading: str  # as it is written


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="\n")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_layout(head: str, path: Path) -> _Layout:
    """The separator and the header, which may stand under a title, remarks or Excel's `sep=` line."""
    layouts = []
    for separator in _SEPARATORS:
        try:
            rows = list(itertools.islice(_rows(head, separator), _HEAD_ROWS))
        except csv.Error:
            rows = [line.split(separator) for line in head.split("\n")[:_HEAD_ROWS]]
        filled = {number: row for number, row in enumerate(rows, 1) if _count_filled(row)}
        if number := _header_row(filled):
            names = [column_name(cell) for cell in filled[number]]
            if any(names):
                layouts.append(_Layout(separator, number, names, filled[number][0].strip()))
    if not layouts:
        raise InputError(f"{path.name} is empty; it needs a header, then a row for each node")
    layout = max(layouts, key=lambda each: (_count_known(each.names), _count_filled(each.names)))
    for index, name in enumerate(layout.names):
        if name in PLACEHOLDERS and name != "id":
            raise InputError(
                f"{path.name}, row {layout.header_row}: column {index + 1} has the name of one of a2fleet's "
                f"own placeholders ({', '.join(sorted(set(PLACEHOLDERS) - {'id'}))}); rename it"
            )
        if name and (first := layout.names.index(name)) < index:
            raise InputError(
                f"{path.name}, row {layout.header_row}: columns {first + 1} and {index + 1} of the header "
                "have the same name"
            )
    return layout


def _header_row(rows: dict[int, list[str]]) -> int | None:
    """The one that names the most known columns, or else the first that is no remark and no title."""
    plain = {number: row for number, row in rows.items() if not _is_remark(row)}
    if not plain:
        return None
    most_known = max([*plain, *rows], key=lambda number: _count_known(rows[number]))
    if _count_known(rows[most_known]):
        return most_known
    widths = sorted(map(_count_filled, plain.values()))
    usual_width = widths[len(widths) // 2]
    return next(number for number, row in plain.items() if _count_filled(row) >= min(usual_width, 2))


def _is_remark(row: list[str]) -> bool:
    start = row[0].strip().lower()
    return start != "#" and start.startswith(("#", "sep=", _FENCE))


def _count_filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _count_known(row: list[str]) -> int:
    return sum(column_name(cell) in _KNOWN.values() for cell in row)


class _Body:
    """Gathers the rows under the header into columns."""

    def __init__(self, path: Path, layout: _Layout, text: str):
        self._text = text
        self._path = path
        self._layout = layout
        self._width = max(index for index, name in enumerate(layout.names) if name) + 1
        self._first_length = 0
        self._cells = {name: bytearray() for name in layout.names if name}
        self._row_numbers: list[np.ndarray] = [np.zeros(0, np.int32)]

    def read(self) -> DeviceTable:
        """The whole table. Raises InputError."""
        # The last line shows whether a quote is left open.
        rows = _rows(self._text + "\n\n", self._layout.separator)
        number = 1
        while True:
            chunk: list[list[str]] = []
            try:
                chunk.extend(itertools.islice(rows, _CHUNK_ROWS))
            except csv.Error:
                raise self._error(number + len(chunk), "has a quote that is not closed") from None
            if not chunk:
                break
            above = max(self._layout.header_row + 1 - number, 0)
            self._take(chunk[above:], number + above)
            number += len(chunk)
            last = chunk[-1]
        if last:
            raise self._error(number - 1, "has a quote that is not closed")
        row_numbers = np.concatenate(self._row_numbers)
        columns = {name: Texts.split(self._cells.pop(name)) for name in list(self._cells)}
        for column in columns.values():
            for node in np.flatnonzero(np.diff(column.offsets) > _MOST_CELL_BYTES):
                raise self._error(row_numbers[node], f"has a cell of more than {_MOST_CELL_BYTES:,} bytes")
        return DeviceTable(self._path, self._layout.header_row, row_numbers, columns)

    def _take(self, rows: list[list[str]], first: int) -> None:
        numbers = np.arange(first, first + len(rows), dtype=np.int32)
        columns = self._regular_columns(rows)
        if columns is None:
            kept = [self._is_device(row, number) for number, row in enumerate(rows, first)]
            numbers = numbers[np.array(kept, bool)]
            rows = [row[: self._width] for row in itertools.compress(rows, kept)]
            columns = self._columns(rows)
        for name, cells in zip(self._layout.names, columns, strict=False):
            if name:
                ended = "\0".join(cells) + "\0"
                if "\n" in ended:
                    self._check_line_breaks(cells, numbers)
                self._cells[name] += ended.encode()
        self._row_numbers.append(numbers)

    def _regular_columns(self, rows: list[list[str]]) -> list[list[str]] | None:
        """None if a row may be blank, ragged or a remark, so that each must be looked at."""
        if set(map(len, rows)) != {self._width}:
            return None
        columns = self._columns(rows)
        if not {"", _FENCE, self._layout.first_heading}.isdisjoint(columns[0]):
            return None
        self._first_length = self._first_length or self._width
        return columns

    def _columns(self, rows: list[list[str]]) -> list[list[str]]:
        """Without the spaces around each cell, but for those that a password has inside its quotes."""
        columns = []
        for name, cells in zip(self._layout.names, zip(*rows, strict=True), strict=False):
            column = list(map(str.strip, cells))
            if name == "password" and column != list(cells):
                column = [cell if cell in self._quoted else cell.strip() for cell in cells]
            columns.append(column)
        return columns

    @functools.cached_property
    def _quoted(self) -> set[str]:
        return {cell.replace('""', '"') for cell in re.findall(r'"([^"]*(?:""[^"]*)*)"', self._text)}

    def _is_device(self, row: list[str], number: int) -> bool:
        filled = _count_filled(row)
        if not filled or row == [_FENCE] or (row[0].startswith("#") and filled == 1 < self._width):
            return False
        # Empty cells at the end are padding only if they are usual. Else a cell has been split in two.
        self._first_length = self._first_length or len(row)
        is_usual = len(row) in (self._width, len(self._layout.names), self._first_length)
        if len(row) < self._width or not is_usual or _count_filled(row[self._width :]):
            raise self._error(
                number,
                f"has a different number of cells ({len(row)}) than the header ({self._width}); "
                f"a cell that holds {self._layout.separator!r} goes in double quotes",
            )
        # Files that were joined repeat their header.
        names = self._layout.names
        return any(column_name(cell) != name for cell, name in zip(row, names, strict=False))

    def _check_line_breaks(self, cells: list[str], numbers: np.ndarray) -> None:
        """Between two stray quotes, whole rows become one cell, which would publish their secrets."""
        for cell, number in zip(cells, numbers, strict=True):
            if "\n" in cell and cell.count(self._layout.separator) >= self._width - 1:
                raise self._error(number, "has a quote that is not closed until a later row")

    def _error(self, number: int, what: str) -> InputError:
        return InputError(f"{self._path.name}, row {number} {what}")
