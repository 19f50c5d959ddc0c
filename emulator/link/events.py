"""The kernel of the `ble` model: connection events exchange by exchange, timeouts and reconnection.

A node with nothing to do in a block costs one look at `wake_us`. Its idle events are charged later, in
closed form.
"""

from typing import NamedTuple

import numpy as np

from emulator.link.bluetooth import (
    ADVERTISER_BYTES,
    ATT_BYTES,
    CONNECT_REQUEST_BYTES,
    DATA_CHANNELS,
    GAP_US,
    L2CAP_BYTES,
    MOST_ADVERTISED_BYTES,
    MOST_ADVERTISING_DELAY_US,
)
from emulator.link.connection import (
    ADVERTISING,
    BETWEEN_EVENTS,
    IN_EVENT,
    SETTING_UP,
    Timing,
    event_from,
    idle_until,
)
from emulator.link.framing import Framing, pack, ready_us
from emulator.link.group import INTERFERED
from emulator.link.hopping import select_channel
from emulator.link.propagation import INTACT, UNHEARD, Propagation, fate
from emulator.link.queues import NEVER, Block, admit, arrival_us, deliver, deliver_packed, lose_packed
from emulator.link.records import Record, widen
from nodes.core.chance import uniform
from nodes.core.jit import kernel, step
from nodes.parts.buffers import borrowing

# Assumption: agreeing on features, encryption, MTU, data length and PHY takes ten events of 30 ms.
SET_UP_EVENTS = 10
SET_UP_US = SET_UP_EVENTS * 30_000


class Rules(NamedTuple):
    """What all of a group's connections have in common."""

    timing: Timing
    framing: Framing
    propagation: Propagation
    lossless: bool  # only a trouble can cost a packet


class Connections(NamedTuple):
    """A row of each for each node."""

    links: np.ndarray
    extras: np.ndarray
    paths: np.ndarray
    troubles: np.ndarray
    connected: np.ndarray


class Node(NamedTuple):
    """One node's row of `Connections`."""

    link: Record
    extras: Record
    path: Record
    troubles: int


@borrowing
@kernel
def run_events(rules: Rules, connections: Connections, block: Block) -> int:
    """Take each node that has anything to do to the end of the block. Gives how many messages it took."""
    links, extras, paths, troubles, connected = connections
    until_us, given, queues, wake_us, pool, deliveries = block
    timing = rules.timing
    cells = pool.cells
    taken = 0
    for row in range(len(links)):
        arrives_us = arrival_us(given.meta, taken, row)
        if wake_us[row] >= until_us and arrives_us == NEVER:
            continue
        node = Node(links[row], extras[row], paths[row], widen(troubles[row]))
        link = node.link
        queue = queues[row]
        sendable_us = ready_us(queue, cells, rules.framing)
        while True:
            now_us = link.next_us
            if link.state == BETWEEN_EVENTS:
                now_us = min(_wanted_us(node, rules, sendable_us), arrives_us)
                if now_us >= until_us and arrives_us == NEVER:
                    break
                idle_until(link, node.extras, timing, event_from(link, timing, now_us))
                now_us = link.origin_us + link.event * timing.interval_us

                # The usual case needs no queue: a lone message on a link that is sure to carry it.
                following_us = arrival_us(given.meta, taken + 1, row)
                if queue.length == 0 and arrives_us <= now_us < min(following_us, until_us):
                    message = given.meta[taken]
                    at_us = _send_at_once(node, rules, pool.ledger, message.bits, now_us)
                    if at_us != NEVER:
                        deliver(deliveries, pool.ledger, message, given.payload, taken, at_us)
                        taken += 1
                        arrives_us = following_us
                        continue

            while arrives_us != NEVER and (arrives_us <= now_us or now_us >= until_us):
                admit(queue, pool, given, taken)
                taken += 1
                arrives_us = arrival_us(given.meta, taken, row)
                sendable_us = ready_us(queue, cells, rules.framing)
            if now_us >= until_us:
                break

            if link.state == BETWEEN_EVENTS:
                if _wanted_us(node, rules, sendable_us) > now_us:
                    continue  # What arrived is held.
                _open_event(link, timing, now_us)
                if link.state == ADVERTISING:
                    # The notification that the controller holds is lost. The rest of the queue waits.
                    pool.ledger.disconnects += 1
                    lose_packed(queue, cells, pool.ledger)
                    queue.spanned_bytes = 0

            if link.state == IN_EVENT:
                if link.left_bytes == 0 and sendable_us <= now_us:
                    link.left_bytes = L2CAP_BYTES + ATT_BYTES + pack(queue, cells, rules.framing, now_us)
                    sendable_us = ready_us(queue, cells, rules.framing)
                _exchange(node, rules, pool.ledger, sendable_us <= now_us)
                if link.left_bytes == 0 and queue.packed > 0:
                    deliver_packed(queue, pool, deliveries, link.next_us - GAP_US)
            elif link.state == ADVERTISING:
                _advertise(node, rules)
            else:
                _resume(link, event_from(link, timing, now_us))
        wake_us[row] = now_us
        connected[row] = link.state < ADVERTISING
    return taken


@step
def _wanted_us(node: Node, rules: Rules, sendable_us: int) -> int:
    """From when events may be more than idle ones."""
    link = node.link
    timing = rules.timing
    if link.left_bytes > 0 and not link.awaiting:
        return 0
    # Where nothing can be lost, the event that brings an acknowledgement is as good as idle.
    in_doubt = link.fragile | link.shaken | (node.troubles != 0) | (link.awaiting & ~rules.lossless)
    if not in_doubt:
        return sendable_us
    if link.awaiting & timing.wake_for_ack:
        return 0
    due_us = link.origin_us + (link.heard + timing.latency + 1) * timing.interval_us
    return min(due_us, sendable_us)


@step
def _send_at_once(node: Node, rules: Rules, ledger: Record, bits: int, now_us: int) -> int:
    """A whole event of one exchange that carries one message. Gives when the message arrives.

    If the event could go any other way, this does nothing and gives NEVER.
    """
    link = node.link
    timing = rules.timing
    framing = rules.framing
    message_bytes = ((bits + 7) >> 3) + framing.age_bytes
    size_bytes = L2CAP_BYTES + ATT_BYTES + framing.header_bytes + message_bytes
    in_doubt = ~rules.lossless | link.fragile | link.shaken | (node.troubles != 0)
    may_wait = (framing.hold_us > 0) | (link.stride > 1)
    too_long = (message_bytes > framing.room_bytes) | (size_bytes > link.data_length)
    if in_doubt | may_wait | too_long:
        return NEVER

    sent_bytes = size_bytes + timing.mic_bytes
    link.polls += 1
    link.widened_events += link.event - link.heard
    link.sent_bytes += sent_bytes
    ledger.on_air_bits += timing.empty_bits + 8 * sent_bytes
    link.heard = link.answered = link.event
    link.event += 1
    link.unacknowledged_bytes = size_bytes
    link.awaiting = True
    return now_us + 2 * timing.empty_us + GAP_US + timing.byte_us * (timing.poll_bytes + sent_bytes)


@step
def _open_event(link: Record, timing: Timing, now_us: int) -> None:
    """Begin an event, or else advertising if the supervision timeout has passed."""
    link.next_us = now_us
    if (link.event - min(link.heard, link.answered)) * timing.interval_us >= timing.timeout_us:
        link.state = ADVERTISING
        link.left_bytes = link.unacknowledged_bytes = 0
        link.tried = link.awaiting = False
    else:
        link.state = IN_EVENT
        link.exchanges = link.node_errors = link.gateway_errors = 0
        link.shaken = False


@step
def _exchange(node: Node, rules: Rules, ledger: Record, more_ready: bool) -> None:
    """A packet from the gateway and the node's answer, after which the event may be over."""
    link, _, path, troubles = node
    timing = rules.timing
    propagation = rules.propagation
    in_doubt = troubles != 0 or not rules.lossless
    channel = 0  # Without Wi-Fi all channels are alike.
    if propagation.wifi_loss > 0 or troubles & INTERFERED:
        channel = select_channel(link.access_address, link.event, propagation.channel_map)

    goes_on = False
    if link.exchanges == 0 or _fits(link, timing):
        poll_bytes = timing.poll_bytes * (link.exchanges == 0)
        outcome = INTACT
        if link.stride > 1 and link.event % link.stride != 0:
            outcome = UNHEARD
        elif in_doubt:
            loss = propagation.downlink_loss
            outcome = fate(path, propagation, troubles, channel, loss, link.next_us, poll_bytes)
        if _listen(link, node.extras, outcome):
            link.next_us += timing.empty_us + timing.byte_us * poll_bytes + GAP_US
            size_bytes = widen(link.unacknowledged_bytes)
            if size_bytes == 0:
                size_bytes = min(widen(link.left_bytes), widen(link.data_length))
            outcome = INTACT
            if in_doubt:
                sent_bytes = size_bytes + timing.mic_bytes * (size_bytes > 0)
                loss = propagation.uplink_loss
                outcome = fate(path, propagation, troubles, channel, loss, link.next_us, sent_bytes)
            goes_on = _answer(link, timing, ledger, size_bytes, outcome, more_ready)
    if not goes_on:
        link.state = BETWEEN_EVENTS
        link.event += 1


@step
def _fits(link: Record, timing: Timing) -> bool:
    """Whether one more exchange would end within the link's slot."""
    new_bytes = min(widen(link.left_bytes), widen(link.data_length))
    size_bytes = max(widen(link.unacknowledged_bytes), new_bytes)
    sent_bytes = size_bytes + timing.mic_bytes * (size_bytes > 0)
    end_us = link.next_us + 2 * (timing.empty_us + GAP_US) + timing.byte_us * sent_bytes
    return end_us + timing.guard_us <= link.origin_us + link.event * timing.interval_us + link.slot_us


@step
def _listen(link: Record, extras: Record, outcome: int) -> bool:
    """Account for the gateway's packet. True if the node answers it."""
    if link.exchanges > 0:
        extras.later_polls += 1
    elif outcome == UNHEARD:
        extras.vain_wakes += 1
        link.widened_events += 2 * (link.event - link.heard)
        link.shaken = True
        return False
    else:
        link.polls += 1
        link.widened_events += link.event - link.heard
    if outcome == INTACT:
        link.heard = link.event
        link.node_errors = link.unacknowledged_bytes = 0
        link.awaiting = False
        return True
    link.shaken = True
    link.node_errors += 1
    if outcome == UNHEARD or link.node_errors >= 2:
        extras.unanswered_polls += 1
        return False
    return True


@step
def _answer(
    link: Record, timing: Timing, ledger: Record, size_bytes: int, outcome: int, more_ready: bool
) -> bool:
    """Account for the node's packet. True if the event goes on."""
    repeated = link.unacknowledged_bytes > 0
    new_bytes = 0 if repeated else size_bytes
    more = more_ready | (link.left_bytes > new_bytes)
    link.next_us += timing.empty_us + GAP_US
    link.exchanges += 1
    if size_bytes > 0:
        sent_bytes = size_bytes + timing.mic_bytes
        link.next_us += timing.byte_us * sent_bytes
        link.sent_bytes += sent_bytes
        link.awaiting = not more
        ledger.on_air_bits += timing.empty_bits + 8 * sent_bytes
        ledger.retransmissions += repeated | link.tried
        if not repeated:
            link.tried = outcome != INTACT
            if outcome == INTACT:
                link.left_bytes -= size_bytes
                link.unacknowledged_bytes = size_bytes
    if outcome == INTACT:
        link.answered = link.event
        link.gateway_errors = 0
    else:
        link.shaken = True
        link.gateway_errors += 1
    gateway_goes_on = (outcome != UNHEARD) & (link.gateway_errors < 2)
    return more & gateway_goes_on & (link.exchanges < timing.most_exchanges)


@step
def _advertise(node: Node, rules: Rules) -> None:
    """The gateway must hear the advertisement, and the node its request to connect."""
    link, extras, path, troubles = node
    propagation = rules.propagation
    channel = DATA_CHANNELS + extras.advertisements % 3
    extras.advertisements += 1
    advertised_bytes = ADVERTISER_BYTES + MOST_ADVERTISED_BYTES
    # The draws at `now_us` and the next two microseconds are those of one advertising event.
    now_us = link.next_us
    uplink_loss = propagation.uplink_loss
    downlink_loss = propagation.downlink_loss
    up = fate(path, propagation, troubles, channel, uplink_loss, now_us, advertised_bytes)
    down = fate(path, propagation, troubles, channel, downlink_loss, now_us + 1, CONNECT_REQUEST_BYTES)
    if up == INTACT and down == INTACT:
        extras.set_ups += 1
        link.state = SETTING_UP
        link.next_us += SET_UP_US
    else:
        delay_us = int(MOST_ADVERTISING_DELAY_US * uniform(path.key, now_us + 2))
        link.next_us += rules.timing.reconnect_interval_us + delay_us


@step
def _resume(link: Record, event: int) -> None:
    """Connect again at the first event from `event` on that the gateway serves."""
    link.event = event + -event % link.stride
    link.heard = link.answered = link.event - 1
    link.state = BETWEEN_EVENTS
