"""What the rest of a2fleet knows of the ECG patch. It imports its parts when they are used."""

from collections.abc import Callable, Iterator
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING

from nodes.core.schema import Strict
from nodes.parts.design import Design
from nodes.parts.sensor import Event, Guess, Sensor, Source
from nodes.signals.bank import Bank
from nodes.signals.recording import ReadOptions, Recording

if TYPE_CHECKING:
    from nodes.signals.data_sets import DataSet
    from nodes.signals.formats.base import SignalFile
    from nodes.signals.inspection import Inspection


class EcgSensor(Sensor):
    """A patch that finds each beat in one lead, and tells normal from abnormal."""

    events = MappingProxyType({"arrhythmia": Event("abnormal beats"), "lead-off": Event("no signal")})
    file_kinds = ("ecg",)
    data_sets = MappingProxyType({"mitdb": "ECG"})

    @property
    def design_type(self) -> type[Design]:
        from nodes.ecg.design import EcgDesign

        return EcgDesign

    @property
    def Options(self) -> type[Strict]:
        return ReadOptions

    def open_source(self, design: Design, source: Source, nodes: int) -> tuple[Design, Bank]:
        from nodes.ecg.banks import open_source

        return open_source(design, source, nodes)

    def test_banks(self, design: Design, source: Source) -> Iterator[tuple[Design, Bank]]:
        from nodes.ecg.banks import test_banks

        return test_banks(design, source)

    def read(self, path: Path, options: ReadOptions, rate_hz: float | None = None) -> Recording:
        from nodes.ecg.datasets import RATE_HZ, read_ecg

        return read_ecg(path, options, rate_hz or RATE_HZ)

    def recognise(self, path: Path, options: ReadOptions, file: "SignalFile | None") -> Guess | None:
        from nodes.ecg.inspection import recognise

        return recognise(options, file)

    def inspect(self, path: Path, options: ReadOptions, file_kind: str) -> "Inspection":
        from nodes.ecg.inspection import inspect

        return inspect(path, options)

    def data_set(self, name: str) -> "DataSet":
        from nodes.ecg.mitdb import DATA_SET

        return DATA_SET

    def train_command(self) -> Callable[..., None]:
        from nodes.ecg.command import train

        return train
