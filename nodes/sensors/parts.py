"""What a sensor's class is declared with, beside its outputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Channel:
    """One of the signals that a sensor samples."""

    unit: str
    """Recordings are converted to it. With "", their values are taken as they are."""
    full_scale: float
    """A node that sends its samples has an ADC that spans ± this."""
    noise: float = 0.0
    """The rms of the white noise that each node adds, from its own seed."""
    also: tuple[str, ...] = ()
    """Other names that it goes by in recordings."""


@dataclass(frozen=True)
class Signal:
    """One wearer's synthetic signal. Every array has a value for each sample."""

    samples: Mapping[str, ArrayLike]
    """By channel; NaN in a gap."""
    truth: Mapping[str, ArrayLike] = field(default_factory=dict)
    """By output, what a perfect sensor would report; NaN where that is not scored."""
    labels: ArrayLike | None = None
    """The index of the right class; -1 where that is not scored."""
