"""The state of one connection, its clock, and its idle events in closed form."""

from typing import NamedTuple

import numpy as np

from emulator.link.queues import Record
from nodes.jit import step

BETWEEN_EVENTS, IN_EVENT, ADVERTISING, SETTING_UP = 0, 1, 2, 3

CONNECTION = np.dtype(
    [
        # The gateway's schedule for this link.
        ("origin_us", "i8"),
        ("access_address", "u4"),
        ("slot_us", "i4"),
        ("stride", "i2"),
        ("data_length", "i2"),
        # Where it stands. Events are known by their numbers.
        ("event", "i8"),  # the one in progress, or the first not yet accounted for
        ("heard", "i8"),  # the last in which the node had an intact packet from the gateway
        ("answered", "i8"),  # the last in which the gateway had one from the node
        ("next_us", "i8"),  # the next exchange or advertisement, or the end of setting up
        ("state", "i1"),
        ("fragile", "?"),  # its channel is bad enough that idle events must be stepped through
        ("shaken", "?"),  # a packet was lost in the last event that was stepped through
        # The event in progress.
        ("channel", "i1"),
        ("node_errors", "i1"),  # CRC errors in a row
        ("gateway_errors", "i1"),
        ("exchanges", "i2"),
        # The notification on its way.
        ("left_bytes", "i2"),  # what the gateway still lacks
        ("unacknowledged_bytes", "i2"),  # a packet that arrived, though the node has not heard so
        ("tried", "?"),  # the next packet of it was sent before
        ("awaiting", "?"),  # the node sent its last data and has heard nothing since
        # What it has cost.
        ("wakes", "i8"),
        ("vain_wakes", "i8"),  # those in which it listened through the whole window and heard nothing
        ("widened_events", "i8"),  # the sum of the intervals for whose clock drift it had to listen
        ("receive_us", "i8"),
        ("transmit_us", "i8"),
        ("switches", "i8"),
        ("advertisements", "i4"),
        ("set_ups", "i4"),
    ],
    align=True,
)


class Timing(NamedTuple):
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
    downlink_bytes: int


@step
def with_mic(timing: Timing, payload_bytes: int) -> int:
    return payload_bytes + timing.mic_bytes if payload_bytes > 0 else 0


@step
def airtime_us(timing: Timing, payload_bytes: int) -> int:
    return timing.empty_us + timing.byte_us * with_mic(timing, payload_bytes)


@step
def anchor_us(link: Record, timing: Timing, event: int) -> int:
    return link.origin_us + event * timing.interval_us


@step
def event_from(link: Record, timing: Timing, time_us: int) -> int:
    """The first event at or after `time_us` that is not yet accounted for."""
    if time_us <= anchor_us(link, timing, link.event):
        return link.event
    return (time_us - link.origin_us + timing.interval_us - 1) // timing.interval_us


@step
def due_event(link: Record, timing: Timing) -> int:
    """The next event that the node listens to even with nothing to send."""
    return max(link.event, link.heard + timing.latency + 1)


@step
def served_from(link: Record, event: int) -> int:
    """The first event from `event` on that the gateway serves."""
    return event if link.stride == 1 else (event + link.stride - 1) // link.stride * link.stride


@step
def idle_until(link: Record, timing: Timing, end: int) -> None:
    """Charge the events before `end` as idle ones in which no packet is lost.

    The node sleeps through `latency` events, and then listens at each until the gateway serves it.
    """
    if due_event(link, timing) < end:
        served = served_from(link, due_event(link, timing))
        _listen_in_vain(link, due_event(link, timing), min(served, end), 1)
        if served < end:
            cycle = served_from(link, timing.latency + 1)
            cycles = (end - 1 - served) // cycle
            last = served + cycles * cycle
            link.wakes += 1 + cycles
            link.widened_events += last - link.heard
            link.receive_us += (1 + cycles) * airtime_us(timing, timing.downlink_bytes)
            link.transmit_us += (1 + cycles) * timing.empty_us
            link.switches += 1 + cycles
            link.heard = link.answered = last
            _listen_in_vain(link, last + timing.latency + 1, last + cycle, cycles)
            _listen_in_vain(link, last + timing.latency + 1, end, 1)
    link.event = end


@step
def _listen_in_vain(link: Record, first: int, end: int, times: int) -> None:
    if first < end:
        link.wakes += times * (end - first)
        link.vain_wakes += times * (end - first)
        # Twice the arithmetic series, since the window is open on both sides of the anchor.
        link.widened_events += times * (end - first) * (first + end - 1 - 2 * link.heard)
