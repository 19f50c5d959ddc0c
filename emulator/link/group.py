"""What the three link models share: the queues, the clock, troubles, and nodes that were switched off."""

from abc import ABC, abstractmethod

import numpy as np

from emulator.link.base import Deliveries, LinkCounts, Load, Messages, Trouble
from emulator.link.queues import NEVER, Block, Queues

CUT_OFF = 1 << Trouble.OUT_OF_RANGE | 1 << Trouble.GATEWAY_DOWN
INTERFERED = 1 << Trouble.INTERFERENCE


class GroupLinks(ABC):
    """See `Link` for what the public methods promise."""

    def __init__(self, load: Load, queues: Queues) -> None:
        self._queues = queues
        self._now_us = 0
        self._troubles = np.zeros(len(load.keys), np.uint8)  # a bit for each Trouble
        self._start_us = np.zeros(len(load.keys), np.int64)
        if load.start_us is not None:
            self._start_us = np.ascontiguousarray(load.start_us, np.int64)
        self._stopped_us = np.full(len(load.keys), NEVER)

    @abstractmethod
    def _advance(self, block: Block) -> int:
        """Do all that starts before the block's end. Gives how many of its messages were taken, row by row."""

    def carry(self, messages: Messages, until_us: int) -> Deliveries:
        """Queue the messages, and let the model run on to `until_us`."""
        self._now_us = int(until_us)
        block = self._queues.open_block(messages, self._now_us)
        taken = self._advance(block)
        if taken < len(messages.meta):
            row = messages.meta["row"][taken]
            raise ValueError(f"a message's row, {row}, is out of order or not one of {len(self._troubles)}")
        return self._queues.close_block(block)

    def set_trouble(self, rows: np.ndarray, trouble: Trouble, active: bool) -> None:
        """Nodes that were switched off are left as they are."""
        rows = self._running(rows)
        bit = np.uint8(1 << trouble)
        if active:
            self._troubles[rows] |= bit
        else:
            self._troubles[rows] &= ~bit

    def stop(self, rows: np.ndarray) -> None:
        """A node that is stopped twice keeps its first time."""
        rows = self._running(rows)
        self._stopped_us[rows] = self._now_us
        self._queues.stop(rows)

    def counts(self) -> LinkCounts:
        """From the ledger that the model's kernel keeps."""
        return self._queues.counts()

    def connected(self) -> np.ndarray:
        """Without a connection to time out, a link is down just while it is cut off."""
        return self._switched_on() & (self._troubles & CUT_OFF == 0)

    def queue_length(self, row: int) -> int:
        """In messages."""
        return int(self._queues.rows["length"][row])

    def _running(self, rows: np.ndarray) -> np.ndarray:
        rows = np.asarray(rows, np.int64)
        return rows[self._stopped_us[rows] == NEVER]

    def _switched_on(self) -> np.ndarray:
        return (self._start_us <= self._now_us) & (self._stopped_us == NEVER)

    def _powered_us(self) -> np.ndarray:
        return np.maximum(np.minimum(self._stopped_us, self._now_us) - self._start_us, 0)
