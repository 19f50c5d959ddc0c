"""Scenarios as the API's callers give them."""

import os
import weakref
from collections.abc import Mapping
from typing import Any, NamedTuple

from emulator.scenario.load import load_scenario
from emulator.scenario.model import Scenario
from nodes.core.errors import InputError
from nodes.core.files import built_in, locate
from nodes.core.schema import validate

AnyScenario = Scenario | str | os.PathLike[str]


class Origin(NamedTuple):
    """What a scenario was loaded from. A sweep loads it again with further changes."""

    name: str
    changes: dict[str, Any]


_origins: dict[int, Origin] = {}
"""By the id of each living scenario that `load` gave."""


def load(scenario: str | os.PathLike[str] = "demo", changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario file or a built-in one. `changes` has the dotted keys of `--set`.

    Raises InputError for a file, key or value that is wrong.
    """
    name = os.fspath(scenario)
    loaded = load_scenario(name, plain(changes or {}))
    if name.lower() not in built_in("scenarios"):
        name = str(locate("scenarios", name).absolute())
    _origins[id(loaded)] = Origin(name, plain(changes or {}))
    weakref.finalize(loaded, _origins.pop, id(loaded))
    return loaded


def origin_of(scenario: AnyScenario) -> Origin:
    """Raises InputError for a Scenario that `load` did not give."""
    if not isinstance(scenario, Scenario):
        return Origin(os.fspath(scenario), {})
    if id(scenario) not in _origins:
        raise InputError(
            "a sweep takes a scenario's name, its path, or the very object that a2fleet.load gave"
        )
    return _origins[id(scenario)]


def overridden(scenario: AnyScenario, caller: str, broker: str | None, **keys: Any) -> Scenario:
    """The scenario, with those of these top-level keys that are not None."""
    if not isinstance(scenario, Scenario):
        scenario = load(scenario)
    given = {key: plain(value) for key, value in keys.items() if value is not None}
    if broker is not None:
        given["mqtt"] = dict(scenario.mqtt) | {"broker": broker}
    checked = validate(Scenario, {"fleet": scenario.fleet, **given}, caller)
    return scenario.model_copy(update={key: getattr(checked, key) for key in given})


def plain(value: Any) -> Any:
    """A copy in the types that a TOML file gives, of what may hold NumPy's or pandas' own."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def whole_number(value: Any, name: str, least: int) -> int:
    """Raises InputError unless the argument of this name is one."""
    number = plain(value)
    if not isinstance(number, int) or not least <= number <= 2**62:
        raise InputError(f"{name} = {value!r} should be a whole number from {least}")
    return number
