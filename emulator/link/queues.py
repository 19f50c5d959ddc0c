"""The nodes' bounded queues: linked lists in one pool, so that an empty queue takes almost no memory.

A message is *arriving*, and stays in the caller's array, until the link's clock reaches its time. It is
then queued, or dropped if the queue is full. A queued message is *waiting* until it is *packed* into
a notification or advertisement, and leaves when that is delivered or lost. The cell that was freed last is
used first, so messages that leave within their block all pass through the same few cells.
"""

from typing import NamedTuple

import numpy as np

from emulator.link.base import MESSAGE, Deliveries, LinkCounts, Load, Messages
from emulator.link.records import Record, copy_row
from nodes.core.jit import kernel, step
from nodes.parts.buffers import borrowing

NONE = -1
NEVER = 2**62

CELL = np.dtype(
    [
        ("message", MESSAGE),
        ("next", "i4"),
        ("bytes", "i4"),  # with its own framing
    ],
    align=True,
)
QUEUE = np.dtype(
    [
        ("head", "i4"),
        ("waiting", "i4"),  # the first message after those packed
        ("tail", "i4"),
        ("waiting_bytes", "i4"),
        ("spanned_bytes", "i4"),  # how much of the first waiting message went in earlier notifications
        ("length", "i2"),
        ("packed", "i2"),
        ("released", "i2"),  # so many of those waiting may be held no longer
        ("limit", "i2"),  # zero once the node is switched off
    ],
    align=True,
)
LEDGER = np.dtype(
    [
        ("framing_bytes", "i8"),  # added to each message
        ("free", "i8"),  # the first in the list of freed cells
        ("unused", "i8"),  # cells from this one on have never been touched, and so take no memory
        ("delivered", "i8"),  # in this block
        ("dropped", "i8"),
        ("lost", "i8"),
        ("queued", "i8"),
        ("on_air_bits", "i8"),
        ("retransmissions", "i8"),
        ("disconnects", "i8"),
    ]
)


class Pool(NamedTuple):
    """The cells that all of a group's queues share, and their counts."""

    cells: np.ndarray
    payload: np.ndarray  # for each cell
    ledger: Record


class Block(NamedTuple):
    """One call of `carry`, as kernels take it."""

    until_us: int
    given: Messages
    queues: np.ndarray
    wake_us: np.ndarray  # before this, a row's link has nothing to do unless a message arrives
    pool: Pool
    deliveries: Deliveries  # with room for all that is given or queued


class Queues:
    """A queue of at most `limit` messages for each node. The pool grows as they need."""

    def __init__(self, load: Load, limit: int, framing_bytes: int = 0) -> None:
        empty = np.zeros(1, QUEUE)
        empty["waiting"] = NONE
        empty["limit"] = limit
        self.rows = np.repeat(empty, len(load.keys))
        self._wake_us = np.zeros(len(load.keys), np.int64)
        self._ledger = np.zeros(1, LEDGER)[0]
        self._ledger["framing_bytes"] = framing_bytes
        self._ledger["free"] = NONE
        self._width = load.widest_bytes
        self._pool = self._empty_pool(0)

    def wake(self, rows: np.ndarray) -> None:
        """Have the link look at these rows in the next block."""
        self._wake_us[rows] = NONE

    def open_block(self, messages: Messages, until_us: int) -> Block:
        """Make room for the messages, both in the queues and among the deliveries."""
        most = int(self._ledger["queued"]) + len(messages.meta)
        if most > len(self._pool.cells):
            self._grow(most + most // 4)
        room = Messages(np.empty(most, MESSAGE), np.empty((most, self._width), np.uint8))
        deliveries = Deliveries(room, np.empty(most, np.int64))
        self._ledger["delivered"] = 0
        return Block(until_us, self._fitted(messages), self.rows, self._wake_us, self._pool, deliveries)

    def close_block(self, block: Block) -> Deliveries:
        """What was delivered in the block."""
        count = int(self._ledger["delivered"])
        (meta, payload), at_us = block.deliveries
        return Deliveries(Messages(meta[:count], payload[:count]), at_us[:count])

    def stop(self, rows: np.ndarray) -> None:
        """Drop what these rows hold, and all that they are given from now on."""
        _stop(rows, self.rows, self._pool.cells, self._ledger)

    def counts(self) -> LinkCounts:
        """See `LinkCounts`."""
        names = ("dropped", "lost", "queued", "on_air_bits", "retransmissions", "disconnects")
        return LinkCounts(*(int(self._ledger[name]) for name in names))

    def _fitted(self, messages: Messages) -> Messages:
        """The messages as kernels need them: contiguous, with a payload of the pool's width for each."""
        meta, payload = messages
        if len(payload) != len(meta):
            raise ValueError(f"the link was given {len(meta)} messages but {len(payload)} payloads")
        if payload.shape[1] < self._width:
            payload = np.pad(payload, ((0, 0), (0, self._width - payload.shape[1])))
        return Messages(
            np.ascontiguousarray(meta, MESSAGE).view(MESSAGE),
            np.ascontiguousarray(payload[:, : self._width], np.uint8),
        )

    def _empty_pool(self, size: int) -> Pool:
        return Pool(np.empty(size, CELL), np.empty((size, self._width), np.uint8), self._ledger)

    def _grow(self, size: int) -> None:
        used = int(self._ledger["unused"])
        grown = self._empty_pool(size)
        grown.cells[:used] = self._pool.cells[:used]
        grown.payload[:used] = self._pool.payload[:used]
        self._pool = grown


@step
def arrival_us(meta: np.ndarray, number: int, row: int) -> int:
    """When the given message `number` is ready, or NEVER if that is past the last of this row's."""
    if number < len(meta) and meta[number].row == row:
        return meta[number].t_us
    return NEVER


@step
def admit(queue: Record, pool: Pool, given: Messages, number: int) -> None:
    """Queue one of the given messages. A full queue drops it."""
    cells, payload, ledger = pool
    if queue.length == queue.limit:
        ledger.dropped += 1
        return
    index = ledger.free
    if index == NONE:
        index = ledger.unused
        ledger.unused += 1
    else:
        ledger.free = cells[index].next
    ledger.queued += 1

    message = given.meta[number]
    cell = cells[index]
    cell.message = message
    cell.next = NONE
    cell.bytes = ((message.bits + 7) >> 3) + ledger.framing_bytes
    copy_row(given.payload, number, payload, index)

    if queue.length == 0:
        queue.head = index
    else:
        cells[queue.tail].next = index
    if queue.waiting == NONE:
        queue.waiting = index
    queue.tail = index
    queue.length += 1
    queue.waiting_bytes += cell.bytes
    if message.urgent or queue.length == queue.limit:
        queue.released = queue.length - queue.packed


@step
def pack_one(queue: Record, cell: Record) -> None:
    """Pack the first waiting message, which is in `cell`."""
    queue.waiting = cell.next
    queue.waiting_bytes -= cell.bytes
    queue.packed += 1
    if queue.released > 0:
        queue.released -= 1


@step
def deliver(
    deliveries: Deliveries, ledger: Record, message: Record, payload: np.ndarray, index: int, at_us: int
) -> None:
    """Add a message, whose payload is `payload[index]`, to the block's deliveries."""
    number = ledger.delivered
    ledger.delivered += 1
    deliveries.at_us[number] = at_us
    deliveries.messages.meta[number] = message
    copy_row(payload, index, deliveries.messages.payload, number)


@step
def deliver_packed(queue: Record, pool: Pool, deliveries: Deliveries, at_us: int) -> None:
    """The packed messages reach the gateway."""
    cells, payload, ledger = pool
    while queue.packed > 0:
        index = queue.head
        deliver(deliveries, ledger, cells[index].message, payload, index, at_us)
        _remove_head(queue, cells[index], ledger)


@step
def lose_packed(queue: Record, cells: np.ndarray, ledger: Record) -> None:
    """The packed messages never reach the gateway."""
    ledger.lost += queue.packed
    while queue.packed > 0:
        _remove_head(queue, cells[queue.head], ledger)


@step
def _remove_head(queue: Record, cell: Record, ledger: Record) -> None:
    """Free `cell`, which holds the first packed message."""
    following = cell.next
    cell.next = ledger.free
    ledger.free = queue.head
    ledger.queued -= 1
    queue.head = following
    queue.length -= 1
    queue.packed -= 1


@borrowing
@kernel
def _stop(rows: np.ndarray, queues: np.ndarray, cells: np.ndarray, ledger: Record) -> None:
    for row in rows:
        queue = queues[row]
        if queue.length > 0:
            cells[queue.tail].next = ledger.free
            ledger.free = queue.head
        ledger.dropped += queue.length
        ledger.queued -= queue.length
        queue.waiting = NONE
        queue.length = queue.packed = queue.limit = 0
