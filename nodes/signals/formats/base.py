"""What every file format offers: a list of channels, and the values of those that are chosen."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nodes.core.errors import InputError

MOST_CHANNELS = 1024


class Channel(NamedTuple):
    """One signal of a file. Its name and unit are empty where the file does not say."""

    name: str
    unit: str = ""  # as the file spells it


class Samples(NamedTuple):
    """The values of the chosen channels, and how their rate was found."""

    values: np.ndarray  # float32 [sample, channel], evenly spaced, in the file's unit; NaN in gaps
    rate_hz: float | None  # None if the file does not say
    rate_from: str = "the header"
    notes: tuple[str, ...] = ()


class SignalFile(NamedTuple):
    """A file whose channels are known, but whose values are not loaded yet."""

    path: Path
    format: str
    channels: Sequence[Channel]
    read: Callable[[Sequence[int]], Samples]
    """Loads the channels with these indices, and no others."""


@contextmanager
def failing_as(message: str) -> Iterator[None]:
    """Libraries raise all sorts and may quote a header, which may name a patient; so their words are dropped."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"{error.filename}: no permission to read it") from None
    except Exception:
        raise InputError(message) from None


def check_channels(count: int, path: Path) -> None:
    """Refuse a file with so many columns that its samples probably run along the rows."""
    if count > MOST_CHANNELS:
        raise InputError(
            f"{path} has {count:,} columns, more than the limit of {MOST_CHANNELS:,}; samples go one to a row"
        )
