"""What every file format offers: a list of channels, and the values of those that are chosen."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Channel(NamedTuple):
    name: str
    unit: str = ""  # as the file spells it


class Samples(NamedTuple):
    values: np.ndarray  # float32 [sample, channel], evenly spaced, in the file's unit; NaN in gaps
    rate_hz: float | None  # None if the file does not say
    rate_from: str = "the header"
    notes: tuple[str, ...] = ()


class SignalFile(NamedTuple):
    path: Path
    format: str
    channels: Sequence[Channel]
    read: Callable[[Sequence[int]], Samples]
    """Loads the channels with these indices, and no others."""
