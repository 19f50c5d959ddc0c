"""A radar's summary: whether it has seen a fall since the last one."""

import numpy as np

from nodes.parts.gaps import Gaps
from nodes.parts.offers import UNKNOWN, Column
from nodes.parts.summaries import Held, Sensed, Ticks


class Falls:
    """The `Summariser` of radar nodes."""

    def __init__(self, signal: np.ndarray, nodes: int, delay_samples: int):
        self._delay_samples = delay_samples
        self._gaps = Gaps(signal, nodes, bridged=0)
        self._falls = Held(nodes, 0)

    def summarise(self, sensed: Sensed, ticks: Ticks) -> dict[str, Column]:
        """A node can deny a fall only once it has had its echo for as long as it needs to report one."""
        readings = sensed.readings
        falls = np.flatnonzero(sensed.decisions == 1)
        (latest,) = self._falls.at(ticks, readings.row[falls], readings.sample[falls], [])
        fell = (latest >= 0) & (latest > ticks.before)
        self._gaps.advance(sensed.spans)
        echo_since = np.maximum(self._gaps.last_missed(ticks.row, ticks.sample) + 1, 0)
        watching = ticks.sample - echo_since >= self._delay_samples
        return {"fall": np.where(fell | watching, fell.astype(np.int64), UNKNOWN)}
