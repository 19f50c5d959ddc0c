"""How a gateway shares its radio among its links.

The links' events are spread evenly over the interval, and each must end before the next begins. When they
no longer fit, the links take turns: the gateway then serves each at every `stride`-th event only.
"""

import math
from typing import NamedTuple

import numpy as np

from emulator.link.base import Load
from emulator.link.bluetooth import PHYS, SHORT_PACKET_BYTES
from emulator.link.settings import LinkSettings, microseconds
from nodes.core.chance import uniform_for

SHORTEST_SLOT_US = 2_500  # the least that a Nordic central sets aside for a link


class Schedule(NamedTuple):
    """For each node. Event n is at `origin_us` + n intervals, and is served if `stride` divides n."""

    origin_us: np.ndarray  # below zero
    stride: np.ndarray
    slot_us: np.ndarray
    data_length: np.ndarray  # cut so that one exchange fits in the slot


def schedule_for(settings: LinkSettings, load: Load) -> Schedule:
    """A slot for each link. Each gateway's round starts at a phase drawn from its key."""
    interval_us = microseconds(settings.interval)
    gateway, position = np.divmod(np.arange(len(load.keys)), settings.per_gateway)
    links = np.bincount(gateway)[gateway]
    most_in_interval = math.floor(interval_us / max(SHORTEST_SLOT_US, settings.shortest_event_us()))
    stride = -(-links // most_in_interval)
    slots = -(-links // stride)
    slot_us = interval_us // slots
    turn, slot = np.divmod(position, slots)

    round_us = stride * interval_us
    phase_us = (uniform_for(load.gateway_keys, "link/phase")[gateway] * round_us).astype(np.int64)
    origin_us = (phase_us + turn * interval_us + slot * slot_us) % round_us - round_us
    spare_bytes = (slot_us - settings.shortest_event_us()) // PHYS[settings.phy].byte_us
    data_length = np.minimum(SHORT_PACKET_BYTES + spare_bytes, settings.data_length)
    return Schedule(origin_us, stride, slot_us, data_length)
