"""The kernels that check and count a group's messages, each in one pass."""

from typing import NamedTuple

import numpy as np

from aggregator.histogram import EDGES_US
from nodes.core.jit import kernel
from nodes.parts.buffers import borrowing
from nodes.scoring.truth import NO_EVENT

_LATEST_TIME = 1e11
_LAST_EDGE_US = float(EDGES_US[-1])
_WIDTHS_US = np.array([1.0, 10.0, 100.0, 1000.0])
"""Of the buckets up to 1 ms, 10 ms, 100 ms and 1 s."""


class Columns(NamedTuple):
    """Some fields of the records, each in an array of its own."""

    node: np.ndarray
    seq: np.ndarray
    kind: np.ndarray
    truth: np.ndarray
    valid: np.ndarray  # whether the group could have sent the record

    @classmethod
    def empty(cls, count: int) -> "Columns":
        """Room for so many messages."""
        return cls(*[np.empty(count, dtype) for dtype in (np.int64, np.int64, np.uint8, np.int8, np.bool_)])


@borrowing
@kernel
def screen(records: np.ndarray, known: np.ndarray, nodes: int, labels: int, out: Columns) -> None:
    """Check records against their group, whose kinds are `known`, and copy out their columns."""
    for index in range(len(records)):
        record = records[index]
        out.node[index] = record.node
        out.seq[index] = record.seq
        out.kind[index] = record.kind
        out.truth[index] = record.truth
        valid = (record.node < nodes) & known[record.kind]
        valid &= (record.truth >= NO_EVENT) & (record.truth < labels)
        valid &= (record.t >= 0) & (record.t < _LATEST_TIME)
        valid &= (record.due >= 0) & (record.due < _LATEST_TIME)
        valid &= (record.link_ms >= 0) & (record.link_ms < _LATEST_TIME)
        out.valid[index] = valid


@borrowing
@kernel
def time_stages(records: np.ndarray, now: float, real_time: bool, seconds: np.ndarray) -> None:
    """Give valid records' latencies as `seconds[stage, message]`."""
    for index in range(len(records)):
        record = records[index]
        link_s = record.link_ms / 1e3
        # Only a clock's offset can make it negative.
        mqtt_s = now - record.due if now > record.due else 0.0
        # At other speeds the two clocks have different seconds, so they are not added.
        total_s = link_s + mqtt_s if real_time else link_s
        seconds[0, index] = link_s
        seconds[1, index] = mqtt_s
        seconds[2, index] = total_s


@borrowing
@kernel
def count_durations(seconds: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """`Histogram.add` for durations of zero or more. Gives their sum and the longest."""
    sum_s = 0.0
    max_s = 0.0
    for index in range(len(seconds)):
        duration_s = seconds[index]
        sum_s += duration_s
        max_s = duration_s if duration_s > max_s else max_s
        microseconds = np.rint(duration_s * 1e6)
        microseconds = microseconds if microseconds > 1 else 1.0
        microseconds = microseconds if microseconds < _LAST_EDGE_US else _LAST_EDGE_US
        # Latencies straddle the first decades, where a branch would often be mispredicted.
        decade = (microseconds > 1e3) + (microseconds > 1e4) + (microseconds > 1e5)
        width_us = _WIDTHS_US[decade]
        while microseconds > 1000 * width_us:
            width_us *= 10
            decade += 1
        counts[900 * decade + int(np.ceil(microseconds / width_us)) - 1] += 1
    return sum_s, max_s


@borrowing
@kernel
def count_decisions(decision: np.ndarray, truth: np.ndarray, outcomes: np.ndarray) -> int:
    """Count into `outcomes[truth - NO_EVENT, decision]`. Gives how many had no place there."""
    strays = 0
    for index in range(len(decision)):
        row = np.uint64(truth[index] - NO_EVENT)
        if row < np.uint64(outcomes.shape[0]) and decision[index] < outcomes.shape[1]:
            outcomes[row, decision[index]] += 1
        else:
            strays += 1
    return strays
