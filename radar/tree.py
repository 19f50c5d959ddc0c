"""The software decision tree."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from nodes.core.schema import Strict
from radar.features import FEATURE_COUNT, TOP_CODE

NO_FALL = -1
FALL = -2
"""In place of a branch's index: the walk ends with this class."""


class Tree(Strict):
    """A decision tree over the features' codes."""

    branches: tuple[tuple[int, int, int, int], ...] = Field(min_length=1, max_length=4096)
    """From the root on: a feature, a code, where to go at or below that code, and where above it."""

    @model_validator(mode="after")
    def _every_walk_ends(self) -> Self:
        for index, (feature, code, *onwards) in enumerate(self.branches):
            leads_on = all(to in (NO_FALL, FALL) or index < to < len(self.branches) for to in onwards)
            if not (0 <= feature < FEATURE_COUNT and 0 <= code <= TOP_CODE and leads_on):
                raise ValueError(f"branch {index} needs a feature, a code and two later branches or classes")
        return self

    def decide(self, codes: np.ndarray) -> np.ndarray:
        """1 for a fall and 0 for none, for each row of `codes`."""
        table = np.array(self.branches)
        at = np.zeros(len(codes), dtype=np.int64)
        while len(walking := np.flatnonzero(at >= 0)):
            feature, code, below, above = table[at[walking]].T
            at[walking] = np.where(codes[walking, feature] <= code, below, above)
        return (at == FALL).astype(np.uint8)
