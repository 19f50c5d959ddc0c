"""What the links have delivered, put in order of time for the gateways."""

from typing import NamedTuple

import numpy as np

from aggregator.wire.layout import RECORD, Batch, Layout
from emulator.link.base import MESSAGE, Deliveries
from nodes.core.chance import draw
from nodes.core.jit import kernel
from nodes.core.lanes import prefetch
from nodes.parts.buffers import borrowing

_FNV_PRIME = np.uint64(0x100000001B3)
_FETCHED_AHEAD = 16


class Arrivals(NamedTuple):
    """Messages at the gateways, in order of time. Their `t` and `due` are still emulated microseconds."""

    batch: Batch
    at_us: np.ndarray


class _Delivered(NamedTuple):
    meta: np.ndarray  # uint8 [message, the bytes of a MESSAGE], which NumPy copies faster than records
    payload: np.ndarray
    episodes: np.ndarray
    battery: np.ndarray  # uint8 [message, 1 or 0]
    at_us: np.ndarray


class Inbound:
    """A group's messages from the link's end until their time of arrival has come."""

    def __init__(self, layout: Layout, first_node: int, battery_percent: np.ndarray | None = None):
        """With each row's `battery_percent`, messages take along what that holds when they are delivered."""
        self._battery_percent = battery_percent
        self._first_node = first_node
        self._waiting = _Delivered(
            np.zeros((0, MESSAGE.itemsize), dtype=np.uint8),
            np.zeros((0, layout.payload_bytes), dtype=np.uint8),
            np.zeros((0, layout.episode_slots, 4), dtype=np.int32),
            np.zeros((0, int(battery_percent is not None)), dtype=np.uint8),
            np.zeros(0, dtype=np.int64),
        )
        self._totals = np.zeros(2, dtype=np.uint64)

    def __len__(self) -> int:
        return len(self._waiting.at_us)

    @property
    def digest(self) -> int:
        """A sum of the arrived messages' hashes, so that neither order nor sharding matters."""
        return int(self._totals[0])

    @property
    def delivered_bits(self) -> int:
        """The information in the arrived messages."""
        return int(self._totals[1])

    def add(self, deliveries: Deliveries, episodes: np.ndarray) -> None:
        """Keep a copy of deliveries."""
        (meta, payload), at_us = deliveries
        rows = np.ascontiguousarray(meta).view(np.uint8).reshape(len(meta), MESSAGE.itemsize)
        battery = np.zeros((len(meta), 0), dtype=np.uint8)
        if self._battery_percent is not None:
            battery = self._battery_percent[meta["row"], None]
        added = _Delivered(rows, payload, episodes, battery, at_us)
        self._waiting = _Delivered(*map(np.concatenate, zip(self._waiting, added, strict=True)))

    def take(self, until_us: int) -> Arrivals:
        """Those that arrive before `until_us`."""
        waiting = self._waiting
        order, at_us = _in_order(waiting.at_us)
        count = int(np.searchsorted(at_us, until_us))
        self._waiting = _Delivered(*(array.take(order[count:], axis=0) for array in waiting))
        batch = Batch(
            np.empty(count, dtype=RECORD),
            np.empty((count, waiting.payload.shape[1]), dtype=np.uint8),
            waiting.episodes.take(order[:count], axis=0),
        )
        meta = waiting.meta.view(MESSAGE).reshape(-1)
        _write(meta, waiting.payload, order, self._first_node, Arrivals(batch, at_us[:count]), self._totals)
        if self._battery_percent is not None:
            batch = batch._replace(battery=waiting.battery[order[:count], 0])
        return Arrivals(batch, at_us[:count])


def _in_order(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The stable argsort and the sorted times. NumPy sorts plain numbers several times as fast."""
    index_bits = len(times).bit_length()
    if int(times.max(initial=0)).bit_length() + index_bits > 63:
        order = np.argsort(times, kind="stable")
        return order, times[order]
    keys = times << index_bits
    keys |= np.arange(len(times))
    keys.sort()
    return keys & ((1 << index_bits) - 1), keys >> index_bits


@borrowing
@kernel
def _write(
    meta: np.ndarray,
    payload: np.ndarray,
    order: np.ndarray,
    first_node: int,
    out: Arrivals,
    totals: np.ndarray,
) -> None:
    for index in range(len(out.at_us)):
        ahead = order[min(index + _FETCHED_AHEAD, len(order) - 1)]
        prefetch(meta, ahead)
        prefetch(payload, ahead)
        message = meta[order[index]]
        at_us = out.at_us[index]
        record = out.batch.records[index]
        record.node = message.row + first_node
        record.seq = 0
        record.t = message.t_us
        record.due = at_us
        record.link_ms = (at_us - message.t_us) / 1e3
        record.truth_age_ms = message.truth_age_ms
        record.truth = message.truth
        record.kind = message.kind

        state = draw(draw(draw(np.uint64(record.node), message.t_us), at_us), message.kind)
        source = payload[order[index]]
        target = out.batch.payload[index]
        for at in range(len(source)):
            target[at] = source[at]
            state = (state ^ np.uint64(source[at])) * _FNV_PRIME
        totals[0] += draw(state, 0)
        totals[1] += np.uint64(message.bits)
