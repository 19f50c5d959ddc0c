"""The kinds of field that descriptions and ledgers are made of, each with its bounds."""

from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from aggregator.histogram import EDGES_US, Histogram
from aggregator.wire.limits import NAME_RULE

Identifier = Annotated[str, Meta(pattern=NAME_RULE)]
Text = Annotated[str, Meta(max_length=300, pattern=r"^[^\x00-\x1f\x7f]*\Z")]
Count = Annotated[int, Meta(ge=0, le=2**62)]
Tally = Annotated[int, Meta(ge=0, le=2**48)]
Amount = Annotated[float, Meta(ge=0, le=1e18)]


class Durations(msgspec.Struct):
    """A histogram of durations without its empty buckets."""

    counts: dict[Annotated[int, Meta(ge=0, lt=len(EDGES_US))], Tally]
    max_s: Amount

    @classmethod
    def of(cls, histogram: Histogram) -> "Durations":
        used = np.flatnonzero(histogram.counts)
        return cls(dict(zip(used.tolist(), histogram.counts[used].tolist(), strict=True)), histogram.max_s)

    def histogram(self) -> Histogram:
        histogram = Histogram(max_s=self.max_s)
        histogram.counts[list(self.counts)] = list(self.counts.values())
        return histogram
