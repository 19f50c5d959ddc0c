"""A file of any format as the channels, true values and labels of a sensor that is a step function."""

import contextlib
import math
from pathlib import Path
from typing import Any

import numpy as np

from nodes.core.errors import InputError
from nodes.signals.bank import EPISODE, Track
from nodes.signals.files import subject_of
from nodes.signals.formats import open_file
from nodes.signals.formats.base import SignalFile
from nodes.signals.labels import read_activities
from nodes.signals.measures import GRAVITIES, MILLIVOLTS, RADIANS_A_SECOND, SECONDS, scale_of, split_unit
from nodes.signals.reading import at_rate, channel_names, list_channels, load, named_channel
from nodes.signals.recording import Provenance, ReadOptions, Recording, missing


def read_recording(sensor: Any, path: Path, options: ReadOptions, rate_hz: float) -> Recording:
    """The sensor's channels, in its units."""
    return _read(sensor, open_file(path, options), options, rate_hz)[0]


def read_track(sensor: Any, path: Path, options: ReadOptions) -> Track:
    """A recording with all that it can be scored against."""
    file = open_file(path, options)
    recording, taken = _read(sensor, file, options, sensor.rate_hz)
    values = _true_values(sensor, file, options, taken, len(recording.signal))
    return Track(recording.name, recording.signal, _episodes(sensor, recording), values)


def _read(sensor: Any, file: SignalFile, options: ReadOptions, rate_hz: float) -> tuple[Recording, list[int]]:
    """Also gives the indices of the channels that it took."""
    indices = _choose_channels(sensor, file, options)
    units = _each("unit", options.unit, sensor.channels, shared=True)
    values, file_hz, _, notes = load(file, indices, options)
    for place, (index, channel) in enumerate(zip(indices, sensor.channels.values(), strict=True)):
        values[:, place] *= _scale(file, index, units[place], channel.unit)
    signal, samples_a_second = at_rate(values, file_hz, rate_hz, file.path)
    labelled = read_activities(file.path, samples_a_second, len(signal)) if sensor.classes else None
    names = tuple(channel_names(file)[index] for index in indices)
    unit = options.unit or file.channels[indices[0]].unit
    recording = Recording(
        file.path.stem,
        signal,
        rate_hz,
        subject_of(file.path),
        activities=labelled[0] if labelled else None,
        provenance=Provenance(file.format, names, file_hz, unit, tuple(notes)),
    )
    return recording, indices


def _choose_channels(sensor: Any, file: SignalFile, options: ReadOptions) -> list[int]:
    if options.channel:
        return [named_channel(file, name) for name in _each("channel", options.channel, sensor.channels)]
    indices = []
    for name, channel in sensor.channels.items():
        index = _find(file, name, *channel.also)
        if index is None and len(file.channels) == len(sensor.channels) == 1:
            index = 0
        if index is None:
            example = ",".join(["NAME"] * len(sensor.channels))
            raise InputError(
                f"{file.path}: the sensor {sensor.kind} needs a channel {name}; the file has "
                f"{list_channels(file)}; {missing('channel', example)}"
            )
        indices.append(index)
    return indices


def _find(file: SignalFile, *names: str) -> int | None:
    """The first channel that has one of these names, with or without a unit at its end."""
    present = [channel.name.casefold() for channel in file.channels]
    for name in names:
        for spelling in (name.casefold(), split_unit(name)[0].casefold()):
            if spelling in present:
                return present.index(spelling)
    return None


def _each(option: str, text: str | None, names: Any, shared: bool = False) -> list[str]:
    """An option's entry for each of these names. If it is `shared`, one entry may stand for all."""
    entries = [entry.strip() for entry in (text or "").split(",")]
    if len(entries) == 1 and shared:
        return entries * len(names)
    if len(entries) != len(names):
        raise InputError(f'{option} = "{text}" should have an entry for each of {", ".join(names)}')
    return entries


def _scale(file: SignalFile, index: int, option: str, wanted: str) -> float:
    """The factor from a channel of the file to the unit that is wanted."""
    unit = option or file.channels[index].unit
    if not option and (not unit or not wanted):
        return 1.0
    for family in (MILLIVOLTS, GRAVITIES, RADIANS_A_SECOND, SECONDS):
        given = scale_of(unit, family)
        ours = scale_of(wanted, family)
        if given and ours:
            return given / ours
    with contextlib.suppress(ValueError):
        factor = float(unit.casefold().removesuffix(wanted.casefold()) or 1)
        if math.isfinite(factor) and factor:
            return factor
    raise InputError(
        f"{file.path}: channel {channel_names(file)[index]} is in {unit}, which cannot be converted to "
        f"{wanted or 'a plain number'}; if one unit of it is a known amount, {missing('unit', f'0.5{wanted}')}"
    )


def _true_values(
    sensor: Any, file: SignalFile, options: ReadOptions, taken: list[int], length: int
) -> np.ndarray | None:
    """From the channels that the `truth` option names, or else those named after outputs."""
    if chosen := getattr(options, "truth", None):
        names = _each("truth", chosen, sensor.outputs)
        indices = [named_channel(file, name) if name else None for name in names]
    else:
        # A channel that the sensor is fed is no second opinion.
        found = [_find(file, name) for name in sensor.outputs]
        indices = [None if index in taken else index for index in found]
    if all(index is None for index in indices):
        return None
    values = np.full((length, len(indices)), np.nan, dtype=np.float32)
    for place, (index, output) in enumerate(zip(indices, sensor.outputs.values(), strict=True)):
        if index is not None:
            column = load(file, [index], options).values[:, 0]
            # A true value may jump, and a filter would ring there. So the nearest sample is taken.
            nearest = np.minimum(np.rint(np.arange(length) * (len(column) / length)), len(column) - 1)
            values[:, place] = column[nearest.astype(np.int64)] * _true_scale(file, index, output.unit)
    return values


def _true_scale(file: SignalFile, index: int, wanted: str) -> float:
    try:
        return _scale(file, index, "", wanted)
    except InputError:
        channel = file.channels[index]
        raise InputError(
            f"{file.path}: the true values in {channel_names(file)[index]} are in {channel.unit}, not in {wanted}"
        ) from None


def _episodes(sensor: Any, recording: Recording) -> np.ndarray | None:
    """The labelled spans that name one of the sensor's classes."""
    if recording.activities is None:
        return None
    classes = [name.lower() for name in sensor.classes]
    spans = [
        (start, start, end, classes.index(label))
        for start, end, label in recording.activities
        if label in classes
    ]
    return np.array(spans, dtype=EPISODE)
