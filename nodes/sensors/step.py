"""The class that a simple sensor derives from. `docs/sensors.md` is its manual."""

import inspect
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from nodes.parts import sensor
from nodes.parts.design import Design
from nodes.parts.outputs import Output
from nodes.parts.sensor import Event, Source
from nodes.sensors.declaration import check_declaration
from nodes.sensors.design import StepDesign, design_type_of
from nodes.sensors.parts import Channel, Signal

if TYPE_CHECKING:
    from nodes.sensors.tracks import StepOptions
    from nodes.signals.bank import Bank
    from nodes.signals.recording import ReadOptions, Recording

_NONE: Mapping[str, Any] = MappingProxyType({})


class Sensor(sensor.Sensor):
    """A sensor, written for one node and one sample. a2fleet compiles it and runs it across the fleet.

    A subclass sets `rate_hz`, `channels`, `outputs` and whatever else it needs, and defines `step` and
    `synthetic`. Its package names it in the entry point `a2fleet.sensors`.
    """

    rate_hz: float
    """Samples a second."""
    channels: Mapping[str, Channel]
    """What it samples, by name."""
    outputs: Mapping[str, Output]
    """What each of its readings holds, by name."""
    state: Mapping[str, Any] = _NONE
    """What a node remembers, by name, with the value that it starts from: a float, int, bool or array."""
    classes: tuple[str, ...] = ()
    """What `decide` chooses from. Of two classes, the second is the positive one."""

    transducers_uw: Mapping[str, float] = _NONE
    """The power of parts that are on whatever the node sends, such as an LED."""
    power_uw: Mapping[str, float] = _NONE
    """The power of parts that are on while `step` runs on the node."""
    energy_nj: Mapping[str, float] = _NONE
    """The energy of one use of each part. `step` counts uses with `state.NAME += 1`."""

    bridge_s: float = 0.0
    """For so long, a missing sample is replaced by the one before. After that the signal counts as lost."""
    high_pass_hz: float = 0.0
    """The corner ahead of the ADC of a node that sends its samples; 0 passes DC."""

    events = MappingProxyType({"lead-off": Event("no signal")})

    @staticmethod
    @abstractmethod
    def step(state: Any, sample: Any, out: Any) -> bool:
        """Take one sample, and say whether `out` now holds a reading. Numba compiles it.

        The three are records with the names of `state`, `channels` and `outputs` as attributes.
        """

    @abstractmethod
    def synthetic(self, random: np.random.Generator) -> Signal:
        """One wearer's signal at `rate_hz`, drawn from `random` alone. Nodes play it in a loop."""

    def decide(self, readings: Any) -> np.ndarray:
        """The index of each reading's class. `readings` has each output as an array, by attribute."""
        raise NotImplementedError

    def __init_subclass__(cls) -> None:
        cls.kind = cls.__name__.lower()  # until an entry point gives it its name

    @cached_property
    def design_type(self) -> type[StepDesign]:
        """The class of its designs. Raises InputError if the sensor is declared wrongly."""
        check_declaration(self)
        return design_type_of(self)

    @property
    def Options(self) -> "type[StepOptions]":
        """The keys of `[fleet.NAME.signal]`."""
        from nodes.sensors.tracks import StepOptions

        return StepOptions

    def default_design(self) -> StepDesign:
        """The design that the class declares."""
        about = inspect.cleandoc(type(self).__doc__ or "").partition("\n")[0]
        return self.design_type.declared(about)

    def open_source(self, design: Design, source: Source, nodes: int) -> "tuple[Design, Bank]":
        """The bank for a live group of so many nodes."""
        from nodes.sensors.tracks import open_bank

        return design, open_bank(self, source, nodes)

    def test_banks(self, design: Design, source: Source) -> "Iterator[tuple[Design, Bank]]":
        """All of a source's recordings."""
        from nodes.sensors.tracks import open_bank

        yield design, open_bank(self, source, None)

    def read(self, path: Path, options: "ReadOptions", rate_hz: float | None = None) -> "Recording":
        """One file as its nodes are fed it."""
        from nodes.sensors.recordings import read_recording

        return read_recording(self, path, options, rate_hz or self.rate_hz)

    # So that a plug-in needs no other name of ours.
    if TYPE_CHECKING:
        from nodes.parts.outputs import Output
        from nodes.sensors.parts import Channel, Signal
    else:
        Channel = Channel
        Output = Output
        Signal = Signal
