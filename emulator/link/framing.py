"""When queued messages may go, and how they are packed into a notification or an advertisement."""

from typing import NamedTuple

import numpy as np

from emulator.link.bluetooth import AGE_BYTES, HEADER_BYTES
from emulator.link.queues import NEVER, NONE, pack_one
from emulator.link.records import Record
from emulator.link.settings import LinkSettings, microseconds
from nodes.core.jit import step

MOST_PACKED = 255  # the header counts messages in one byte


class Framing(NamedTuple):
    """What a notification holds besides its messages, and how long these may wait for company."""

    header_bytes: int
    age_bytes: int
    room_bytes: int  # for messages with their ages
    hold_us: int
    shared: bool  # whether several messages may go in one notification


def framing_for(settings: LinkSettings, framed: bool) -> Framing:
    """`framed` is as in `Load`: without it there is no header, and messages carry no age."""
    return Framing(
        header_bytes=framed * HEADER_BYTES,
        age_bytes=framed * AGE_BYTES,
        room_bytes=settings.room_bytes(framed) + framed * AGE_BYTES,
        hold_us=microseconds(settings.hold),
        shared=framed or settings.hold > 0,
    )


@step
def ready_us(queue: Record, cells: np.ndarray, framing: Framing) -> int:
    """From when the waiting messages may go, if no more arrive."""
    if queue.waiting == NONE:
        return NEVER
    no_room_for_another = queue.waiting_bytes + cells[queue.tail].bytes > framing.room_bytes
    if queue.released > 0 or no_room_for_another:
        return 0
    return cells[queue.waiting].message.t_us + framing.hold_us


@step
def pack(queue: Record, cells: np.ndarray, framing: Framing, now_us: int) -> int:
    """Fill one notification from the waiting messages, and give its size. None may be packed already."""
    first = cells[queue.waiting]
    if first.message.t_us + framing.hold_us <= now_us:
        queue.released = queue.length
    used_bytes = first.bytes - queue.spanned_bytes
    if used_bytes > framing.room_bytes:
        queue.spanned_bytes += framing.room_bytes
        return framing.header_bytes + framing.room_bytes
    queue.spanned_bytes = 0
    pack_one(queue, first)
    while framing.shared and queue.waiting != NONE and queue.packed < MOST_PACKED:
        cell = cells[queue.waiting]
        if cell.message.kind != first.message.kind:
            queue.released = queue.length - queue.packed  # the radio is awake anyway
            break
        if used_bytes + cell.bytes > framing.room_bytes:
            break
        used_bytes += cell.bytes
        pack_one(queue, cell)
    return framing.header_bytes + used_bytes
