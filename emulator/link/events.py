"""The kernel of the `ble` model: connection events exchange by exchange, timeouts and reconnection."""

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
from emulator.link.channel import INTACT, UNHEARD, Channel, fate, wifi_loss
from emulator.link.connection import (
    ADVERTISING,
    BETWEEN_EVENTS,
    IN_EVENT,
    SETTING_UP,
    Timing,
    airtime_us,
    anchor_us,
    due_event,
    event_from,
    idle_until,
    served_from,
    with_mic,
)
from emulator.link.framing import Framing, pack, ready_us
from emulator.link.hopping import select_channel
from emulator.link.queues import NEVER, NONE, Lists, Record, admit, deliver_packed, lose_packed
from nodes.chance import uniform
from nodes.jit import kernel, step

# Assumption: agreeing on features, encryption, MTU, data length and PHY takes ten events of 30 ms.
SET_UP_EVENTS = 10
SET_UP_US = SET_UP_EVENTS * 30_000


class Rules(NamedTuple):
    timing: Timing
    framing: Framing
    channel: Channel


class Node(NamedTuple):
    link: Record
    path: Record
    queue: Record
    ledger: Record
    troubles: int


@kernel
def run_events(
    rules: Rules, links: np.ndarray, paths: np.ndarray, troubles: np.ndarray, lists: Lists, until_us: int
) -> None:
    queues, cells, ledgers, wake_us = lists
    for row in range(len(links)):
        if wake_us[row] >= until_us:
            continue
        node = Node(links[row], paths[row], queues[row], ledgers[0], troubles[row])
        link = node.link
        while True:
            now_us = _next_event_us(node, cells, rules) if link.state == BETWEEN_EVENTS else link.next_us
            if link.state == BETWEEN_EVENTS and (now_us < until_us or node.queue.arriving != NONE):
                idle_until(link, rules.timing, event_from(link, rules.timing, now_us))
            admit(node.queue, cells, node.ledger, now_us)
            if now_us >= until_us:
                break
            if link.state == BETWEEN_EVENTS:
                _open_event(node, cells, rules, now_us)
            elif link.state == IN_EVENT:
                if not _exchange(node, cells, rules, now_us):
                    link.state = BETWEEN_EVENTS
                    link.event += 1
            elif link.state == ADVERTISING:
                _advertise(node, rules, now_us)
            else:
                _resume(link, rules.timing, now_us)
        wake_us[row] = now_us


@kernel
def charge_idle_events(timing: Timing, links: np.ndarray, stopped_us: np.ndarray, until_us: int) -> None:
    """Bring up to date the links that `run_events` had no need to look at."""
    for row in range(len(links)):
        link = links[row]
        if link.state == BETWEEN_EVENTS and stopped_us[row] == NEVER:
            idle_until(link, timing, event_from(link, timing, until_us))


@step
def _stepped(node: Node) -> bool:
    """Whether the outcome of an idle event is in doubt."""
    return node.link.fragile or node.link.shaken or node.link.awaiting or node.troubles != 0


@step
def _wanted_us(node: Node, cells: np.ndarray, rules: Rules) -> int:
    """From when the node gives up its peripheral latency."""
    if rules.timing.wake_for_ack if node.link.awaiting else node.link.left_bytes > 0:
        return 0
    return ready_us(node.queue, cells, rules.framing)


@step
def _next_event_us(node: Node, cells: np.ndarray, rules: Rules) -> int:
    """The first event that may be more than an idle one."""
    link, timing = node.link, rules.timing
    time_us = _wanted_us(node, cells, rules)
    if node.queue.arriving != NONE:
        time_us = min(time_us, cells[node.queue.arriving].t_us)
    if _stepped(node):
        time_us = min(time_us, anchor_us(link, timing, due_event(link, timing)))
    return NEVER if time_us == NEVER else anchor_us(link, timing, event_from(link, timing, time_us))


@step
def _open_event(node: Node, cells: np.ndarray, rules: Rules, now_us: int) -> None:
    link, timing = node.link, rules.timing
    if _wanted_us(node, cells, rules) > now_us and not (
        _stepped(node) and due_event(link, timing) == link.event
    ):
        idle_until(link, timing, link.event + 1)
    elif (link.event - min(link.heard, link.answered)) * timing.interval_us >= timing.timeout_us:
        _disconnect(node, cells, now_us)
    else:
        link.state, link.next_us = IN_EVENT, now_us
        link.exchanges = link.node_errors = link.gateway_errors = 0
        link.shaken = False


@step
def _exchange(node: Node, cells: np.ndarray, rules: Rules, now_us: int) -> bool:
    """A packet from the gateway and the node's answer. True if the event goes on."""
    link, timing = node.link, rules.timing
    if link.left_bytes == 0 and ready_us(node.queue, cells, rules.framing) <= now_us:
        link.left_bytes = L2CAP_BYTES + ATT_BYTES + pack(node.queue, cells, rules.framing, now_us)
    if link.exchanges > 0 and not _fits(link, timing, now_us):
        return False
    if wifi_loss(rules.channel, node.troubles) > 0:  # without Wi-Fi all channels are alike
        link.channel = select_channel(link.access_address, link.event, rules.channel.channel_map)
    poll_bytes = timing.downlink_bytes if link.exchanges == 0 else 0
    if not _listen(node, rules, now_us, poll_bytes):
        return False
    more = link.left_bytes > (0 if link.unacknowledged_bytes else link.data_length)
    more = more or ready_us(node.queue, cells, rules.framing) <= now_us
    heard = _answer(node, cells, rules, now_us + airtime_us(timing, poll_bytes) + GAP_US, more)
    link.exchanges += 1
    return more and heard and link.exchanges < timing.most_exchanges


@step
def _fits(link: Record, timing: Timing, now_us: int) -> bool:
    size_bytes = max(link.unacknowledged_bytes, min(link.left_bytes, link.data_length))
    end_us = now_us + timing.empty_us + airtime_us(timing, size_bytes) + 2 * GAP_US
    return end_us + timing.guard_us <= anchor_us(link, timing, link.event) + link.slot_us


@step
def _listen(node: Node, rules: Rules, now_us: int, size_bytes: int) -> bool:
    """The gateway's packet. True if the node answers it."""
    link, timing, channel = node.link, rules.timing, rules.channel
    outcome = UNHEARD
    if served_from(link, link.event) == link.event:
        sent_bytes = with_mic(timing, size_bytes)
        outcome = fate(
            node.path, channel, node.troubles, link.channel, channel.downlink_loss, now_us, sent_bytes
        )
    in_vain = link.exchanges == 0 and outcome == UNHEARD
    if link.exchanges == 0:
        link.wakes += 1
        link.vain_wakes += in_vain
        link.widened_events += (1 + in_vain) * (link.event - link.heard)
    else:
        link.switches += 1
    if not in_vain:
        link.receive_us += airtime_us(timing, size_bytes)
    if outcome == INTACT:
        link.heard = link.event
        link.node_errors = link.unacknowledged_bytes = 0
        link.awaiting = False
        return True
    link.shaken = True
    link.node_errors += 1
    return outcome != UNHEARD and link.node_errors < 2


@step
def _answer(node: Node, cells: np.ndarray, rules: Rules, now_us: int, more: bool) -> bool:
    """The node's packet. True if the gateway would send another."""
    link, timing, channel = node.link, rules.timing, rules.channel
    repeated = link.unacknowledged_bytes > 0
    size_bytes = link.unacknowledged_bytes if repeated else min(link.left_bytes, link.data_length)
    sent_bytes = with_mic(timing, size_bytes)
    end_us = now_us + airtime_us(timing, size_bytes)
    link.switches += 1
    link.transmit_us += end_us - now_us
    link.next_us = end_us + GAP_US
    outcome = fate(node.path, channel, node.troubles, link.channel, channel.uplink_loss, now_us, sent_bytes)
    if size_bytes > 0:
        node.ledger.on_air_bits += timing.empty_bits + 8 * sent_bytes
        node.ledger.retransmissions += repeated or link.tried
        link.awaiting = not more
        if not repeated:
            link.tried = outcome != INTACT
            if outcome == INTACT:
                link.left_bytes -= size_bytes
                link.unacknowledged_bytes = size_bytes
                if link.left_bytes == 0:
                    deliver_packed(node.queue, cells, node.ledger, end_us)
    if outcome == INTACT:
        link.answered = link.event
        link.gateway_errors = 0
        return True
    link.shaken = True
    link.gateway_errors += 1
    return outcome != UNHEARD and link.gateway_errors < 2


@step
def _disconnect(node: Node, cells: np.ndarray, now_us: int) -> None:
    """The notification that the controller holds is lost. The rest of the queue waits."""
    link = node.link
    node.ledger.disconnects += 1
    lose_packed(node.queue, cells, node.ledger)
    node.queue.spanned_bytes = link.left_bytes = link.unacknowledged_bytes = 0
    link.tried = link.awaiting = False
    link.state, link.next_us = ADVERTISING, now_us


@step
def _advertise(node: Node, rules: Rules, now_us: int) -> None:
    """The gateway must hear the advertisement, and the node its request to connect."""
    link, path, channel = node.link, node.path, rules.channel
    number = DATA_CHANNELS + link.advertisements % 3
    link.advertisements += 1
    advertised_bytes = ADVERTISER_BYTES + MOST_ADVERTISED_BYTES
    # The draws at `now_us` and the next two microseconds are those of one advertising event.
    up = fate(path, channel, node.troubles, number, channel.uplink_loss, now_us, advertised_bytes)
    down = fate(
        path, channel, node.troubles, number, channel.downlink_loss, now_us + 1, CONNECT_REQUEST_BYTES
    )
    if up == INTACT and down == INTACT:
        link.set_ups += 1
        link.state, link.next_us = SETTING_UP, now_us + SET_UP_US
    else:
        delay_us = int(MOST_ADVERTISING_DELAY_US * uniform(path.key, now_us + 2))
        link.next_us = now_us + rules.timing.reconnect_interval_us + delay_us


@step
def _resume(link: Record, timing: Timing, now_us: int) -> None:
    link.event = served_from(link, event_from(link, timing, now_us))
    link.heard = link.answered = link.event - 1
    link.state = BETWEEN_EVENTS
