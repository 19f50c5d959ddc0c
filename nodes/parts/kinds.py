"""The kinds of sensor, found by the entry point `a2fleet.sensors`. Each is imported when it is first used."""

import contextlib
import importlib
import pkgutil
import tomllib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from nodes.core.errors import InputError
from nodes.core.schema import Strict, suggestion, validate
from nodes.parts.design import DESIGN_FORMAT, Design
from nodes.parts.sensor import Bank, Sensor, Source

ENTRY_POINT = "a2fleet.sensors"

DESIGN_TYPES: dict[str, str] = {}
"""Another way to add a kind: its design class as "module:Class" here, and a module `emulator.sensors.KIND`
with `Options`, `open_source` and `test_banks`."""

_PROJECT = "a2fleet"
_CHECKOUT_PROJECT_FILE = Path(__file__).resolve().parents[2] / "pyproject.toml"


def kinds() -> list[str]:
    """The name of every kind, the built-in ones first. It imports none of them."""
    return list(dict.fromkeys([*built_in_kinds(), *_plug_ins(), *DESIGN_TYPES]))


def built_in_kinds() -> list[str]:
    """The kinds that come with a2fleet. No other package can take their names."""
    return list(_built_in())


def plug_in_kinds() -> list[str]:
    """The names that other packages offer."""
    return list(_plug_ins())


def is_kind(name: str) -> bool:
    """Other packages are searched only for a name that is not built in."""
    return name in _built_in() or name in DESIGN_TYPES or name in _plug_ins()


def sensor(kind: str) -> Sensor:
    """Raises InputError if the kind is unknown, or if its package cannot be loaded."""
    if kind in DESIGN_TYPES:
        return _ModuleSensor(kind, DESIGN_TYPES[kind])
    if kind in _built_in():
        return _load(kind, _built_in()[kind], _PROJECT)
    offers = _plug_ins().get(kind)
    if not offers:
        raise InputError(f"kind {kind} is unknown; {suggestion(kind, kinds())}")
    if len(offers) > 1:
        raise InputError(f"the packages {' and '.join(sorted(offers))} each offer a sensor {kind}; keep one")
    ((package, target),) = offers.items()
    return _load(kind, target, package)


def sensors() -> Iterator[Sensor]:
    """Every kind that loads, one at a time and the built-in ones first. `sensor` says why one does not."""
    for kind in kinds():
        try:
            loaded = sensor(kind)
        except InputError:
            continue
        yield loaded


def data_set_owners() -> dict[str, Sensor]:
    """For the name of each data set that can be fetched, the first sensor that offers it."""
    owners: dict[str, Sensor] = {}
    for each in sensors():
        for name in each.data_sets:
            owners.setdefault(name, each)
    return owners


def parse_design(data: Any, file: str) -> Design:
    """Check the content of a design file, of whichever kind it says it is."""
    if not isinstance(data, dict) or not isinstance(data.get("kind"), str) or "format" not in data:
        raise InputError(f"{file} is not a design: it has no kind or no format")
    if data["format"] != DESIGN_FORMAT:
        raise InputError(f"{file} has format {data['format']!r}; this a2fleet reads format {DESIGN_FORMAT}")
    try:
        design_type = sensor(data["kind"]).design_type
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return validate(design_type, data, file)


@cache
def _built_in() -> dict[str, str]:
    """Our own entry points. A checkout's are read at their source, since its metadata may be older."""
    with contextlib.suppress(OSError, ValueError, KeyError):
        project = tomllib.loads(_CHECKOUT_PROJECT_FILE.read_text(encoding="utf-8"))["project"]
        if project["name"] == _PROJECT:
            return dict(project["entry-points"][ENTRY_POINT])
    from importlib import metadata

    with contextlib.suppress(metadata.PackageNotFoundError):
        if points := metadata.distribution(_PROJECT).entry_points.select(group=ENTRY_POINT):
            return {point.name: point.value for point in points}
    raise InputError("this installation does not list its built-in sensors; install a2fleet again with pip")


@cache
def _plug_ins() -> dict[str, dict[str, str]]:
    """For each kind from outside, the packages that offer it, and what their entry points name."""
    from importlib import metadata

    offers: dict[str, dict[str, str]] = {}
    for point in metadata.entry_points(group=ENTRY_POINT):
        package = point.dist.name if point.dist else point.module
        if package != _PROJECT:
            offers.setdefault(point.name.lower(), {})[package] = point.value
    return dict(sorted(offers.items()))


@cache
def _load(kind: str, target: str, package: str) -> Sensor:
    with _loading(f"the sensor {kind} of the package {package} ({target})"):
        found = pkgutil.resolve_name(target)
        if isinstance(found, type) and issubclass(found, Sensor):
            found = found()
        if not isinstance(found, Sensor):
            raise TypeError("it is not a Sensor")
        found.kind = kind
    return found


@contextlib.contextmanager
def _loading(what: str) -> Iterator[None]:
    """Another package's code may fail in any way."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise InputError(f"{what} cannot be loaded: {type(error).__name__}: {error}") from error


class _ModuleSensor(Sensor):
    """A kind from `DESIGN_TYPES`."""

    def __init__(self, kind: str, design_class: str):
        self.kind = kind
        self._design_class = design_class

    @property
    def design_type(self) -> type[Design]:
        with _loading(f"the sensor {self.kind} ({self._design_class})"):
            return pkgutil.resolve_name(self._design_class)

    @property
    def Options(self) -> type[Strict]:
        return self._module().Options

    def open_source(self, design: Design, source: Source, nodes: int) -> tuple[Design, Bank]:
        return self._module().open_source(design, source, nodes)

    def test_banks(self, design: Design, source: Source) -> Iterator[tuple[Design, Bank]]:
        return self._module().test_banks(design, source)

    def _module(self) -> Any:
        name = f"emulator.sensors.{self.kind}"
        with _loading(f"the sensor {self.kind} ({name})"):
            return importlib.import_module(name)
