"""What the rest of a2fleet knows of the radar. It imports its parts when they are used."""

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
    from nodes.signals.formats.base import SignalFile
    from nodes.signals.inspection import Inspection


class RadarSensor(Sensor):
    """A Doppler radar in a room, which detects falls."""

    sends = ("samples", "features", "decisions", "alerts", "summary")
    events = MappingProxyType({"fall": Event("someone falls", once=True)})
    file_kinds = ("radar", "motion")

    @property
    def design_type(self) -> type[Design]:
        """`RadarDesign`."""
        from radar.design import RadarDesign

        return RadarDesign

    @property
    def Options(self) -> type[Strict]:
        """The scene, the classifier, and how files are read."""
        from radar.banks import Options

        return Options

    def open_source(self, design: Design, source: Source, nodes: int) -> tuple[Design, Bank]:
        """Recorded radar, or echoes computed from tracked or synthetic movement."""
        from radar.banks import open_source

        return open_source(design, source, nodes)

    def test_banks(self, design: Design, source: Source) -> Iterator[tuple[Design, Bank]]:
        """Clips that each hold a fall or none."""
        from radar.banks import test_banks

        return test_banks(design, source)

    def read(self, path: Path, options: ReadOptions, rate_hz: float | None = None) -> Recording:
        """Recorded radar, or the echo of a file of movement."""
        from radar.reading import read_radar

        return read_radar(path, options, rate_hz)

    def recognise(self, path: Path, options: ReadOptions, file: "SignalFile | None") -> Guess | None:
        """Whether it holds radar signals or tracked movement."""
        from radar.inspection import recognise

        return recognise(path, options, file)

    def inspect(self, path: Path, options: ReadOptions, file_kind: str) -> "Inspection":
        """For either kind of file."""
        from radar.inspection import inspect

        return inspect(path, options, file_kind)

    def train_command(self) -> Callable[..., None]:
        """`a2fleet train radar`."""
        from radar.command import train

        return train
