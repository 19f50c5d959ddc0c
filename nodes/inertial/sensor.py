"""What the rest of a2fleet knows of the inertial sensor. It imports its parts when they are used."""

from collections.abc import Callable, Iterator
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING

from nodes.core.schema import Strict
from nodes.parts.design import Design
from nodes.parts.sensor import Guess, Sensor, Source
from nodes.signals.bank import Bank
from nodes.signals.recording import ReadOptions, Recording

if TYPE_CHECKING:
    from nodes.signals.data_sets import DataSet
    from nodes.signals.formats.base import SignalFile
    from nodes.signals.inspection import Inspection


class InertialSensor(Sensor):
    """An accelerometer and a gyroscope that recognise activities, window by window."""

    file_kinds = ("inertial",)
    data_sets = MappingProxyType({"hapt": "activity"})

    @property
    def design_type(self) -> type[Design]:
        from nodes.inertial.design import InertialDesign

        return InertialDesign

    @property
    def Options(self) -> type[Strict]:
        return ReadOptions

    def open_source(self, design: Design, source: Source, nodes: int) -> tuple[Design, Bank]:
        from nodes.inertial.banks import open_source

        return open_source(design, source, nodes)

    def test_banks(self, design: Design, source: Source) -> Iterator[tuple[Design, Bank]]:
        from nodes.inertial.banks import test_banks

        return test_banks(design, source)

    def read(self, path: Path, options: ReadOptions, rate_hz: float | None = None) -> Recording:
        from nodes.inertial.datasets import read_inertial
        from nodes.inertial.har import RATE_HZ

        return read_inertial(path, options, rate_hz or RATE_HZ)

    def recognise(self, path: Path, options: ReadOptions, file: "SignalFile | None") -> Guess | None:
        from nodes.inertial.inspection import recognise

        return recognise(path, options, file)

    def inspect(self, path: Path, options: ReadOptions, file_kind: str) -> "Inspection":
        from nodes.inertial.inspection import inspect

        return inspect(path, options)

    def data_set(self, name: str) -> "DataSet":
        from nodes.inertial.hapt import DATA_SET

        return DATA_SET

    def train_command(self) -> Callable[..., None]:
        from nodes.inertial.command import train

        return train
