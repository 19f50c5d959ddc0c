"""Choosing the sender for what a group sends."""

import numpy as np

from emulator.firmware.base import Sender
from emulator.firmware.plan import Plan
from emulator.firmware.readings import ReadingSender
from emulator.firmware.samples import SampleSender
from emulator.firmware.summaries import SummarySender
from emulator.firmware.traffic import TrafficSender


def open_sender(plan: Plan, keys: np.ndarray, start_us: np.ndarray, nodes: range) -> Sender:
    """The sender for what a group sends, with a row for each of these nodes."""
    if plan.bank is None:
        return TrafficSender(plan, keys, start_us)
    if plan.layout.description.sampling:
        return SampleSender(plan, keys, start_us, nodes)
    if plan.layout.summary:
        return SummarySender(plan, keys, start_us, nodes)
    return ReadingSender(plan, keys, start_us, nodes)
