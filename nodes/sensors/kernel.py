"""The loop that takes every node through a sensor's step function."""

from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np

from nodes.core.chance import normal
from nodes.core.jit import kernel, step
from nodes.parts.converter import Spans
from nodes.sensors.reach import Reach


class Wiring(NamedTuple):
    """What all nodes share."""

    noise: np.ndarray  # rms, by channel
    bridge: int  # the missing samples in a row that are replaced
    start: np.ndarray  # uint8: the bytes that a node's state starts from, without its counts of uses


class Nodes(NamedTuple):
    """A row for each node. The step function's three records are here again as plain arrays."""

    keys: np.ndarray
    clock: np.ndarray  # samples taken
    missed: np.ndarray  # samples since the last whole one
    held: np.ndarray  # [row, channel]: that sample
    state: np.ndarray
    state_bytes: np.ndarray
    out: np.ndarray
    out_values: np.ndarray
    sample: np.ndarray  # one row, which the nodes take turns in
    sample_values: np.ndarray


class Results(NamedTuple):
    """Room for readings, whose values are not yet codes."""

    row: np.ndarray
    sample: np.ndarray
    lost: np.ndarray  # it has no values, and says that the signal was lost
    values: np.ndarray


def compile_loop(user_step: Any) -> Callable[..., int]:
    """A kernel around this step function. It comes from the cache if nothing that the step reaches has changed."""
    if numba.config.DISABLE_JIT:
        return _loop_around(user_step)
    reach = Reach(user_step)
    loop = _loop_around(reach.function)
    # The cache pickles what a function encloses, which differs from run to run. A global it does not look at.
    loop.__qualname__ = f"loop_{reach.fingerprint}"
    return kernel(loop) if reach.is_known else numba.njit(loop, nogil=True)


def _loop_around(user_step: Any) -> Callable[..., int]:
    return FunctionType(_loop.__code__, globals() | {"_user_step": user_step})


_user_step: Any = None
"""Each copy of `_loop` has its sensor's in this place."""


def _loop(
    signal: np.ndarray, spans: Spans, at: np.ndarray, wiring: Wiring, nodes: Nodes, out: Results
) -> int:
    """Go on from `at`, a span and a sample in it, until the spans end or `out` is full. Counts the readings."""
    count = 0
    while at[0] < len(spans.row):
        row = spans.row[at[0]]
        first = spans.first[at[0]]
        for offset in range(at[1], spans.length[at[0]]):
            if count == len(out.row):
                at[1] = offset
                return count
            _hold(signal, first + offset, nodes, row)
            finished = False
            lost = nodes.missed[row] == wiring.bridge + 1
            if lost:
                _restart(wiring, nodes, row)
            elif nodes.missed[row] <= wiring.bridge:
                _sense(wiring, nodes, row)
                answer = _user_step(nodes.state[row], nodes.sample[0], nodes.out[row])
                if answer is None:
                    raise TypeError("it should return True or False")
                finished = bool(answer)
            if finished or lost:
                _write(nodes, row, lost, out, count)
                count += 1
            nodes.clock[row] += 1
        at[0] += 1
        at[1] = 0
    return count


@step
def _hold(signal: np.ndarray, position: int, nodes: Nodes, row: int) -> None:
    """Keep a sample if all its channels are there, and else count it as missed."""
    for channel in range(nodes.held.shape[1]):
        if not np.isfinite(signal[position, channel]):
            nodes.missed[row] += 1
            return
    nodes.missed[row] = 0
    for channel in range(nodes.held.shape[1]):
        nodes.held[row, channel] = signal[position, channel]


@step
def _sense(wiring: Wiring, nodes: Nodes, row: int) -> None:
    channels = len(wiring.noise)
    for channel in range(channels):
        value = nodes.held[row, channel]
        if wiring.noise[channel] > 0:
            value += wiring.noise[channel] * normal(nodes.keys[row], nodes.clock[row] * channels + channel)
        nodes.sample_values[channel] = value


@step
def _restart(wiring: Wiring, nodes: Nodes, row: int) -> None:
    for place in range(len(wiring.start)):
        nodes.state_bytes[row, place] = wiring.start[place]
    for place in range(nodes.out_values.shape[1]):
        nodes.out_values[row, place] = np.nan


@step
def _write(nodes: Nodes, row: int, lost: bool, out: Results, index: int) -> None:
    out.row[index] = row
    out.sample[index] = nodes.clock[row]
    out.lost[index] = lost
    for place in range(nodes.out_values.shape[1]):
        out.values[index, place] = nodes.out_values[row, place]
