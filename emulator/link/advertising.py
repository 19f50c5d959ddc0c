"""The `advertising` model: messages ride in legacy advertisements, with no connection and no answer.

A node repeats its latest advertisement until it has something new. The gateway scans one of the three
channels at a time, and loses both of two advertisements that overlap.
"""

from typing import Any, NamedTuple

import numpy as np

from emulator.link.base import Load
from emulator.link.bluetooth import (
    ADVERTISER_BYTES,
    ADVERTISING_CHANNELS,
    DATA_CHANNELS,
    GAP_US,
    MANUFACTURER_BYTES,
    MOST_ADVERTISING_DELAY_US,
    PHYS,
)
from emulator.link.framing import Framing, framing_for, pack, ready_us
from emulator.link.group import CUT_OFF, GroupLinks
from emulator.link.propagation import INTACT, Propagation, fate, paths_for, propagation_for
from emulator.link.queues import NEVER, Block, Queues, admit, arrival_us, deliver_packed, lose_packed
from emulator.link.radio import Costs, Radio, costs
from emulator.link.records import Record, widen
from emulator.link.settings import LinkSettings, microseconds
from nodes.core.chance import uniform, uniform_for
from nodes.core.errors import InputError
from nodes.core.jit import kernel, step
from nodes.parts.buffers import borrowing

COPIES = len(ADVERTISING_CHANNELS)
SCAN_US = 100_000  # assumption: how long the gateway stays on each channel
EMPTY_US, BYTE_US, EMPTY_BITS = PHYS["1M"]

ADVERTISER = np.dtype(
    [
        ("events", "i8"),
        ("packet_us", "i8"),
        ("arrives_us", "i8"),  # when its next message of this block is ready
        ("arriving", "i4"),  # that message's number
        ("size_bytes", "i2"),
        ("has_data", "?"),
    ],
    align=True,
)
# A gateway's nodes' next advertisements, as a binary heap with the earliest first.
TURN = np.dtype([("start_us", "i8"), ("row", "i8")])


class Rules(NamedTuple):
    """What all of a group's advertisers have in common."""

    interval_us: int
    per_gateway: int
    wrapping_bytes: int  # in a packet besides what is packed
    pause_us: int  # between the three packets of an event
    framing: Framing
    propagation: Propagation


class Air(NamedTuple):
    """The state of a group's advertisers and of the gateways that scan for them."""

    advertisers: np.ndarray
    paths: np.ndarray
    turns: np.ndarray
    busy_until_us: np.ndarray  # for each gateway


class AdvertisingLinks(GroupLinks):
    """A group's nodes as advertisers. See `Link` for what the methods promise."""

    def __init__(self, settings: LinkSettings, load: Load, radio: Radio) -> None:
        if load.widest_bytes > (room_bytes := settings.room_bytes(load.framed)):
            raise InputError(
                f'model = "advertising" cannot carry a message of {load.widest_bytes} bytes, since a legacy '
                f'advertisement has room for {room_bytes}; send less, or use model = "ble"'
            )
        self._rules = Rules(
            interval_us=microseconds(settings.interval),
            per_gateway=settings.per_gateway,
            wrapping_bytes=ADVERTISER_BYTES + load.framed * MANUFACTURER_BYTES,
            pause_us=GAP_US + settings.connectable * round(radio.advertising_listen_us),
            framing=framing_for(settings, load.framed),
            propagation=propagation_for(settings),
        )
        super().__init__(load, Queues(load, settings.queue, self._rules.framing.age_bytes))
        self._radio = radio
        self._costs = costs(radio, settings)
        self._connectable = settings.connectable

        advertisers = np.zeros(len(load.keys), ADVERTISER)
        advertisers["size_bytes"] = ADVERTISER_BYTES
        advertisers["arrives_us"] = NEVER
        period_us = self._rules.interval_us + MOST_ADVERTISING_DELAY_US // 2
        first_us = self._start_us + (uniform_for(load.keys, "link/phase") * period_us).astype(np.int64)
        turns = np.zeros(len(load.keys), TURN)
        turns["row"] = np.lexsort((first_us, np.arange(len(load.keys)) // settings.per_gateway))
        turns["start_us"] = first_us[turns["row"]]
        paths = paths_for(settings, radio.sensitivity_dbm["1M"], load.keys)
        self._air = Air(advertisers, paths, turns, np.zeros(len(load.gateway_keys), np.int64))

    def energy_j(self) -> dict[str, np.ndarray]:
        """For each node: transmit, receive (listening for requests), event overhead and sleep."""
        events = self._air.advertisers["events"]
        packet_us = self._air.advertisers["packet_us"]
        parts = advertisement_j(self._radio, self._costs, self._connectable, events, packet_us)
        return parts | {"sleep": self._powered_us() * self._costs.sleep_us}

    def _advance(self, block: Block) -> int:
        return _run(self._rules, self._air, self._troubles, block)


def advertisement_j(
    radio: Radio, cost: Costs, connectable: bool, events: Any, packet_us: Any
) -> dict[str, Any]:
    """The energy of advertising events, whose packets on one channel last `packet_us` in all."""
    switches = COPIES - 1  # from one channel to the next
    if connectable:
        switches = COPIES  # from each packet to listening for a request
    return {
        "transmit": packet_us * (COPIES * cost.transmit_us),
        "receive": events * (connectable * COPIES * radio.advertising_listen_us * cost.receive_us),
        "event_overhead": events * (cost.event + switches * cost.switch),
    }


@borrowing
@kernel
def _run(rules: Rules, air: Air, troubles: np.ndarray, block: Block) -> int:
    advertisers, paths, all_turns, busy_until_us = air
    until_us, given, queues, _, pool, deliveries = block
    cells, _, ledger = pool
    propagation = rules.propagation
    taken = 0
    for first in range(0, len(advertisers), rules.per_gateway):
        gateway = first // rules.per_gateway
        turns = all_turns[first : first + rules.per_gateway]
        taken_before = taken
        taken = _point_to_arrivals(advertisers, first, first + len(turns), given.meta, taken)

        while turns[0].start_us < until_us:
            now_us = turns[0].start_us
            row = turns[0].row
            advertiser = advertisers[row]
            queue = queues[row]
            path = paths[row]
            stopped = queue.limit == 0
            delay_us = int(MOST_ADVERTISING_DELAY_US * uniform(path.key, now_us + 1))
            next_us = now_us + rules.interval_us + delay_us
            _postpone_first(turns, NEVER if stopped else next_us)
            if stopped:
                continue
            while advertiser.arrives_us <= now_us:
                admit(queue, pool, given, widen(advertiser.arriving))
                advertiser.arriving += 1
                advertiser.arrives_us = arrival_us(given.meta, advertiser.arriving, row)
            packet_us = _transmit(advertiser, queue, cells, ledger, rules, now_us)
            if troubles[row] & CUT_OFF:
                continue
            scanned = now_us // SCAN_US % COPIES
            if (
                queue.packed > 0
                and busy_until_us[gateway] <= now_us
                and not _anyone_starts(turns, queues, troubles, now_us + packet_us)
            ):
                channel = DATA_CHANNELS + scanned
                size_bytes = advertiser.size_bytes
                loss = propagation.uplink_loss
                outcome = fate(path, propagation, troubles[row], channel, loss, now_us, size_bytes)
                if outcome == INTACT:
                    at_us = now_us + scanned * (packet_us + rules.pause_us) + packet_us
                    deliver_packed(queue, pool, deliveries, at_us)
            busy_until_us[gateway] = max(busy_until_us[gateway], now_us + packet_us)

        for number in range(taken_before, taken):
            row = given.meta[number].row
            advertisers[row].arrives_us = NEVER
            if number >= advertisers[row].arriving:
                admit(queues[row], pool, given, number)
    return taken


@step
def _point_to_arrivals(advertisers: np.ndarray, first: int, end: int, meta: np.ndarray, number: int) -> int:
    """Show the rows from `first` to before `end` their messages, which begin at `number`. Gives their end."""
    row = first
    while number < len(meta) and row <= meta[number].row < end:
        row = meta[number].row
        if advertisers[row].arrives_us == NEVER:
            advertisers[row].arrives_us = meta[number].t_us
            advertisers[row].arriving = number
        number += 1
    return number


@step
def _transmit(
    advertiser: Record, queue: Record, cells: np.ndarray, ledger: Record, rules: Rules, now_us: int
) -> int:
    """Advertise what is new, or else the same again. Gives the length of a packet."""
    if ready_us(queue, cells, rules.framing) <= now_us:
        lose_packed(queue, cells, ledger)  # what the gateway has not heard by now, it never will
        advertiser.size_bytes = rules.wrapping_bytes + pack(queue, cells, rules.framing, now_us)
        advertiser.has_data = True
    else:
        ledger.retransmissions += advertiser.has_data
    ledger.on_air_bits += advertiser.has_data * COPIES * (EMPTY_BITS + 8 * advertiser.size_bytes)
    packet_us = EMPTY_US + BYTE_US * advertiser.size_bytes
    advertiser.events += 1
    advertiser.packet_us += packet_us
    return packet_us


@step
def _anyone_starts(turns: np.ndarray, queues: np.ndarray, troubles: np.ndarray, before_us: int) -> bool:
    """Whether a node that the gateway can hear starts an advertisement before then."""
    if turns[0].start_us < before_us:
        for turn in turns:
            if turn.start_us < before_us and queues[turn.row].limit > 0 and not troubles[turn.row] & CUT_OFF:
                return True
    return False


@step
def _postpone_first(turns: np.ndarray, start_us: int) -> None:
    row = turns[0].row
    place = 0
    while 2 * place + 1 < len(turns):
        child = 2 * place + 1
        if child + 1 < len(turns):
            child += turns[child + 1].start_us < turns[child].start_us
        if start_us <= turns[child].start_us:
            break
        turns[place] = turns[child]
        place = child
    turns[place].start_us = start_us
    turns[place].row = row
