"""Dotted keys, such as `groups.ward.power_uw`, into tables whose own keys may hold dots too."""

from collections.abc import Iterator, Mapping
from typing import Any

from nodes.core.errors import InputError
from nodes.core.schema import suggestion


def find(report: Mapping[str, Any], key: str) -> Any:
    """The value or table under a dotted key, in any letter case. Raises InputError if there is none."""
    parts = key.split(".")
    depth, value = max(_walks(report, parts, 0), key=lambda walk: walk[0])
    if depth == len(parts):
        return value
    above = ".".join(parts[:depth]) or "the report"
    if value is None:
        raise InputError(f"{key} names nothing: {above} is empty in this run")
    if not isinstance(value, Mapping):
        raise InputError(f"{key} names nothing: {above} is not a table")
    absent = parts[depth]
    if any("." in name for name in value):
        absent = ".".join(parts[depth:])
    raise InputError(f"{key} names nothing: {above} has no {absent}; {suggestion(absent, value)}")


def flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every value that is not a table, with the dotted key that finds it."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _walks(value: Any, parts: list[str], depth: int) -> Iterator[tuple[int, Any]]:
    """Each place that the parts lead to, with the number of parts used. The exact spelling comes first."""
    yield depth, value
    if not isinstance(value, Mapping):
        return
    for end in range(len(parts), depth, -1):
        wanted = ".".join(parts[depth:end])
        for name in _spellings(value, wanted):
            yield from _walks(value[name], parts, end)


def _spellings(table: Mapping[str, Any], wanted: str) -> list[str]:
    """A key may stand in quotes, as in TOML."""
    if wanted in table:
        return [wanted]
    return [name for name in table if wanted.lower() in (name.lower(), f'"{name.lower()}"')]
