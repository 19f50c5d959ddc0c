"""The steps that reading any kind of recording shares: which files, which channels, what rate."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nodes.core.errors import InputError
from nodes.signals.files import find_files
from nodes.signals.formats import SUFFIXES
from nodes.signals.formats.base import SignalFile
from nodes.signals.measures import split_unit
from nodes.signals.recording import HIGHEST_RATE_HZ, LOWEST_RATE_HZ, ReadOptions, check_size, missing
from nodes.signals.resampling import ratio_of, resample

SHORTEST_S = 1.0


class Loaded(NamedTuple):
    values: np.ndarray
    rate_hz: float
    stated_hz: float  # what the file itself says, where an option overrode it
    reasons: list[str]


def find_recordings(source: str, base: Path) -> list[Path]:
    """A source's files, without those that are only segments of a WFDB record among them."""
    paths = find_files(source, base, SUFFIXES)
    headers = [path for path in paths if path.suffix.lower() == ".hea"]
    if len(headers) < 2:
        return paths
    from nodes.signals.formats.wfdb_header import segments_of

    segments = {segment for header in headers for segment in segments_of(header)}
    return [path for path in paths if path not in segments] or paths


def channel_names(file: SignalFile) -> list[str]:
    """For showing: a channel with no name goes by its number."""
    return [channel.name or str(number) for number, channel in enumerate(file.channels, 1)]


def list_channels(file: SignalFile) -> str:
    """The first channels' names, for a message."""
    names = channel_names(file)
    return ", ".join(names[:24]) + (", …" if len(names) > 24 else "")


def named_channel(file: SignalFile, wanted: str) -> int:
    """The index of the channel with this name, or else with this number, counted from 1."""
    wanted = wanted.strip()
    names = [name.casefold() for name in channel_names(file)]
    for name in (wanted.casefold(), split_unit(wanted)[0].casefold()):
        if name in names and file.channels[names.index(name)].name:
            return names.index(name)
    if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(names):
        return int(wanted) - 1
    raise InputError(f"{file.path} has no channel {wanted}; it has {list_channels(file)}")


def load(file: SignalFile, indices: Sequence[int], options: ReadOptions) -> Loaded:
    """Some of a file's channels, at its own rate unless the options give another."""
    values, stated_hz, rate_from, notes = file.read(indices)
    rate_hz = stated_hz
    if options.rate:
        rate_hz = options.rate
        rate_from = "the rate option"
    if rate_hz is None:
        raise InputError(f"{file.path} states no sample rate and has no times; {missing('rate', '250Hz')}")
    if not LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ:
        raise InputError(
            f"{file.path}: {rate_from} gives {rate_hz:g} Hz, outside the limits of {LOWEST_RATE_HZ} to "
            f"{HIGHEST_RATE_HZ:,} Hz; {missing('rate', '250Hz')}"
        )
    if len(values) < SHORTEST_S * rate_hz:
        raise InputError(
            f"{file.path} is too short: {len(values)} samples at {rate_hz:g} Hz are under {SHORTEST_S:g} s"
        )
    values[np.isinf(values)] = np.nan
    if np.isnan(values[:, 0]).all():
        raise InputError(f"{file.path}: channel {channel_names(file)[indices[0]]} holds no valid sample")
    return Loaded(values, rate_hz, stated_hz or rate_hz, [f"{rate_hz:.6g} Hz from {rate_from}", *notes])


def at_rate(values: np.ndarray, from_hz: float, to_hz: float, path: Path) -> tuple[np.ndarray, float]:
    """The values resampled, and the exact number of new samples in one of the file's seconds."""
    ratio = ratio_of(from_hz, to_hz)
    check_size(values.size * float(ratio), f"{path} at {to_hz:g} Hz")
    return resample(values, ratio), from_hz * float(ratio)
