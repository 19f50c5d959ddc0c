"""The energy of `ble` links, from their whole-number counters."""

from typing import NamedTuple

import numpy as np

from emulator.link.advertising import advertisement_j
from emulator.link.bluetooth import ADVERTISER_BYTES, MOST_ADVERTISED_BYTES, PHYS, SHORT_PACKET_BYTES
from emulator.link.connection import BETWEEN_EVENTS, Timing, event_from, idle_until
from emulator.link.events import SET_UP_EVENTS
from emulator.link.radio import Costs, Radio
from nodes.core.jit import kernel
from nodes.parts.buffers import borrowing

PARTS = ("transmit", "receive", "event_overhead", "sleep", "reconnection")
TRANSMIT, RECEIVE, EVENT_OVERHEAD, SLEEP, RECONNECTION = range(len(PARTS))


class Tariff(NamedTuple):
    """The prices by which a connection's counters become joules."""

    cost: Costs
    window_us: float  # listening ahead of an event
    drift_us: float  # how much that widens with each interval
    advertisement_j: float
    set_up_j: float


class Accounts(NamedTuple):
    """A row of each for each node."""

    links: np.ndarray
    extras: np.ndarray
    start_us: np.ndarray
    stopped_us: np.ndarray


def tariff_for(radio: Radio, cost: Costs, interval_us: int) -> Tariff:
    """What a connection's counters cost on this radio."""
    airtime_us = PHYS["1M"].airtime_us
    advertised_us = airtime_us(ADVERTISER_BYTES + MOST_ADVERTISED_BYTES)
    packets_j = airtime_us(SHORT_PACKET_BYTES) * (cost.transmit_us + cost.receive_us)
    return Tariff(
        cost=cost,
        window_us=radio.window_us,
        drift_us=interval_us * radio.clock_ppm * 1e-6,
        advertisement_j=sum(advertisement_j(radio, cost, True, 1, advertised_us).values()),
        set_up_j=SET_UP_EVENTS * (cost.event + cost.switch + packets_j),
    )


@borrowing
@kernel
def settle(
    timing: Timing, tariff: Tariff, accounts: Accounts, rows: np.ndarray, now_us: int, joules: np.ndarray
) -> None:
    """Charge the idle events of `rows` before `now_us`, and write their energy to `joules[part, place]`."""
    all_links, all_extras, start_us, stopped_us = accounts
    cost = tariff.cost
    for place in range(len(rows)):
        row = rows[place]
        link = all_links[row]
        extras = all_extras[row]
        if link.state == BETWEEN_EVENTS:
            idle_until(link, extras, timing, event_from(link, timing, now_us))

        wakes = link.polls + extras.vain_wakes
        polls = link.polls + extras.later_polls
        answers = polls - extras.unanswered_polls
        transmit_us = answers * timing.empty_us + link.sent_bytes * timing.byte_us
        receive_us = polls * timing.empty_us + link.polls * timing.poll_bytes * timing.byte_us
        waiting_us = (wakes + extras.vain_wakes) * tariff.window_us + link.widened_events * tariff.drift_us
        powered_us = max(min(stopped_us[row], now_us) - start_us[row], 0)

        joules[TRANSMIT, place] = transmit_us * cost.transmit_us
        joules[RECEIVE, place] = (receive_us + waiting_us) * cost.receive_us
        joules[EVENT_OVERHEAD, place] = wakes * cost.event + (answers + extras.later_polls) * cost.switch
        joules[SLEEP, place] = powered_us * cost.sleep_us
        joules[RECONNECTION, place] = (
            extras.advertisements * tariff.advertisement_j + extras.set_ups * tariff.set_up_j
        )
