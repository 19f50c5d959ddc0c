"""From a file and the user's changes to a checked scenario."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from emulator.scenario.identity_checks import with_devices
from emulator.scenario.model import SENSOR_KEYS, Scenario
from nodes.core.assignments import split_assignment, typed_value
from nodes.core.errors import InputError
from nodes.core.files import built_in, locate
from nodes.core.schema import suggestion, validate
from nodes.core.text import read_toml
from nodes.parts.kinds import is_kind
from nodes.parts.sensor import SYNTHETIC
from nodes.signals.files import is_fetched

_PATH_KEYS = (
    "source",
    "design",
    "hardware",
    "radio",
    "devices",
    "password_file",
    "ca_file",
    "cert_file",
    "key_file",
    "key_password_file",
)
_USERS_TABLES = ("payload", "headers")
"""The keys inside these are the user's own, and keep their letter case."""
_BUILT_IN_FOLDERS = {"design": "designs", "hardware": "hardware", "radio": "radios"}
_TEXT_KEYS = (
    *_PATH_KEYS,
    "broker",
    "topic",
    "status_topic",
    "client_id",
    "username",
    "password",
    "about",
    "group",
    "payload_text",
)


def load_scenario(name: str | Path = "demo", changes: Mapping[str, Any] | None = None) -> Scenario:
    """A built-in scenario or a file, with `changes` by dotted key.

    Paths in the file start from its folder, and paths in `changes` from the current one.
    """
    path = locate("scenarios", str(name))
    table = _lower_keys(read_toml(path))
    if path in built_in("scenarios").values():
        path = Path(path.name)
    for key, value in (changes or {}).items():
        for each in _each_group(table, key):
            _change(table, each, value, path)
    if isinstance(table.get("expect"), dict):
        table["expect"] = dict(_flatten(table["expect"]))
    if table.get("format", 1) != 1:
        raise InputError(f"{path} has format {table['format']!r}; this a2fleet reads format 1")
    scenario = validate(Scenario, table, str(path))
    scenario._file = path.absolute()
    return with_devices(scenario)


def parse_changes(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` as typed after --set."""
    form = "KEY=VALUE, such as fleet.ward.count=50"
    pairs = (split_assignment(assignment, "--set", form) for assignment in assignments)
    return {key: parse_value(key, text) for key, text in pairs}


def parse_value(key: str, text: str) -> Any:
    """What the text after `KEY=` stands for, under this key of a scenario."""
    if _is_in_users_table(key.split(".")):
        return typed_value(key, text, ())
    return typed_value(key, text, _TEXT_KEYS)


def _is_in_users_table(parts: list[str]) -> bool:
    above = [part.lower() for part in parts[:-1]]
    if above[:1] == ["fleet"]:
        above = above[2:]  # A group may have any name.
    return any(part in _USERS_TABLES for part in above)


def _lower_keys(table: Any, parent: str = "") -> Any:
    """Keys count in any letter case. The names of groups, and so the keys of [expect], are the user's."""
    if parent in _USERS_TABLES:
        return table
    if isinstance(table, list):
        return [_lower_keys(item) for item in table]
    if not isinstance(table, dict) or parent == "expect":
        return table
    if parent == "fleet":
        return {name: _lower_keys(group) for name, group in table.items()}
    lowered = {key.lower(): _lower_keys(value, key.lower()) for key, value in table.items()}
    if len(lowered) < len(table):
        twice = next(key for key in lowered if sum(other.lower() == key for other in table) > 1)
        raise InputError(f"the key {twice} is given twice, in different letter case")
    return lowered


def _flatten(table: dict[str, Any], prefix: str = "") -> Iterable[tuple[str, Any]]:
    """Without quotes, TOML reads the dotted keys of [expect] as tables."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _each_group(table: dict[str, Any], key: str) -> list[str]:
    """`fleet.*.KEY` stands for that key in every group that can have it."""
    rest = key.split(".")[2:]
    if not key.lower().startswith("fleet.*.") or not isinstance(table.get("fleet"), dict):
        return [key]
    inner = rest[0].lower()
    names = [name for name, settings in table["fleet"].items() if _can_have(settings, inner)]
    if not names:
        raise InputError(f"{key}: no group can have {inner}")
    return [".".join(["fleet", name, *rest]) for name in names]


def _can_have(settings: Any, key: str) -> bool:
    if not isinstance(settings, dict):
        settings = {}
    if str(settings.get("kind")).lower() == "traffic":
        return key not in SENSOR_KEYS
    if key == "every":
        return str(settings.get("sends")).lower() == "summary"
    return key != "bytes"


def _change(table: dict[str, Any], key: str, value: Any, file: Path) -> None:
    parts = key.split(".")
    parts[0] = parts[0].lower()
    if parts[0] == "expect" and len(parts) > 1:
        parts = ["expect", ".".join(parts[1:]).strip('"')]
    else:
        parts = _lower_parts(parts)
    groups = table.get("fleet")
    in_a_group = parts[0] == "fleet" and len(parts) > 2 and parts[2] != "kind"
    if in_a_group and isinstance(groups, dict) and parts[1] not in groups:
        raise InputError(f"{key}: {file} has no group {parts[1]}; {suggestion(parts[1], groups)}")
    if not _is_in_users_table(parts):
        value = _from_current_folder(parts[-1], value, file)
    inner: Any = table
    for depth, part in enumerate(parts):
        place: Any = part
        if isinstance(inner, list) and part.isdecimal():
            place = int(part)
        if not isinstance(inner, dict) and not (isinstance(place, int) and place < len(inner)):
            raise InputError(f"{key}: {'.'.join(parts[:depth])} has no {part}")
        if depth == len(parts) - 1:
            inner[place] = value
        elif isinstance(inner, dict):
            inner = inner.setdefault(place, {})
        else:
            inner = inner[place]


def _lower_parts(parts: list[str]) -> list[str]:
    """A dotted key, in lower case but for what is the user's own."""
    lowered: list[str] = []
    for index, part in enumerate(parts):
        if lowered == ["fleet"]:
            lowered.append(part)
        elif part.lower() in _USERS_TABLES:
            return [*lowered, part.lower(), *parts[index + 1 :]]
        else:
            lowered.append(part.lower())
    return lowered


def _from_current_folder(key: str, value: Any, file: Path) -> Any:
    """A path among the changes, as the scenario `file` would have to say it. Any other value stays as it is."""
    if not isinstance(value, Path) and not _is_path(key, value):
        return value
    text = str(value)
    if file.absolute().parent != Path.cwd() or _is_built_in(key, text):
        return str(Path(text).expanduser().absolute())
    return text


def _is_path(key: str, value: Any) -> bool:
    """A built-in name is never a path, whatever lies in the current folder."""
    if key not in _PATH_KEYS or not isinstance(value, str) or _is_built_in(key, value):
        return False
    if key == "devices" or key.endswith("_file"):
        return True
    return os.path.exists(value) or any(mark in value for mark in "/\\.*")


def _is_built_in(key: str, name: str) -> bool:
    name = name.lower()
    if key == "source":
        return name == SYNTHETIC or is_fetched(name)
    if key in _BUILT_IN_FOLDERS and name in built_in(_BUILT_IN_FOLDERS[key]):
        return True
    return key == "design" and is_kind(name)
