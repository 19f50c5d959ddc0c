"""Profile files: the values of a hardware part or a radio, each with its source."""

from pathlib import Path
from typing import Any

from nodes.core.errors import InputError
from nodes.core.files import locate
from nodes.core.schema import Model, validate
from nodes.core.text import read_toml

PROFILE_FORMAT = 1


def load_profile(model: type[Model], folder: str, name: str, base: Path = Path()) -> Model:
    """Read a built-in profile or a user's own.

    An entry is `key = value` or `key = { value = …, source = "…" }`. `based_on` names another
    profile that supplies the entries left out.
    """
    path = locate(folder, name, base)
    return validate(model, _values(folder, path, ()), str(path))


def _values(folder: str, path: Path, children: tuple[Path, ...]) -> dict[str, Any]:
    if path.resolve() in children:
        raise InputError(f"{path}: based_on leads back to this same file")
    table = {key.lower(): entry for key, entry in read_toml(path).items()}
    if (found := table.pop("format", PROFILE_FORMAT)) != PROFILE_FORMAT:
        raise InputError(f"{path} has format {found!r}; this a2fleet reads format {PROFILE_FORMAT}")
    values = {}
    if (parent := table.pop("based_on", None)) is not None:
        values = _values(folder, locate(folder, str(parent), path.parent), (*children, path.resolve()))
    for key, entry in table.items():
        sourced = isinstance(entry, dict) and "value" in entry and entry.keys() <= {"value", "source"}
        values[key] = entry["value"] if sourced else entry
    return values
