"""A recording as the nodes get it, and what users may say about how to read one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from nodes.core.errors import InputError
from nodes.core.schema import Strict
from nodes.core.units import Hertz
from nodes.signals.measures import standard_unit

BEAT_CLASSES = ("N", "S", "V", "F", "Q")
ACTIVITIES = ("walking", "upstairs", "downstairs", "sitting", "standing", "lying")

LOWEST_RATE_HZ = 1
HIGHEST_RATE_HZ = 200_000
MOST_VALUES = 250_000_000
"""In one file's chosen channels, and in one source after resampling: 1 GB, or 8 days of one channel at 360 Hz."""

Split = Literal["train", "test"]


class ReadOptions(Strict):
    """What a file does not say, or says wrongly."""

    channel: str | None = Field(
        None, description="The channel's name or number; for motion, 3 or 6 with commas."
    )
    rate: Hertz | None = Field(
        None, ge=LOWEST_RATE_HZ, le=HIGHEST_RATE_HZ, description="The sample rate, such as 250Hz."
    )
    unit: str | None = Field(
        None, description="What one unit of the values is, such as uV, 4.88uV, or g,deg/s."
    )
    time_unit: Literal["s", "ms", "us", "ns"] | None = Field(None, description="The unit of a table's times.")
    split: Split | None = Field(None, description="Play only this part of MIT-BIH, HAPT or UCI-HAR.")

    @field_validator("channel", "unit", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        if isinstance(value, list):
            return ",".join(map(str, value))
        return str(value) if type(value) is int else value

    @field_validator("time_unit", mode="before")
    @classmethod
    def _any_spelling(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return standard_unit(value) or value

    def split_for(self, usual: Split | None, source: str, has_splits: bool) -> Split | None:
        """The part to read. `usual` is the one that a command takes of a known data set."""
        if self.split and not has_splits:
            raise InputError(f"split needs the whole of MIT-BIH, HAPT or UCI-HAR, which {source} is not")
        if self.split and usual and self.split != usual:
            raise InputError(f"this command takes the {usual} split; name files outright to use others")
        return (usual or self.split) if has_splits else None


class Beats(NamedTuple):
    sample: np.ndarray  # int64, strictly ascending: the R peak
    label: np.ndarray  # one letter each, of BEAT_CLASSES


class Activity(NamedTuple):
    """A labelled span: start <= sample < end."""

    start: int
    end: int
    label: str


class Provenance(NamedTuple):
    """How a file was read. It holds nothing that a header says about a person."""

    format: str
    channels: tuple[str, ...]
    rate_hz: float  # of the file, before resampling
    unit: str  # of the file, before conversion
    reasons: tuple[str, ...]


@dataclass(frozen=True)
class Recording:
    name: str
    signal: np.ndarray
    """float32 [sample, channel], NaN in gaps, in the channels and units of the sensor that read it."""
    rate_hz: float
    subject: str
    """Who was recorded, so that folds can keep a person's recordings together."""
    beats: Beats | None = None
    activities: tuple[Activity, ...] | None = None
    """Ascending and not overlapping."""
    provenance: Provenance | None = None

    @property
    def duration_s(self) -> float:
        """Gaps included."""
        return len(self.signal) / self.rate_hz


def missing(option: str, example: str) -> str:
    """The end of a message that an option can cure."""
    return (
        f'say so with {option} = "{example}" under [fleet.NAME.signal] '
        f"(inspect: --{option} {example}; evaluate and train: --set {option}={example})"
    )


def check_size(values: float, what: object) -> None:
    """Raises InputError, naming `what`, if so many values are over the limit."""
    if values > MOST_VALUES:
        raise InputError(
            f"{what} comes to more than the limit of {MOST_VALUES // 10**6} million samples; use a part of it"
        )


def gather(recordings: Iterable[Recording], source: str) -> list[Recording]:
    """All of them, stopping as soon as they pass the limit."""
    gathered = []
    values = 0
    for recording in recordings:
        values += recording.signal.size
        check_size(values, source)
        gathered.append(recording)
    return gathered
