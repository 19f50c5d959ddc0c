"""NumPy's .npy and .npz files. Nothing in them is ever unpickled."""

import re
import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from nodes.core.errors import InputError
from nodes.signals.formats.base import Channel, Samples, SignalFile, check_channels, failing_as
from nodes.signals.formats.timing import Timestamps, evenly_spaced, split_columns
from nodes.signals.measures import split_unit, standard_unit
from nodes.signals.recording import ReadOptions, check_size

MOST_ARCHIVE_BYTES = 2_000_000_000

_RATE_KEY = re.compile(r"(fs|sr|sfreq|(sampl(e|ing)_?)?(rate|freq(uency)?))(_hz)?", re.IGNORECASE)


def open_file(path: Path, options: ReadOptions) -> SignalFile:
    """The longest arrays are the channels. Single values may state the rate and the unit."""
    with failing_as(
        f"{path} is truncated, damaged, or holds Python objects; save plain numbers with numpy.save"
    ):
        arrays = _load(path)
    singles = {key.lower(): array.item() for key, array in arrays.items() if array.size == 1}
    stated_hz = _stated_rate_hz(singles)
    unit = standard_unit(str(singles.get("unit", singles.get("units", "")))) or ""
    named = [
        column for key, array in arrays.items() if array.size > 1 for column in _columns(path, key, array)
    ]
    longest = max((len(column) for _, column in named), default=0)
    headings = [Channel(*split_unit(name)) for name, column in named if len(column) == longest]
    columns = [column for _, column in named if len(column) == longest]
    first_values = [np.asarray(column[:1000], dtype=float) for column in columns]
    clock, kept = split_columns(headings, first_values)
    if not kept:
        raise InputError(f"{path} holds no array of real numbers with one or two dimensions that is a signal")
    channels = [Channel(headings[index].name, headings[index].unit or unit) for index in kept]
    read = partial(_read, path, options, columns, kept, clock, stated_hz)
    return SignalFile(path, "NumPy", channels, read)


def _stated_rate_hz(singles: dict[str, object]) -> float | None:
    for key, value in singles.items():
        if _RATE_KEY.fullmatch(key) and isinstance(value, int | float):
            return float(value)
    return None


def _load(path: Path) -> dict[str, np.ndarray]:
    if path.suffix.lower() == ".npy":
        return {"": np.lib.format.open_memmap(path, "r")}
    arrays: dict[str, np.ndarray] = {}
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_ARCHIVE_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {MOST_ARCHIVE_BYTES / 1e9:g} GB")
        for name in archive.namelist():
            with archive.open(name) as member:
                key = re.sub(r"^arr_\d+$", "", name.removesuffix(".npy"))
                if not key:
                    key = " " * len(arrays)  # no name, yet a key of its own
                arrays[key] = np.lib.format.read_array(member, allow_pickle=False)
    return arrays


def _columns(path: Path, key: str, array: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """An array's channels, each with a name if it has one. Time runs along the longer axis."""
    key = key.strip()
    if array.dtype.names:
        return [column for name in array.dtype.names for column in _columns(path, name, array[name])]
    array = array.squeeze()
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2):
        return []
    if array.ndim == 1:
        return [(key, array)]
    if array.shape[0] >= array.shape[1]:
        array = array.T
    check_channels(len(array), path)
    if not key:
        return [("", row) for row in array]
    name, unit = split_unit(key)
    parts = "xyz" if len(array) == 3 else range(1, len(array) + 1)
    return [(f"{name}_{part} ({unit})", row) for part, row in zip(parts, array, strict=True)]


def _read(
    path: Path,
    options: ReadOptions,
    columns: list[np.ndarray],
    kept: list[int],
    clock: Timestamps | None,
    stated_hz: float | None,
    indices: Sequence[int],
) -> Samples:
    check_size(len(columns[0]) * len(indices), path)
    with np.errstate(over="ignore"):
        values = np.stack([columns[kept[index]] for index in indices], axis=1, dtype=np.float32)
    if clock is None or options.rate:
        return Samples(values, stated_hz, "the file")
    times = np.array(columns[clock.column], dtype=np.float64)
    return evenly_spaced(path, values, times, clock, options, stated_hz)
