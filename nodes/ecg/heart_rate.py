"""What an ECG node's summary holds: its heart rate, and the intervals between its beats."""

import math

from nodes.parts.offers import Offer, Series
from nodes.parts.outputs import Output

HEART_RATE_BPM = Output("bpm", 0, 511, 1)
RR_MS = Output("ms", 0, 8191, 1)
_SHORTEST_RR_S = 0.2
_MOST_INTERVALS = 255


def summary_values(every_s: float) -> dict[str, Offer]:
    """The list has room for the fastest heart, up to a limit."""
    most = min(math.ceil(every_s / _SHORTEST_RR_S) + 1, _MOST_INTERVALS)
    return {"heart_rate_bpm": HEART_RATE_BPM, "rr_ms": Series(RR_MS, most)}
