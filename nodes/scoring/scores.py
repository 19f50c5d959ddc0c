"""What a scorer has counted, as it goes into a ledger."""

from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

Tally = Annotated[int, Meta(ge=0, le=2**48)]


class Scores(msgspec.Struct):
    """Counts that add up across shards."""

    confusion: list[list[Tally]]  # [label][decided class]
    labelled_beats: Tally = 0
    found_beats: Tally = 0
    false_triggers: Tally = 0
    false_alarms: Tally = 0
    quiet_s: Annotated[float, Meta(ge=0, le=1e18)] = 0.0  # the length of the clips that hold no fall

    def __add__(self, other: "Scores") -> "Scores":
        counts = zip(msgspec.structs.astuple(self)[1:], msgspec.structs.astuple(other)[1:], strict=True)
        return Scores(np.add(self.confusion, other.confusion).tolist(), *(a + b for a, b in counts))


def ratio(part: float, whole: float) -> float | None:
    """A fraction; None with nothing to divide by."""
    return float(part / whole) if whole else None
