"""The thread that computes a shard's blocks ahead of the wall clock."""

import math
import queue
import threading
import time
from collections import deque
from typing import NamedTuple

import numpy as np

from aggregator.wire.control import GroupLedger
from emulator.fleet.commands import Inject, NodeTrace, Watch
from emulator.fleet.group import Group
from emulator.gateway.arrivals import Arrivals

_LARGE_NODES = 50_000
_BLOCK_WALL_S = 0.2
_LARGE_BLOCK_WALL_S = 0.5
"""Short blocks obey commands sooner, but each block fetches a large shard's state from memory again."""
_LEDGER_EVERY_S = 0.3
_LEDGER_SHARE = 0.04
"""Of the time that a shard may spend on ledgers; a large one sends them less often."""
_LEAST_LEDGERS = 60
"""However fast a run is, so that its plots over time show what happened."""
_MOST_WORK = 4e6
"""Samples, or their like in payload bytes, that bound a block's memory."""
_SAMPLES_PER_BYTE = 8


class Block(NamedTuple):
    """What reached the gateways before `until_us`, and now and then the totals at that moment."""

    until_us: int
    arrivals: dict[str, Arrivals]
    ledgers: dict[str, tuple[GroupLedger, np.ndarray]] | None
    traces: list[NodeTrace]
    last: bool


class Producer:
    """Fills `blocks`, one ahead. An error takes the place of a block."""

    def __init__(self, groups: list[Group], speed: float | None):
        self.groups = groups
        self.speed = speed
        self.blocks: queue.Queue[Block | BaseException] = queue.Queue(maxsize=1)
        self.requests: deque[Inject | Watch] = deque(maxlen=1000)
        self.stopping = False
        scenario = groups[0].plan.scenario
        self._end_us = round(scenario.duration_s * 1e6) if scenario.duration_s else math.inf
        self._block_s = scenario.block
        large = sum(len(group.nodes) for group in groups) >= _LARGE_NODES
        self._wall_s = _LARGE_BLOCK_WALL_S if large else _BLOCK_WALL_S
        self._moment_s = max((scenario.duration_s or math.inf) / _LEAST_LEDGERS, 1)
        self._longest_s = _MOST_WORK / sum(map(_work_per_s, groups))
        self._thread = threading.Thread(target=self._run, name="producer", daemon=True)

    def start(self) -> None:
        """Begin, in a thread of its own."""
        self._thread.start()

    def abandon(self) -> None:
        """Discard blocks until the thread has ended."""
        self.stopping = True
        while self._thread.is_alive():
            try:
                self.blocks.get(timeout=0.01)
            except queue.Empty:
                continue

    @property
    def slowest_stage(self) -> str:
        """Whether the nodes or the link have taken more time."""
        return max(("nodes", "link"), key=lambda stage: sum(group.busy_s[stage] for group in self.groups))

    def ledgers(self) -> dict[str, tuple[GroupLedger, np.ndarray]]:
        """Each group's totals, and its nodes' status."""
        return {group.plan.name: group.ledger() for group in self.groups}

    def _run(self) -> None:
        try:
            now_us = 0
            last = False
            ledger_due = 0.0
            told_us = 0
            while not last:
                self._serve_requests()
                arrivals = {}
                if not self.stopping:
                    now_us = int(min(now_us + self._block_us(), self._end_us))
                    arrivals = {group.plan.name: group.advance(now_us) for group in self.groups}
                last = self.stopping or now_us >= self._end_us
                ledgers = None
                # At a fixed speed, blocks come at the wall clock's pace, and so do ledgers.
                fast = self.speed != 1 and now_us - told_us >= self._moment_s * 1e6 - 1
                if last or fast or time.monotonic() >= ledger_due:
                    began = time.thread_time()
                    told_us = now_us
                    ledgers = self.ledgers()
                    took_s = time.thread_time() - began
                    ledger_due = time.monotonic() + max(_LEDGER_EVERY_S, took_s / _LEDGER_SHARE)
                traces = [group.traces.pop(0) for group in self.groups for _ in range(len(group.traces))]
                self.blocks.put(Block(now_us, arrivals, ledgers, traces, last))
        except BaseException as error:
            self.blocks.put(error)

    def _block_us(self) -> int:
        longest_s = min(max(self._longest_s, self._wall_s), 600, self._moment_s)
        paced_s = self._wall_s * (self.speed or math.inf)
        block_s = self._block_s or min(paced_s, longest_s)
        return max(round(block_s * 1e6), 1)

    def _serve_requests(self) -> None:
        while self.requests:
            request = self.requests.popleft()
            for group in self.groups:
                ours = request.group == group.plan.name
                if isinstance(request, Watch):
                    here = ours and request.node in group.nodes
                    group.sender.traced_row = request.node - group.nodes.start if here else -1
                    group.sender.last_reading = None
                elif ours:
                    group.timeline.inject(request.event, request.node, group.now_us)


def _work_per_s(group: Group) -> float:
    layout = group.plan.layout
    settings = group.plan.settings
    sampling = layout.description.sampling
    messages = 1.0
    if sampling:
        messages = sampling.rate_hz / sampling.frame
    elif settings.every:
        messages = 1 / settings.every
    samples = layout.design.rate_hz if layout.design else 0
    return len(group.nodes) * (samples + messages * (layout.payload_bytes + 16) * _SAMPLES_PER_BYTE)
