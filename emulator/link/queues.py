"""The nodes' bounded queues: linked lists in one pool, so that an empty queue takes almost no memory.

A message is *arriving* from when the link is given it until the link's clock reaches its time. It is
then queued, or dropped if the queue is full. A queued message is *waiting* until it is *packed* into
a notification or advertisement, and leaves when that is delivered or lost.
"""

from typing import Any, NamedTuple

import numpy as np

from emulator.link.base import MESSAGE, Deliveries, LinkCounts, Load, Messages
from nodes.jit import kernel, step

Record = Any
"""One element of a record array. Inside a kernel, assigning to a field changes the array."""

NONE = -1
NEVER = 2**62

CELL = np.dtype(
    [
        ("t_us", "i8"),  # when it was ready, and after delivery when it arrived
        ("next", "i4"),
        ("bits", "i4"),
        ("bytes", "i4"),  # with its own framing
        ("kind", "u1"),
        ("urgent", "?"),
    ],
    align=True,
)
QUEUE = np.dtype(
    [
        ("arriving", "i4"),
        ("head", "i4"),
        ("waiting", "i4"),  # the first message after those packed
        ("tail", "i4"),
        ("waiting_bytes", "i4"),
        ("spanned_bytes", "i4"),  # how much of the first waiting message went in earlier notifications
        ("length", "i2"),
        ("packed", "i2"),
        ("released", "i2"),  # so many of those waiting may be held no longer
        ("stopped", "?"),
    ],
    align=True,
)
_POOL_FIELDS = ("limit", "free", "in_use", "first_delivered", "last_delivered", "delivered")
_TOTAL_FIELDS = ("dropped", "lost", "on_air_bits", "retransmissions", "disconnects")
LEDGER = np.dtype([(name, "i8") for name in _POOL_FIELDS + _TOTAL_FIELDS])


class Lists(NamedTuple):
    """The queues as kernels take them."""

    queues: np.ndarray
    cells: np.ndarray
    ledgers: np.ndarray  # only one
    wake_us: np.ndarray  # before this, a row's link has nothing to do


class Queues:
    def __init__(self, load: Load, limit: int, framing_bytes: int = 0) -> None:
        self.rows = np.zeros(len(load.keys), QUEUE)
        for pointer in ("arriving", "head", "waiting", "tail"):
            self.rows[pointer] = NONE
        self.wake_us = np.zeros(len(load.keys), np.int64)
        self.cells = np.zeros(0, CELL)
        self.ledger = np.zeros(1, LEDGER)
        self.ledger["limit"], self.ledger["free"] = limit, NONE
        self._framing_bytes = framing_bytes
        self._stored = Messages(np.zeros(0, MESSAGE), np.zeros((0, load.widest_bytes), np.uint8))

    def lists(self) -> Lists:
        return Lists(self.rows, self.cells, self.ledger, self.wake_us)

    def wake(self, rows: np.ndarray) -> None:
        self.wake_us[rows] = NONE

    def put(self, messages: Messages) -> None:
        """Hand over messages, by row and then by time. The link must admit them all before the next call."""
        needed = int(self.ledger["in_use"][0]) + len(messages.meta)
        if needed > len(self.cells):
            self._grow(needed + needed // 4)
        given = Messages(*map(np.ascontiguousarray, messages))
        _put(given, self._stored, self.lists(), self._framing_bytes)

    def take_delivered(self) -> Deliveries:
        count = int(self.ledger["delivered"][0])
        payload = np.empty((count, self._stored.payload.shape[1]), np.uint8)
        taken = Deliveries(Messages(np.empty(count, MESSAGE), payload), np.empty(count, np.int64))
        _take(taken.messages, taken.at_us, self._stored, self.cells, self.ledger)
        return taken

    def stop(self, rows: np.ndarray) -> None:
        _stop(rows, self.rows, self.cells, self.ledger)
        self.wake_us[rows] = NEVER

    def counts(self) -> LinkCounts:
        names = ("dropped", "lost", "in_use", "on_air_bits", "retransmissions", "disconnects")
        return LinkCounts(*(int(self.ledger[name][0]) for name in names))

    def _grow(self, size: int) -> None:
        def longer(array: np.ndarray) -> np.ndarray:
            grown = np.zeros((size, *array.shape[1:]), array.dtype)
            grown[: len(array)] = array
            return grown

        old_size = len(self.cells)
        self.cells, self._stored = longer(self.cells), Messages(*map(longer, self._stored))
        self.cells["next"][old_size:] = np.arange(old_size + 1, size + 1)
        self.cells["next"][-1] = self.ledger["free"][0]
        self.ledger["free"] = old_size


@step
def admit(queue: Record, cells: np.ndarray, ledger: Record, now_us: int) -> None:
    """Queue the messages that are ready by `now_us`. A full queue drops the newcomer."""
    while queue.arriving != NONE and cells[queue.arriving].t_us <= now_us:
        index = queue.arriving
        cell = cells[index]
        queue.arriving = cell.next
        if queue.length == ledger.limit:
            ledger.dropped += 1
            _free(cell, index, ledger)
        else:
            cell.next = NONE
            if queue.length == 0:
                queue.head = index
            else:
                cells[queue.tail].next = index
            if queue.waiting == NONE:
                queue.waiting = index
            queue.tail = index
            queue.length += 1
            queue.waiting_bytes += cell.bytes
            if cell.urgent or queue.length == ledger.limit:
                queue.released = queue.length - queue.packed


@step
def pack_one(queue: Record, cells: np.ndarray) -> None:
    cell = cells[queue.waiting]
    queue.waiting = cell.next
    queue.waiting_bytes -= cell.bytes
    queue.packed += 1
    queue.released = max(queue.released - 1, 0)


@step
def deliver_packed(queue: Record, cells: np.ndarray, ledger: Record, at_us: int) -> None:
    for _ in range(queue.packed):
        index = queue.head
        queue.head = cells[index].next
        cells[index].t_us = at_us
        if ledger.delivered == 0:
            ledger.first_delivered = index
        else:
            cells[ledger.last_delivered].next = index
        ledger.last_delivered = index
        ledger.delivered += 1
    queue.length -= queue.packed
    queue.packed = 0


@step
def lose_packed(queue: Record, cells: np.ndarray, ledger: Record) -> None:
    ledger.lost += queue.packed
    _discard(queue, cells, ledger, queue.packed)
    queue.packed = 0


@step
def _discard(queue: Record, cells: np.ndarray, ledger: Record, count: int) -> None:
    for _ in range(count):
        index = queue.head
        queue.head = cells[index].next
        _free(cells[index], index, ledger)
    queue.length -= count


@step
def _free(cell: Record, index: int, ledger: Record) -> None:
    cell.next = ledger.free
    ledger.free = index
    ledger.in_use -= 1


@kernel
def _put(given: Messages, stored: Messages, lists: Lists, framing_bytes: int) -> None:
    queues, cells, ledgers, wake_us = lists
    ledger = ledgers[0]
    width = min(given.payload.shape[1], stored.payload.shape[1])
    # Backwards, so that putting each in front of its row's list leaves the list in order of time.
    for number in range(len(given.meta) - 1, -1, -1):
        message = given.meta[number]
        queue = queues[message.row]
        if queue.stopped:
            ledger.dropped += 1
            continue
        index = ledger.free
        cell = cells[index]
        ledger.free = cell.next
        ledger.in_use += 1
        cell.t_us, cell.bits = message.t_us, message.bits
        cell.kind, cell.urgent = message.kind, message.urgent
        cell.bytes = (message.bits + 7) // 8 + framing_bytes
        cell.next = queue.arriving
        queue.arriving = index
        wake_us[message.row] = NONE
        stored.meta[index] = message
        for byte in range(width):
            stored.payload[index, byte] = given.payload[number, byte]


@kernel
def _take(
    taken: Messages, at_us: np.ndarray, stored: Messages, cells: np.ndarray, ledgers: np.ndarray
) -> None:
    ledger = ledgers[0]
    index = ledger.first_delivered
    for number in range(ledger.delivered):
        cell = cells[index]
        at_us[number] = cell.t_us
        taken.meta[number] = stored.meta[index]
        for byte in range(stored.payload.shape[1]):
            taken.payload[number, byte] = stored.payload[index, byte]
        following = cell.next
        _free(cell, index, ledger)
        index = following
    ledger.delivered = 0


@kernel
def _stop(rows: np.ndarray, queues: np.ndarray, cells: np.ndarray, ledgers: np.ndarray) -> None:
    for row in rows:
        queue = queues[row]
        ledgers[0].dropped += queue.length
        _discard(queue, cells, ledgers[0], queue.length)
        queue.stopped = True
