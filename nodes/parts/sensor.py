"""What the rest of a2fleet may ask of a kind of sensor. `nodes.parts.kinds` finds one by its name."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

from nodes.core.errors import InputError
from nodes.core.files import locate
from nodes.core.schema import Strict
from nodes.parts.design import Design

# These classes are in `nodes.signals`, a layer above. They only pass through here.
Bank: TypeAlias = Any
DataSet: TypeAlias = Any
Inspection: TypeAlias = Any
ReadOptions: TypeAlias = Any
Recording: TypeAlias = Any
SignalFile: TypeAlias = Any

SYNTHETIC = "synthetic"
"""The source that stands for a sensor's own made-up signals."""
SENDS = ("samples", "compressed", "features", "decisions", "alerts", "summary")


@dataclass(frozen=True)
class Source:
    """Where a group's signals come from."""

    name: str  # "synthetic", a data set's name, or a file, folder or glob
    base: Path  # what a relative path starts from
    options: Any  # the sensor's `Options`
    seed: int

    @property
    def synthetic(self) -> bool:
        """Whether the sensor is to make the signals up."""
        return self.name.lower() == SYNTHETIC


class Event(NamedTuple):
    """Something that a timeline can make happen to a node."""

    about: str  # a few words for a menu, such as "no signal"
    once: bool = False  # unless it is given a duration, it ends when its clip has played


class Certainty(IntEnum):
    """How plainly a file is of one kind."""

    POSSIBLE = 1
    LIKELY = 2
    SURE = 3


class Guess(NamedTuple):
    """What a sensor takes a file for."""

    file_kind: str  # one of its `file_kinds`
    certainty: Certainty


class Sensor(ABC):
    """A kind of sensor. The entry point `a2fleet.sensors` names a subclass, or an instance of one.

    Checking a scenario imports the module that defines it, and reads `sends` and `events`. So that
    module should leave slow imports, Numba above all, to the methods that need them.
    """

    kind: str
    """Its name in scenarios and designs. The registry sets it from the entry point's name."""

    sends: tuple[str, ...] = SENDS
    """What its nodes can send."""
    events: Mapping[str, Event] = MappingProxyType({})
    """Its own timeline events. Each plays the clip of the same name in the bank from `open_source`."""
    file_kinds: tuple[str, ...] = ()
    """What `inspect --kind` calls the files that it reads."""
    data_sets: Mapping[str, str] = MappingProxyType({})
    """The public data sets that `fetch` can get for it: for each name, a word or two on what it holds."""

    @property
    @abstractmethod
    def design_type(self) -> type[Design]:
        """The class of its designs."""

    @property
    def Options(self) -> type[Strict]:
        """The keys of `[fleet.NAME.signal]`, each with a default. `evaluate --set` takes the same."""
        return Strict

    def default_design(self) -> Design | Path:
        """The design that goes by the kind's own name, or its file."""
        return locate("designs", self.kind)

    @abstractmethod
    def open_source(self, design: Design, source: Source, nodes: int) -> tuple[Design, Bank]:
        """The bank for a live group of so many nodes, and the design as fitted to it."""

    @abstractmethod
    def test_banks(self, design: Design, source: Source) -> Iterator[tuple[Design, Bank]]:
        """The labelled recordings that `evaluate` scores: the test split of a known data set, or all."""

    def read(self, path: Path, options: ReadOptions, rate_hz: float | None = None) -> Recording:
        """One file as its nodes are fed it: at `rate_hz`, or else at the rate of its default design."""
        raise InputError(f"the sensor {self.kind} cannot read {path} on its own")

    def recognise(self, path: Path, options: ReadOptions, file: SignalFile | None) -> Guess | None:
        """Whether a file is for it. It is asked without `file` first, and with it if no sensor can tell."""
        return None

    def inspect(self, path: Path, options: ReadOptions, file_kind: str) -> Inspection:
        """How it reads a file of one of its `file_kinds`, and why."""
        raise InputError(f"the sensor {self.kind} cannot inspect {path}")

    def data_set(self, name: str) -> DataSet:
        """How to download one of its `data_sets`."""
        raise InputError(f"the sensor {self.kind} cannot fetch {name}")

    def train_command(self) -> Callable[..., None] | None:
        """`a2fleet train KIND`, as a function that Typer takes; None if it cannot be trained."""
        return None
