"""An accelerometer in g and, if there is one, a gyroscope in rad/s, from a file of any format."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Literal

import numpy as np

from nodes.core.errors import InputError
from nodes.inertial import har
from nodes.signals.files import resolve, subject_of
from nodes.signals.formats import open_file
from nodes.signals.formats.base import SignalFile
from nodes.signals.labels import read_activities
from nodes.signals.measures import GRAVITIES, RADIANS_A_SECOND, scale_of
from nodes.signals.reading import (
    at_rate,
    channel_names,
    find_recordings,
    list_channels,
    load,
    named_channel,
)
from nodes.signals.recording import Activity, Provenance, ReadOptions, Recording, Split, gather, missing

_ACCELEROMETER = re.compile(r".*(acc|beschl|gforce).*|a|gf")
_GYROSCOPE = re.compile(r".*(gyr|rotationrate|angularvel|angvel|drehrate).*|g|w")
_DERIVED = re.compile(r"linear|lin_?acc|user|body_?acc|gravity|magn|absolute", re.IGNORECASE)
_AXIS = re.compile(r"(?:^|[\W_\d])([xyzXYZ])(?![a-z])|[a-z]([XYZ])(?![a-z])|([xyzXYZ])$")


def read_inertials(
    source: str,
    base: Path,
    options: ReadOptions,
    rate_hz: float,
    split: Split | None = None,
    most: int | None = None,
) -> list[Recording]:
    """The first `most` of a source's recordings. `split` counts only where the source is all of HAPT or UCI-HAR."""
    return gather(islice(_each(source, base, options, rate_hz, split), most), source)


def data_set_of(source: str, base: Path) -> Literal["HAPT", "UCI-HAR"] | None:
    """The data set that a source holds in full, so that it has a test split."""
    if parts := har.uci_har_parts(resolve(source, base)):
        return "UCI-HAR" if len(parts) > 1 else None
    subjects = {har.hapt_subject(path) for path in _find(source, base)}
    return "HAPT" if subjects == set(range(1, har.SUBJECTS + 1)) else None


def has_gyroscope(recording: Recording) -> bool:
    """Whether its last three channels hold anything."""
    return not np.isnan(recording.signal[:, 3:4]).all()


def read_inertial(path: Path, options: ReadOptions, rate_hz: float) -> Recording:
    """The accelerometer's x, y and z in g, then the gyroscope's in rad/s, which are NaN without one."""
    if har.hapt_subject(path):
        return _resampled(har.read_hapt(path), rate_hz, path)
    file = open_file(path, options)
    indices, signs, why_channels = _choose_axes(file, options)
    values, file_hz, _, notes = load(file, indices, options)
    scales, unit, why_unit = _choose_units(file, indices, values, options)
    values *= np.array(scales, dtype=np.float32) * signs
    values[np.isnan(values).any(axis=1)] = np.nan
    values, samples_a_second = at_rate(values, file_hz, rate_hz, path)
    signal = np.pad(values, ((0, 0), (0, 6 - len(indices))), constant_values=np.nan)
    reasons = [why_channels, why_unit, *notes]
    activities = None
    if labelled := read_activities(path, samples_a_second, len(signal)):
        activities, labels = labelled
        reasons.append(f"{len(activities):,} labelled spans from {labels.name}")
    names = tuple(channel_names(file)[index] for index in indices)
    provenance = Provenance(file.format, names, file_hz, unit, tuple(reasons))
    return Recording(path.stem, signal, rate_hz, subject_of(path), None, activities, provenance)


def find_axes(file: SignalFile) -> list[int]:
    """The channels named as an accelerometer's x, y and z, then any named as a gyroscope's; else none."""
    sensors: dict[str, dict[str, int]] = {"acc": {}, "gyro": {}, "other": {}}
    for index, (name, unit) in enumerate(file.channels):
        axis = _AXIS.search(name)
        if not axis or _DERIVED.search(name):
            continue
        at = axis.start(axis.lastindex or 0)
        rest = re.sub(r"[\W_]|axis", "", (name[:at] + name[at + 1 :]).lower())
        if scale_of(unit, GRAVITIES) or _ACCELEROMETER.fullmatch(rest):
            sensor = "acc"
        elif scale_of(unit, RADIANS_A_SECOND) or _GYROSCOPE.fullmatch(rest):
            sensor = "gyro"
        else:
            sensor = "other" if rest or unit else "acc"
        sensors[sensor].setdefault(name[at].lower(), index)
    axes = []
    for found in (sensors["acc"], sensors["gyro"]):
        if len(found) < 3:
            break
        axes += [found[letter] for letter in "xyz"]
    return axes


def _find(source: str, base: Path) -> list[Path]:
    paths = har.hapt_files(resolve(source, base)) or find_recordings(source, base)
    return list(dict.fromkeys(har.accelerometer_file(p) if har.hapt_subject(p) else p for p in paths))


def _each(
    source: str, base: Path, options: ReadOptions, rate_hz: float, split: Split | None
) -> Iterator[Recording]:
    split = options.split_for(split, source, bool(data_set_of(source, base)))
    if parts := har.uci_har_parts(resolve(source, base)):
        for part in parts:
            if split in (None, part.name):
                yield from (_resampled(recording, rate_hz, part) for recording in har.read_uci_har(part))
        return
    for path in _find(source, base):
        belongs_to = "test" if har.hapt_subject(path) in har.TEST_SUBJECTS else "train"
        if split in (None, belongs_to):
            yield read_inertial(path, options, rate_hz)


def _resampled(recording: Recording, rate_hz: float, path: Path) -> Recording:
    signal, samples_a_second = at_rate(recording.signal, recording.rate_hz, rate_hz, path)
    ratio = samples_a_second / recording.rate_hz
    spans = [
        Activity(round(a * ratio), round(b * ratio), label) for a, b, label in recording.activities or ()
    ]
    return replace(recording, signal=signal, rate_hz=rate_hz, activities=tuple(spans) or None)


def _choose_axes(file: SignalFile, options: ReadOptions) -> tuple[list[int], np.ndarray, str]:
    if options.channel:
        wanted = [name.strip() for name in options.channel.split(",")]
        if len(wanted) not in (3, 6):
            raise InputError(
                f"the channel option names {len(wanted)}, but motion needs an accelerometer's three axes, "
                "then optionally a gyroscope's three, with commas between"
            )
        indices = [named_channel(file, name.removeprefix("-")) for name in wanted]
        signs = np.array([-1 if name.startswith("-") else 1 for name in wanted], dtype=np.float32)
        return indices, signs, "channels from the channel option"
    if indices := find_axes(file):
        why = "channels by their names"
        if len(indices) == 3:
            why += "; no gyroscope"
    elif len(file.channels) == 3 and not any(channel.name for channel in file.channels):
        indices = [0, 1, 2]
        why = "the only three channels are taken as x, y and z; no gyroscope"
    else:
        raise InputError(
            f"{file.path}: no three channels are named as an accelerometer's x, y and z with gravity left in; "
            f"it has {list_channels(file)}; {missing('channel', 'X,Y,Z')}"
        )
    return indices, np.ones(len(indices), dtype=np.float32), why


def _choose_units(
    file: SignalFile, indices: list[int], values: np.ndarray, options: ReadOptions
) -> tuple[list[float], str, str]:
    given = [unit.strip() for unit in options.unit.split(",")] if options.unit else []
    units = [file.channels[index].unit for index in indices]
    # The option has one unit for the accelerometer's three axes, and one for the gyroscope's.
    for place in range(min(len(units), 3 * len(given))):
        units[place] = given[place // 3]
    why = "from the unit option" if given else "from the file"
    size = _typical_size(values[:, :3])
    if not any(units[:3]):
        fitting = [unit for unit, scale in GRAVITIES.items() if 0.8 < size * scale < 1.3]
        units[:3] = [next(iter(fitting), "")] * 3
        why = "from the size of gravity in the values"
    scales = []
    for place, unit in enumerate(units):
        known = GRAVITIES if place < 3 else RADIANS_A_SECOND
        if (scale := scale_of(unit, known)) is None:
            stated = f"is in {unit}, which is not one of {', '.join(known)}" if unit else "has no unit"
            example = "m/s2" if len(units) == 3 else "m/s2,deg/s"
            raise InputError(
                f"{file.path}: channel {channel_names(file)[indices[place]]} {stated}; "
                f"{missing('unit', example)}"
            )
        scales.append(scale)
    if not given and not 0.5 < size * scales[0] < 3:
        raise InputError(
            f"{file.path}: the acceleration is typically {size * scales[0]:.2g} g, not about 1 g. Nodes read posture "
            f"from gravity, so export it with gravity left in. If it is right as it is, {missing('unit', units[0])}"
        )
    shown = ", ".join(dict.fromkeys(units))
    return scales, shown, f"{shown} {why}"


def _typical_size(vectors: np.ndarray) -> float:
    sizes = np.linalg.norm(vectors[:: len(vectors) // 100_000 + 1].astype(np.float64), axis=1)
    if not np.isfinite(sizes).any():
        return 0.0
    return float(np.nanmedian(sizes))
