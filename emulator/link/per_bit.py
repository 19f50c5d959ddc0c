"""The papers' link: a flat energy for each bit of information, with no packets and no resending."""

import math
from typing import NamedTuple

import numpy as np

from emulator.link.base import Load
from emulator.link.bluetooth import under_wifi
from emulator.link.group import CUT_OFF, INTERFERED, GroupLinks
from emulator.link.queues import (
    NEVER,
    Block,
    Queues,
    admit,
    arrival_us,
    deliver_packed,
    lose_packed,
    pack_one,
)
from emulator.link.settings import LinkSettings, microseconds
from nodes.core.chance import keys_for, uniform
from nodes.core.jit import kernel
from nodes.parts.buffers import borrowing

SENDER = np.dtype([("key", "u8"), ("free_us", "i8"), ("bits", "i8")])


class Pipe(NamedTuple):
    """A link as only a rate, a delay and a chance of losing each message."""

    rate_kbps: float
    delay_us: int
    loss: float
    interfered_loss: float


class PerBitLinks(GroupLinks):
    """A group's pipes. See `Link` for what the methods promise."""

    def __init__(self, settings: LinkSettings, load: Load) -> None:
        super().__init__(load, Queues(load, settings.queue))
        self._senders = np.zeros(len(load.keys), SENDER)
        self._senders["key"] = keys_for(load.keys, "link")
        self._j_per_bit = load.nj_per_bit * 1e-9
        covered = np.isin(settings.channel_map, list(under_wifi(settings.wifi_channels))).mean()
        interfered_loss = 1 - (1 - settings.loss) * (1 - float(covered) * settings.interference_loss)
        self._pipe = Pipe(settings.rate_kbps, microseconds(settings.delay), settings.loss, interfered_loss)

    def energy_j(self) -> dict[str, np.ndarray]:
        """For each node, as the one part "radio". Lost messages are paid for too."""
        return {"radio": self._senders["bits"] * self._j_per_bit}

    def _advance(self, block: Block) -> int:
        return _send(self._pipe, self._senders, self._troubles, block)


@borrowing
@kernel
def _send(pipe: Pipe, senders: np.ndarray, troubles: np.ndarray, block: Block) -> int:
    until_us, given, queues, wake_us, pool, deliveries = block
    cells, _, ledger = pool
    taken = 0
    for row in range(len(senders)):
        arrives_us = arrival_us(given.meta, taken, row)
        if wake_us[row] >= until_us and arrives_us == NEVER:
            continue
        sender = senders[row]
        queue = queues[row]
        loss = pipe.interfered_loss if troubles[row] & INTERFERED else pipe.loss
        while queue.length > 0 or arrives_us != NEVER:
            oldest_us = arrives_us
            if queue.length > 0:
                oldest_us = cells[queue.head].message.t_us
            start_us = max(sender.free_us, oldest_us)
            while arrives_us != NEVER and (arrives_us <= start_us or start_us >= until_us):
                admit(queue, pool, given, taken)
                taken += 1
                arrives_us = arrival_us(given.meta, taken, row)
            if start_us >= until_us:
                break
            if queue.length == 0:
                continue  # The node is switched off.
            bits = cells[queue.head].message.bits
            pack_one(queue, cells[queue.head])
            sender.bits += bits
            ledger.on_air_bits += bits
            airtime_us = max(math.ceil(bits * 1000 / pipe.rate_kbps), 1)
            sender.free_us = start_us + airtime_us
            if troubles[row] & CUT_OFF or uniform(sender.key, start_us) < loss:
                lose_packed(queue, cells, ledger)
            else:
                deliver_packed(queue, pool, deliveries, sender.free_us + pipe.delay_us)
        wake_us[row] = sender.free_us if queue.length else NEVER
    return taken
