"""The count, mean and range of the values that a sensor has reported."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nodes.parts.outputs import Output


class Measured:
    """Kept in codes, so that the order in which readings come changes nothing."""

    def __init__(self, outputs: Mapping[str, Output]):
        self._outputs = outputs
        self._count = 0
        self._sums = np.zeros(len(outputs), dtype=np.int64)
        self._lowest = np.full(len(outputs), np.iinfo(np.uint16).max)
        self._highest = np.zeros(len(outputs), dtype=np.int64)

    def add(self, codes: np.ndarray) -> None:
        """Take readings as [reading, output]."""
        if self._outputs and len(codes):
            self._count += len(codes)
            self._sums += codes.sum(axis=0, dtype=np.int64)
            self._lowest = np.minimum(self._lowest, codes.min(axis=0))
            self._highest = np.maximum(self._highest, codes.max(axis=0))

    def figures(self) -> dict[str, dict[str, Any]]:
        """The `outputs` of a report."""
        figures = {}
        for place, (name, output) in enumerate(self._outputs.items()):
            entry = {"unit": output.unit, "count": self._count, "mean": None, "min": None, "max": None}
            if self._count:
                entry["mean"] = float(output.decode(self._sums[place] / self._count))
                entry["min"] = float(output.decode(self._lowest[place]))
                entry["max"] = float(output.decode(self._highest[place]))
            figures[name] = entry
        return figures
