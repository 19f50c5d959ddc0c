"""Values that a sensor measures in a physical unit, and the codes that they travel as."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Output:
    """A value from `low` to `high`. Its code counts steps of `resolution` from `low`."""

    unit: str
    low: float
    high: float
    resolution: float

    @property
    def top_code(self) -> int:
        """The code of `high`."""
        return round((self.high - self.low) / self.resolution)

    @property
    def bits(self) -> int:
        """The width of its code on the link."""
        return self.top_code.bit_length()

    @property
    def places(self) -> int:
        """The decimal places to write it with: those that make it exact if they are few, or else to 1/8 step."""
        enough = max(math.ceil(math.log10(8 / self.resolution)), 0)
        room = 17 - math.ceil(math.log10(max(abs(self.low), abs(self.high), 1)))  # in an int64
        for places in range(min(enough + 2, room) + 1):
            if round(self.low, places) == self.low and round(self.resolution, places) == self.resolution:
                return places
        return min(enough, room)

    def encode(self, values: np.ndarray) -> np.ndarray:
        """The nearest codes, as floats, so that a value out of range shows."""
        return np.rint((values - self.low) / self.resolution)

    def decode(self, codes: np.ndarray) -> np.ndarray:
        """The values. Rounding makes 30 + 132 × 0.05 come out as 36.6."""
        places = 6 - int(np.floor(np.log10(self.resolution)))
        return np.round(self.low + codes * float(self.resolution), places)


def named_values(outputs: Mapping[str, Output], codes: np.ndarray) -> dict[str, float]:
    """What one reading's codes stand for."""
    return {name: float(output.decode(codes[place])) for place, (name, output) in enumerate(outputs.items())}
