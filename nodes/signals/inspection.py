"""Which sensor a file is for, how it would be read, and why."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nodes.core.errors import InputError
from nodes.core.schema import suggestion
from nodes.parts.kinds import sensors
from nodes.parts.sensor import Certainty, Sensor
from nodes.signals.formats import open_file
from nodes.signals.formats.base import SignalFile
from nodes.signals.recording import Provenance, ReadOptions, Recording

_SHOWN_S = 6.0


class Inspection(NamedTuple):
    """What `a2fleet inspect` shows of a file."""

    facts: dict[str, Any]  # what --json prints
    title: str
    curves: dict[str, np.ndarray]  # a stretch of the signal, to draw
    marks: tuple[int, ...] = ()  # the samples in it at which the trigger fired
    rows: tuple[tuple[str, str], ...] = ()  # the sensor's own facts in words, each with a heading


def file_kinds() -> list[str]:
    """Every kind of file that some sensor reads."""
    return [name for sensor in sensors() for name in sensor.file_kinds]


def reader_of(file_kind: str) -> Sensor:
    """The first sensor that reads this kind of file."""
    for sensor in sensors():
        if file_kind.lower() in sensor.file_kinds:
            return sensor
    raise InputError(f"--kind {file_kind} is not known; {suggestion(file_kind, file_kinds())}")


def file_kind_of(path: Path, options: ReadOptions) -> str:
    """What the surest sensor takes it for: by its name and the options if one can, and else by its content."""
    file_kind = _surest(sensors(), path, options, None)
    if file_kind is None:
        file_kind = _surest(sensors(), path, options, open_file(path, options))
    if file_kind is None:
        raise InputError(f"no sensor recognises {path}; say what it is with --kind")
    return file_kind


def inspect_file(path: Path, options: ReadOptions, file_kind: str | None = None) -> Inspection:
    """Without `file_kind`, the file's name and content decide who reads it."""
    file_kind = file_kind or file_kind_of(path, options)
    return reader_of(file_kind).inspect(path, options, file_kind.lower())


def _surest(asked: Iterable[Sensor], path: Path, options: ReadOptions, file: SignalFile | None) -> str | None:
    """Of sensors that are equally sure, the first wins."""
    best = None
    for sensor in asked:
        guess = sensor.recognise(path, options, file)
        if guess and guess.certainty == Certainty.SURE:
            return guess.file_kind
        if guess and (best is None or guess.certainty > best.certainty):
            best = guess
    return best.file_kind if best else None


def file_facts(kind: str, provenance: Provenance, duration_s: float) -> dict[str, Any]:
    """The facts that every inspection has."""
    return {
        "format": 1,
        "kind": kind,
        "file_format": provenance.format,
        "channels": list(provenance.channels),
        "sample_rate_hz": round(provenance.rate_hz, 3),
        "duration_s": round(duration_s, 2),
        "unit": provenance.unit,
        "reasons": list(provenance.reasons),
    }


def recording_facts(kind: str, recording: Recording) -> dict[str, Any]:
    """Those of its file, and its gaps."""
    assert recording.provenance
    absent = np.isnan(recording.signal[:, 0])
    return file_facts(kind, recording.provenance, recording.duration_s) | {
        "gaps": int(absent[0] + np.count_nonzero(absent[1:] > absent[:-1])),
        "gaps_s": round(int(np.count_nonzero(absent)) / recording.rate_hz, 2),
    }


def shown_part(signal: np.ndarray, rate_hz: float, from_s: float) -> tuple[slice, str]:
    """A few seconds to draw, from the first valid sample at or after `from_s`, and when they are."""
    length = round(_SHOWN_S * rate_hz)
    start = max(min(round(from_s * rate_hz), len(signal) - length), 0)
    start += int(np.isfinite(signal[start:, 0]).argmax())
    end = min(start + length, len(signal))
    return slice(start, end), f"{start / rate_hz:.1f} to {end / rate_hz:.1f} s"
