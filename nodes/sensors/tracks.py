"""The signals of a sensor that is a step function: its own synthetic ones, or the user's recordings."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from pydantic import Field

from nodes.core.errors import InputError
from nodes.core.schema import suggestion
from nodes.parts.sensor import Source
from nodes.sensors.parts import Signal
from nodes.signals.bank import EPISODE, Bank, Track
from nodes.signals.recording import ReadOptions, check_size

_WEARERS = 24


class StepOptions(ReadOptions):
    """The keys of `[fleet.NAME.signal]`."""

    truth: str | None = Field(None, description="The channels with the outputs' true values, with commas.")


def open_bank(sensor: Any, source: Source, most: int | None) -> Bank:
    """A source's first so many tracks."""
    tracks: Iterable[Track]
    if source.synthetic:
        tracks = (_synthetic_track(sensor, source.seed, wearer) for wearer in range(_WEARERS)[:most])
        origin = f"synthetic {sensor.kind}"
    else:
        from nodes.sensors.recordings import read_track
        from nodes.signals.reading import find_recordings

        source.options.split_for(None, source.name, has_splits=False)
        paths = find_recordings(source.name, source.base)[:most]
        tracks = (read_track(sensor, path, source.options) for path in paths)
        origin = f"recorded {sensor.kind}" if most else source.name
    gathered = []
    samples = 0
    for track in tracks:
        samples += len(track.signal)
        check_size(samples * (len(sensor.channels) + len(sensor.outputs)), source.name)
        gathered.append(track)
    silence = np.full((round(sensor.rate_hz), len(sensor.channels)), np.nan, dtype=np.float32)
    return Bank(gathered, origin, {"lead-off": Track("lead-off", silence)})


def _synthetic_track(sensor: Any, seed: int, wearer: int) -> Track:
    try:
        made = sensor.synthetic(np.random.default_rng([seed, wearer]))
    except Exception as error:
        raise InputError(
            f"the sensor {sensor.kind}: synthetic raised {type(error).__name__}: {error}"
        ) from error
    try:
        return _track_of(sensor, made, f"wearer {wearer + 1}")
    except (ValueError, TypeError) as error:
        raise InputError(f"the sensor {sensor.kind}: synthetic {error}") from None


def _track_of(sensor: Any, made: Any, name: str) -> Track:
    if not isinstance(made, Signal) or not all(
        isinstance(each, Mapping) for each in (made.samples, made.truth)
    ):
        raise ValueError('should give a Sensor.Signal, such as Sensor.Signal({"CHANNEL": samples})')
    if set(made.samples) != set(sensor.channels):
        raise ValueError(f"should give samples for {', '.join(sensor.channels)}, and for nothing else")
    for output in made.truth:
        if output not in sensor.outputs:
            raise ValueError(
                f"gave a truth for {output}, which is no output; {suggestion(output, sensor.outputs)}"
            )
    length = np.size(next(iter(made.samples.values())))
    signal = np.stack(
        [_column(made.samples[channel], channel, length) for channel in sensor.channels], axis=1
    )
    values = episodes = None
    if made.truth:
        unknown = np.full(length, np.nan)
        truths = [_column(made.truth.get(output, unknown), output, length) for output in sensor.outputs]
        values = np.stack(truths, axis=1)
    if made.labels is not None:
        episodes = _episodes(_column(made.labels, "labels", length), len(sensor.classes))
    return Track(name, signal, episodes, values)


def _column(given: Any, name: str, length: int) -> np.ndarray:
    column = np.asarray(given)
    if column.shape != (length,) or not length or column.dtype.kind not in "biuf":
        raise ValueError(f"should give {name} as numbers in one row, as long as the others and not empty")
    return column.astype(np.float32)


def _episodes(labels: np.ndarray, classes: int) -> np.ndarray:
    """Each run of one label."""
    if not np.isin(labels, range(-1, classes)).all():
        raise ValueError(f"gave a label that is neither -1 nor the index of one of the {classes} classes")
    starts = np.flatnonzero(np.diff(labels, prepend=-2))
    episodes = np.zeros(len(starts), dtype=EPISODE)
    episodes["start"] = episodes["event"] = starts
    episodes["end"] = np.r_[starts[1:], len(labels)]
    episodes["label"] = labels[starts]
    return episodes[episodes["label"] >= 0]
