"""The state of one connection, its clock, and its idle events in closed form."""

import math
from typing import NamedTuple

import numpy as np

from emulator.link.records import Record
from nodes.core.jit import step

BETWEEN_EVENTS, IN_EVENT, ADVERTISING, SETTING_UP, SWITCHED_OFF = range(5)

# Every message and every ledger reads this, so its size sets the speed of a large fleet.
CONNECTION = np.dtype(
    [
        # Where it stands. Events are known by their numbers.
        ("event", "i8"),  # the one in progress, or the first not yet accounted for
        ("heard", "i8"),  # the last in which the node had an intact packet from the gateway
        ("answered", "i8"),  # the last in which the gateway had one from the node
        ("next_us", "i8"),  # the next exchange or advertisement, or the end of setting up
        # What it has cost.
        ("polls", "i8"),  # events in which the node heard the gateway's first packet, intact or not
        ("widened_events", "i8"),  # the sum of the intervals for whose clock drift it had to listen
        ("sent_bytes", "i8"),  # the payloads of its packets, with their MICs
        # The gateway's schedule for this link.
        ("origin_us", "i4"),
        ("access_address", "u4"),
        ("slot_us", "i4"),
        ("stride", "i2"),
        ("data_length", "i2"),
        # The notification on its way.
        ("left_bytes", "i2"),  # what the gateway still lacks
        ("unacknowledged_bytes", "i2"),  # a packet that arrived, though the node has not heard so
        ("tried", "?"),  # the next packet of it was sent before
        ("awaiting", "?"),  # the node sent its last data and has heard nothing since
        # The event in progress.
        ("exchanges", "i2"),
        ("node_errors", "i1"),  # CRC errors in a row
        ("gateway_errors", "i1"),
        ("state", "i1"),
        ("fragile", "?"),  # its path is bad enough that idle events must be stepped through
        ("shaken", "?"),  # a packet was lost in the last event that was stepped through
    ],
    align=True,
)
# The costs that a clean link with one exchange in each event never has.
EXTRAS = np.dtype(
    [
        ("vain_wakes", "i8"),  # the node listened through the whole window and heard nothing
        ("later_polls", "i8"),  # the gateway's packets after the first of an event
        ("unanswered_polls", "i8"),
        ("advertisements", "i4"),
        ("set_ups", "i4"),
    ]
)


class Timing(NamedTuple):
    """The parameters that all of a group's connections share."""

    interval_us: int
    latency: int
    wake_for_ack: bool
    timeout_us: int
    reconnect_interval_us: int
    guard_us: int
    most_exchanges: int
    empty_us: int
    empty_bits: int
    byte_us: int
    mic_bytes: int
    poll_bytes: int  # the payload of the gateway's first packet in an event, with its MIC


@step
def event_from(link: Record, timing: Timing, time_us: int) -> int:
    """The first event at or after `time_us` that is not yet accounted for."""
    # Dividing floats is several times quicker than dividing integers, and exact up to 2⁵³ µs.
    return max(link.event, math.ceil((time_us - link.origin_us) / timing.interval_us))


@step
def idle_until(link: Record, extras: Record, timing: Timing, end: int) -> None:
    """Charge the events before `end` as idle ones in which no packet is lost.

    The node sleeps through `latency` events, and then listens at each until the gateway serves it.
    One that wakes for an acknowledgement begins to listen at once.
    """
    due = max(link.event, link.heard + timing.latency + 1)
    if link.awaiting & timing.wake_for_ack:
        due = link.event
    link.event = end
    if due >= end:
        return
    if timing.latency == 0 and link.stride == 1:
        last = end - 1
        link.polls += end - due
    else:
        served = due + -due % link.stride
        _listen_in_vain(link, extras, due - link.heard, min(served, end) - link.heard, 1)
        if served >= end:
            return
        awake = timing.latency + 1
        cycle = awake + -awake % link.stride
        cycles = (end - 1 - served) // cycle
        last = served + cycles * cycle
        link.polls += 1 + cycles
        _listen_in_vain(link, extras, awake, cycle, cycles)
        _listen_in_vain(link, extras, awake, end - last, 1)
    link.widened_events += last - link.heard
    link.heard = link.answered = last
    link.unacknowledged_bytes = 0
    link.awaiting = False


@step
def _listen_in_vain(link: Record, extras: Record, first: int, end: int, times: int) -> None:
    """At the events from `first` to before `end`, which are counted from the last that the node heard."""
    if first < end:
        extras.vain_wakes += times * (end - first)
        # Twice the arithmetic series, since the window is open on both sides of the anchor.
        link.widened_events += times * (end - first) * (first + end - 1)
