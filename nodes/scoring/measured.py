"""The count, mean and range of the values that a sensor has reported."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nodes.parts.outputs import Output


@dataclass
class _Totals:
    count: int = 0
    total: int = 0
    lowest: int = 2**16
    highest: int = 0


class Measured:
    """Kept in codes, so that the order in which readings come changes nothing."""

    def __init__(self, outputs: Mapping[str, Output]):
        self._outputs = outputs
        self._totals = {name: _Totals() for name in outputs}

    def add(self, codes: np.ndarray) -> None:
        """Take readings as [reading, output]."""
        for name, column in zip(self._outputs, codes.T, strict=False):
            self.add_one(name, column)

    def add_one(self, name: str, codes: np.ndarray) -> None:
        """Take values of one output."""
        if len(codes):
            totals = self._totals[name]
            totals.count += len(codes)
            totals.total += int(codes.sum(dtype=np.int64))
            totals.lowest = min(totals.lowest, int(codes.min()))
            totals.highest = max(totals.highest, int(codes.max()))

    def figures(self) -> dict[str, dict[str, Any]]:
        """The `outputs` of a report."""
        figures = {}
        for name, output in self._outputs.items():
            totals = self._totals[name]
            entry = {"unit": output.unit, "count": totals.count, "mean": None, "min": None, "max": None}
            if totals.count:
                codes = np.array([totals.total / totals.count, totals.lowest, totals.highest])
                entry["mean"], entry["min"], entry["max"] = output.decode(codes).tolist()
            figures[name] = entry
        return figures
