"""The papers' link: a flat energy for each bit of information, with no packets and no resending."""

import math
from typing import NamedTuple

import numpy as np

from emulator.link.base import Load
from emulator.link.bluetooth import under_wifi
from emulator.link.group import CUT_OFF, INTERFERED, GroupLinks
from emulator.link.queues import NEVER, NONE, Lists, Queues, admit, deliver_packed, lose_packed, pack_one
from emulator.link.settings import LinkSettings, microseconds
from nodes.chance import keys_for, uniform
from nodes.jit import kernel

SENDER = np.dtype([("key", "u8"), ("free_us", "i8"), ("bits", "i8")])


class Pipe(NamedTuple):
    rate_kbps: float
    delay_us: int
    loss: float
    interfered_loss: float


class PerBitLinks(GroupLinks):
    def __init__(self, settings: LinkSettings, load: Load) -> None:
        super().__init__(load, Queues(load, settings.queue))
        self._senders = np.zeros(len(load.keys), SENDER)
        self._senders["key"] = keys_for(load.keys, "link")
        self._j_per_bit = load.nj_per_bit * 1e-9
        covered = np.isin(settings.channel_map, list(under_wifi(settings.wifi_channels))).mean()
        interfered_loss = 1 - (1 - settings.loss) * (1 - float(covered) * settings.interference_loss)
        self._pipe = Pipe(settings.rate_kbps, microseconds(settings.delay), settings.loss, interfered_loss)

    def energy_j(self) -> dict[str, np.ndarray]:
        return {"radio": self._senders["bits"] * self._j_per_bit}

    def _advance(self, until_us: int) -> None:
        _send(self._pipe, self._senders, self._troubles, self._queues.lists(), until_us)


@kernel
def _send(pipe: Pipe, senders: np.ndarray, troubles: np.ndarray, lists: Lists, until_us: int) -> None:
    queues, cells, ledgers, wake_us = lists
    ledger = ledgers[0]
    for row in range(len(senders)):
        if wake_us[row] >= until_us:
            continue
        sender, queue = senders[row], queues[row]
        loss = pipe.interfered_loss if troubles[row] & INTERFERED else pipe.loss
        while queue.length > 0 or queue.arriving != NONE:
            start_us = max(sender.free_us, cells[queue.head if queue.length else queue.arriving].t_us)
            admit(queue, cells, ledger, start_us)
            if start_us >= until_us:
                break
            bits = cells[queue.head].bits
            pack_one(queue, cells)
            sender.bits += bits
            ledger.on_air_bits += bits
            sender.free_us = start_us + max(math.ceil(bits * 1000 / pipe.rate_kbps), 1)
            if troubles[row] & CUT_OFF or uniform(sender.key, start_us) < loss:
                lose_packed(queue, cells, ledger)
            else:
                deliver_packed(queue, cells, ledger, sender.free_us + pipe.delay_us)
        wake_us[row] = sender.free_us if queue.length else NEVER
