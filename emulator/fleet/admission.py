"""Which of a block's messages the gateways drop before they hold them."""

from collections import Counter

import numpy as np

from emulator.fleet.outages import Outages
from emulator.gateway.arrivals import Arrivals
from emulator.gateway.broker_outlet import BrokerOutlet


class Admission:
    """It drops what falls due on vanished devices and, with a full buffer, on connections with a backlog.

    So devices that the broker shuts out cannot take the buffer from those that it serves.
    """

    def __init__(self, nodes: dict[str, range], outlet: BrokerOutlet, outages: Outages):
        self._nodes = nodes
        self._outlet = outlet
        self._outages = outages
        self.dropped: Counter[str] = Counter()
        self.silenced: Counter[str] = Counter()
        """Those of the dropped that fell due on devices that had vanished."""

    def admit(self, group: str, arrivals: Arrivals) -> Arrivals:
        """Those that are left."""
        if not len(arrivals.at_us):
            return arrivals
        masks = []
        if (silenced := self._outages.silenced(group, arrivals)) is not None:
            self.silenced[group] += int(silenced.sum())
            masks.append(silenced)
        # Where all are blocked, the gateways drop each message only when it is due.
        if self._outlet.is_full and not self._outlet.is_all_blocked(group):
            rows = arrivals.batch.records["node"] - self._nodes[group].start
            masks.append(self._outlet.blocked_rows(group)[rows])
        if not masks:
            return arrivals
        kept = np.flatnonzero(~np.any(masks, axis=0))
        self.dropped[group] += len(arrivals.at_us) - len(kept)
        return Arrivals(arrivals.batch.take(kept), arrivals.at_us[kept])
