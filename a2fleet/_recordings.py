"""A file as arrays."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from a2fleet._scenarios import plain
from nodes.core.errors import InputError
from nodes.core.schema import validate
from nodes.parts.design_files import load_design
from nodes.parts.kinds import is_kind, sensor
from nodes.signals import recording
from nodes.signals.inspection import file_kind_of, reader_of
from nodes.signals.reading import find_recordings
from nodes.signals.recording import ReadOptions


@dataclass(frozen=True, eq=False)
class Recording:
    """What `read` made of a file."""

    name: str
    kind: str
    channels: tuple[str, ...]
    rate_hz: float
    signal: np.ndarray = field(repr=False)
    """Read-only float32 [sample, channel], in the sensor's unit, with NaN in gaps."""
    labels: list[dict[str, Any]] = field(repr=False)
    """A row for each labelled beat (`t_s`, `label`) or span (`start_s`, `end_s`, `label`)."""
    path: Path = field(repr=False)
    options: dict[str, Any] = field(repr=False)
    """What was said about the file. With `path`, it is how `evaluate` reads the file again."""
    at_node_rate: bool = field(repr=False)
    """Whether the sensor chose the rate, as one does by a file's carrier. Resampling would change its meaning."""

    @property
    def duration_s(self) -> float:
        """Its length in seconds."""
        return len(self.signal) / self.rate_hz


def read(
    path: str | os.PathLike[str],
    *,
    kind: str | None = None,
    channel: str | int | list[str] | None = None,
    rate_hz: float | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
) -> Recording:
    """Read one recording of any format that `a2fleet inspect` takes, at the file's own rate.

    The keywords say what the file does not, or says wrongly. Raises InputError if it cannot be read.
    """
    keys = {"channel": channel, "rate": rate_hz, "unit": unit, "time_unit": time_unit}
    given = {key: plain(value) for key, value in keys.items() if value is not None}
    options = validate(ReadOptions, given, "a2fleet.read")
    paths = find_recordings(os.fspath(path), Path())
    if len(paths) > 1:
        raise InputError(f"{path} holds {len(paths)} recordings; name one, such as {paths[0]}")
    file = paths[0].absolute()
    kind = kind or file_kind_of(file, options)
    its_sensor = sensor(kind) if is_kind(kind) else reader_of(kind)
    found = its_sensor.read(file, options)
    if found.provenance and found.provenance.rate_hz != found.rate_hz:
        found = its_sensor.read(file, options, found.provenance.rate_hz)
    # A file may lack a sensor's last channels, such as a gyroscope's.
    present = np.flatnonzero(~np.isnan(found.signal).all(axis=0))
    signal = found.signal[:, : present.max(initial=0) + 1].copy()
    signal.flags.writeable = False
    channels = load_design(its_sensor.kind).channels[: signal.shape[1]]
    return Recording(
        name=found.name,
        kind=its_sensor.kind,
        channels=channels,
        rate_hz=float(found.rate_hz),
        signal=signal,
        labels=_labels(found),
        path=file,
        options=given,
        at_node_rate=found.provenance is None,
    )


def _labels(found: recording.Recording) -> list[dict[str, Any]]:
    rate_hz = found.rate_hz
    if found.beats:
        beats = zip(found.beats.sample.tolist(), found.beats.label.tolist(), strict=True)
        return [{"t_s": sample / rate_hz, "label": label} for sample, label in beats]
    spans = found.activities or ()
    return [
        {"start_s": start / rate_hz, "end_s": end / rate_hz, "label": label} for start, end, label in spans
    ]
