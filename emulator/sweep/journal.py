"""The finished runs of sweeps that have not finished, in the user's cache."""

import contextlib
import glob
import hashlib
import json
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import platformdirs

import emulator
from emulator.link.radio import load_radio
from emulator.scenario.model import Group, Scenario
from emulator.sweep.results import RunFigures
from nodes.core.errors import InputError
from nodes.core.files import write_atomically
from nodes.parts.design_files import find_design
from nodes.parts.hardware import load_hardware
from nodes.parts.kinds import sensor
from nodes.signals.files import resolve

_KEPT_S = 30 * 86400
_PACKAGES = ("aggregator", "emulator", "nodes")


class Journal:
    """A run is known by its settings, its input files and this program, so a change to any runs it anew."""

    def __init__(self) -> None:
        self.folder = platformdirs.user_cache_path("a2fleet", appauthor=False) / "sweeps"
        self.writable = True
        root = Path(emulator.__file__).parent.parent
        self._program = _stamp(path for package in _PACKAGES for path in (root / package).rglob("*.py"))
        self._inputs: dict[tuple[object, ...], str] = {}
        self._used: set[Path] = set()
        with contextlib.suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            for path in self.folder.iterdir():
                if path.stat().st_mtime < time.time() - _KEPT_S:
                    path.unlink()

    def entry(self, scenario: Scenario) -> Path:
        """Where this run is kept. Raises InputError if its profiles do not fit it."""
        inputs = []
        for name, group in scenario.fleet.items():
            try:
                inputs.append(self._inputs_of(group, scenario.base))
            except InputError as error:
                raise InputError(f"{scenario.where(f'fleet.{name}')}: {error}") from None
            if group.table is not None:
                inputs.append(group.table.digest)
        identity = json.dumps([self._program, scenario.public(), inputs], default=str)
        return self.folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.json"

    def find(self, entry: Path) -> RunFigures | None:
        """The figures of that run, if it has been done."""
        self._used.add(entry)
        try:
            report = json.loads(entry.read_bytes())
        except (OSError, ValueError):
            return None
        return report if isinstance(report, dict) and report.get("outcome") == "done" else None

    def keep(self, entry: Path, report: RunFigures) -> None:
        """Store a run's figures. A failure only clears `writable`."""
        try:
            write_atomically(entry, json.dumps(report, default=str))
        except InputError:
            self.writable = False

    def clear(self) -> None:
        """Forget this sweep's runs, so that asking again measures again."""
        for entry in self._used:
            with contextlib.suppress(OSError):
                entry.unlink()

    def _inputs_of(self, group: Group, base: Path) -> str:
        link = group.link
        of_the_radio = (link.model, link.radio, link.phy, link.tx_power_dbm, link.supply_v)
        key = (group.kind, group.source, group.design, group.hardware, *of_the_radio)
        if key not in self._inputs:
            radio = None if link.model == "per-bit" else load_radio(link, base)
            hardware = load_hardware(group.hardware, base)
            self._inputs[key] = repr((radio, hardware, _sensor_stamp(group, base)))
        return self._inputs[key]


def _sensor_stamp(group: Group, base: Path) -> str:
    """Of the group's recordings, its design and its sensor's code, which may be another package's."""
    if group.kind == "traffic":
        return ""
    files = [*_recordings(group.source, base), *_code_of(type(sensor(group.kind)))]
    design = find_design(group.design or group.kind, base)
    if isinstance(design, Path):
        return _stamp([*files, design])
    return _stamp(files) + design.model_dump_json()


def _code_of(sensor_type: type) -> Iterator[Path]:
    """The source files of the top-level package, or the lone module, that defines a class."""
    top = sys.modules[sensor_type.__module__.partition(".")[0]]
    for folder in getattr(top, "__path__", ()):
        yield from Path(folder).rglob("*.py")
    if file := getattr(top, "__file__", None):
        yield Path(file)


def _recordings(source: str, base: Path) -> Iterator[Path]:
    """A source's files, and those that share a name with them, as labels and WFDB's parts do."""
    if source.lower() == "synthetic":
        return
    named = resolve(source, base)
    for path in [named, *map(Path, glob.glob(str(named), recursive=True))]:
        yield from path.rglob("*") if path.is_dir() else path.parent.glob(f"{glob.escape(path.stem)}.*")


def _stamp(paths: Iterable[Path]) -> str:
    stamp = hashlib.sha256()
    for path in sorted(set(paths)):
        with contextlib.suppress(OSError):
            stamp.update(repr((path, path.stat().st_size, path.stat().st_mtime_ns)).encode())
    return stamp.hexdigest()
