"""What the emulator asks of each kind of sensor."""

import importlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from nodes.core.schema import Strict
from nodes.parts.design import Design
from nodes.signals.bank import Bank

_MODULES = {"ecg": "nodes.ecg.sensor", "inertial": "nodes.inertial.sensor", "radar": "radar.sensor"}


@dataclass(frozen=True)
class Source:
    """Where a group's signals come from."""

    name: str  # "synthetic", a data set's name, or a file, folder or glob
    base: Path  # what a relative path starts from
    options: Any  # the sensor's `Options`
    seed: int

    @property
    def synthetic(self) -> bool:
        return self.name.lower() == "synthetic"


class Sensor(Protocol):
    """The names that a module `emulator/sensors/<kind>.py` defines."""

    Options: type[Strict]
    """The keys of `[fleet.<name>.signal]`, each with a default. Flags of `evaluate` set the same."""

    def open_source(self, design: Design, source: Source, nodes: int) -> tuple[Design, Bank]:
        """The bank for a live group of so many nodes, and the design as fitted to it.

        The bank includes the clips that this kind's timeline events play.
        """

    def test_banks(self, design: Design, source: Source) -> Iterator[tuple[Design, Bank]]:
        """The labelled recordings that `evaluate` scores: the test split of a known data set, or all."""


def sensor(kind: str) -> Sensor:
    return importlib.import_module(_MODULES.get(kind, f"emulator.sensors.{kind}"))
