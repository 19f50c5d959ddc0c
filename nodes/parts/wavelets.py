"""What an extractor multiplies its signal by, and the dictionaries that a search chooses from."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from nodes.core.schema import Strict

LONGEST_WINDOW = 1024

Corner = Annotated[float, Field(ge=0.01, le=10_000)]


class Wavelet(Strict):
    """One measurement in a window. Times are in samples from the window's start.

    haar                  +1 for the first half of each period, −1 for the second
    gabor-cos, gabor-sin  a sinusoid about the support's middle, under a Gaussian that spans ±3 sigma
    direct                the constant 1, which needs no generator
    envelope              the constant 1, after first-order filters and a rectifier
    power                 an envelope with a squarer in place of the rectifier
    """

    shape: Literal["haar", "gabor-cos", "gabor-sin", "direct", "envelope", "power"]
    channel: str = Field(pattern=r"^\w+([+-]\w+)?$", max_length=64)
    """A signal, or the sum or difference of two, such as acc_x+acc_y."""
    start: int = Field(ge=0, lt=LONGEST_WINDOW)
    support: int = Field(ge=1, le=LONGEST_WINDOW)
    period: float | None = Field(None, ge=2, le=LONGEST_WINDOW)
    high_pass_hz: Corner | None = None
    low_pass_hz: Corner | None = None

    @model_validator(mode="after")
    def _has_what_its_shape_needs(self) -> Self:
        if self.generated != (self.period is not None):
            raise ValueError("Haar and Gabor wavelets need a period, and other shapes take none")
        if not self.rectified and self.filters:
            raise ValueError("only the shapes envelope and power take high_pass_hz and low_pass_hz")
        return self

    @property
    def end(self) -> int:
        """The first sample after its support."""
        return self.start + self.support

    @property
    def signals(self) -> list[str]:
        """The channels that its `channel` adds or subtracts."""
        return self.channel.replace("-", "+").split("+")

    @property
    def generated(self) -> bool:
        """Whether it needs a wavelet generator."""
        return self.shape != "direct" and not self.rectified

    @property
    def rectified(self) -> bool:
        """Whether a rectifier or a squarer comes before the mixer."""
        return self.shape in ("envelope", "power")

    @property
    def filters(self) -> int:
        """How many first-order filters it has."""
        return (self.high_pass_hz is not None) + (self.low_pass_hz is not None)

    def wave(self) -> np.ndarray:
        """The mixer's input over the support."""
        time = np.arange(self.support)
        if self.period is None:
            return np.ones(self.support)
        if self.shape == "haar":
            return np.where(time % self.period < self.period / 2, 1.0, -1.0)
        centred = time - (self.support - 1) / 2
        carrier = np.cos if self.shape == "gabor-cos" else np.sin
        return carrier(2 * np.pi * centred / self.period) * np.exp(-0.5 * (6 * centred / self.support) ** 2)

    def __str__(self) -> str:
        details = (("period", self.period), ("above", self.high_pass_hz), ("below", self.low_pass_hz))
        text = "".join(f", {name} {value:.3g}" for name, value in details if value is not None)
        return f"{self.shape} of {self.channel} {self.start}-{self.end}{text}{' Hz' if self.filters else ''}"


def haar_dictionary(channel: str, window: int, shifts: int = 1) -> list[Wavelet]:
    """The papers' dictionary: periods and supports double, and a support moves by its own length.

    That is 502 wavelets in 256 samples and 247 in 128. `shifts` divides the move.
    """
    return [
        Wavelet(shape="haar", channel=channel, start=start, support=support, period=period)
        for period in _doublings(2, window)
        for support in _doublings(period, window)
        for start in _starts(support, window, shifts)
    ]


def gabor_dictionary(channel: str, window: int, shifts: int = 1) -> list[Wavelet]:
    """Haar's grid from a period of 4 up, in both phases, moving half as far since the edges are faint.

    The papers do not give their construction.
    """
    return [
        Wavelet(shape=shape, channel=channel, start=start, support=support, period=period)
        for shape in ("gabor-cos", "gabor-sin")
        for period in _doublings(4, window)
        for support in _doublings(period, window)
        for start in _starts(support, window, 2 * shifts)
    ]


DICTIONARIES = {"haar": haar_dictionary, "gabor": gabor_dictionary}


def _doublings(first: int, most: int) -> list[int]:
    return [first << power for power in range((most // first).bit_length())]


def _starts(support: int, window: int, shifts: int) -> range:
    return range(0, window - support + 1, max(support // shifts, min(support, 2)))
