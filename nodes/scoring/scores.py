"""What a scorer has counted, as it goes into a ledger."""

from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

TRUTH_BINS = 256

Tally = Annotated[int, Meta(ge=0, le=2**48)]
_Bin = Annotated[int, Meta(ge=0, lt=TRUTH_BINS)]
_Ticks = Annotated[int, Meta(ge=-(2**62), le=2**62)]


class Errors(msgspec.Struct):
    """How far one output was from its truth, in the ticks of `nodes.scoring.values`."""

    absolute: Annotated[int, Meta(ge=0, le=2**62)] = 0
    truths: dict[_Bin, tuple[Tally, _Ticks]] = {}  # the count and the sum of those in each bin

    def __add__(self, other: "Errors") -> "Errors":
        truths = dict(self.truths)
        for place, (count, total) in other.truths.items():
            known_count, known_total = truths.get(place, (0, 0))
            truths[place] = (known_count + count, known_total + total)
        return Errors(self.absolute + other.absolute, truths)


class Scores(msgspec.Struct):
    """Counts that add up across shards."""

    confusion: list[list[Tally]]  # [label][decided class]
    labelled_beats: Tally = 0
    found_beats: Tally = 0
    false_triggers: Tally = 0
    false_alarms: Tally = 0
    quiet_s: Annotated[float, Meta(ge=0, le=1e18)] = 0.0  # the length of the clips that hold no fall
    errors: dict[str, Errors] = {}  # by output

    def __add__(self, other: "Scores") -> "Scores":
        errors = dict(self.errors)
        for name, more in other.errors.items():
            errors[name] = errors.get(name, Errors()) + more
        return Scores(
            np.add(self.confusion, other.confusion).tolist(),
            self.labelled_beats + other.labelled_beats,
            self.found_beats + other.found_beats,
            self.false_triggers + other.false_triggers,
            self.false_alarms + other.false_alarms,
            self.quiet_s + other.quiet_s,
            errors,
        )


def ratio(part: float, whole: float) -> float | None:
    """A fraction; None with nothing to divide by."""
    return float(part / whole) if whole else None
