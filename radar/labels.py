"""The labels.csv that lies beside motion clips or radar recordings."""

import math
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from nodes.core.errors import InputError
from nodes.signals.files import beside
from radar.motion.table import Table, folded, plain, read_table

_SPELLINGS = {
    "fall": ("fall", "1", "true", "yes"),
    "no_fall": ("no_fall", "nofall", "non_fall", "not_fall", "adl", "0", "false", "no"),
}
_LABELS = {spelling: label for label, spellings in _SPELLINGS.items() for spelling in spellings}


class Entry(NamedTuple):
    label: str | None = None
    subject: str = ""
    event_s: float | None = None
    carrier_hz: float | None = None


def read_entries(files: list[Path]) -> list[Entry]:
    """What each file's folder says about it. A folder's labels.csv must list all of these files."""
    folders: dict[Path, dict[str, Entry] | None] = {}
    entries = []
    for file in files:
        if file.parent not in folders:
            path = beside(file, "labels.csv")
            folders[file.parent] = _read_labels(path) if path else None
        listed = folders[file.parent]
        entry: Entry | None = Entry()
        if listed is not None:
            entry = listed.get(folded(file.name), listed.get(folded(file.stem)))
        if entry is None:
            raise InputError(
                f"{file.parent / 'labels.csv'} has no row for {file.name}; add one; its label may be empty"
            )
        entries.append(entry)
    return entries


def _read_labels(path: Path) -> dict[str, Entry]:
    table = read_table(path, lambda columns: {"file", "label"} <= set(columns), "the columns file and label")
    entries: dict[str, Entry] = {}
    for line, row in table.rows.items():
        cells = {column: cell.strip() for column, cell in zip(table.columns, row, strict=False)}
        label = _LABELS.get(plain(cells["label"]))
        if cells["label"] and label is None:
            raise InputError(
                f"{path}, line {line}: label = {cells['label'][:40]!r} should be fall or no_fall"
            )
        numbers = (_number(table, line, column) for column in ("event_s", "carrier_hz"))
        entry = Entry(label, plain(cells.get("subject", "")), *numbers)
        if entries.setdefault(folded(PureWindowsPath(cells["file"]).name), entry) != entry:
            raise InputError(f"{path}, line {line}: {cells['file'][:80]} is listed twice, with other values")
    return entries


def _number(table: Table, line: int, column: str) -> float | None:
    if column not in table.columns:
        return None
    value = table.number(line, table.columns.index(column))
    if value < 0 or math.isinf(value):
        raise InputError(f"{table.path}, line {line}: {column} must be a finite number, not below zero")
    return None if math.isnan(value) else value
