"""The last seconds of the watched node's trace."""

from collections import deque
from collections.abc import Callable

import numpy as np

from emulator.fleet.commands import NodeTrace
from nodes.parts.converter import Trace

LONGEST_S = 12.0
_MOST_BLOCKS = 600


class Tape:
    """Blocks that follow each other without a break."""

    def __init__(self) -> None:
        self.blocks: deque[NodeTrace] = deque(maxlen=_MOST_BLOCKS)

    def add(self, block: NodeTrace) -> None:
        """After a break in time, the tape starts again."""
        if self.blocks and block.from_s != self.blocks[-1].to_s:
            self.blocks.clear()
        self.blocks.append(block)
        while self.blocks[0].to_s < block.to_s - LONGEST_S:
            self.blocks.popleft()

    @property
    def trace(self) -> Trace | None:
        """The latest, which tells what there is to show."""
        return next((block.trace for block in reversed(self.blocks) if block.trace), None)

    @property
    def rate_hz(self) -> float:
        """Of the first curve, to the nearest 10 Hz so that it stands still. 0 without one."""
        samples = 0
        seconds = 0.0
        for block in self.blocks:
            if block.trace and block.trace.curves:
                samples += len(next(iter(block.trace.curves.values())))
                seconds += block.to_s - block.from_s
        return round(samples / seconds, -1) if seconds else 0.0

    def last(
        self, span_s: float, pick: Callable[[Trace], np.ndarray | None]
    ) -> tuple[np.ndarray, np.ndarray]:
        """One of the trace's arrays over so many seconds, and where each sample lies in them, from 0 to 1."""
        start_s = self.blocks[-1].to_s - span_s
        times = []
        parts = []
        for block in self.blocks:
            part = pick(block.trace) if block.trace and block.to_s > start_s else None
            if part is not None and len(part):
                times.append(block.from_s + np.arange(len(part)) * ((block.to_s - block.from_s) / len(part)))
                parts.append(part)
        if not parts:
            return np.zeros(0), np.zeros(0)
        at = (np.concatenate(times) - start_s) / span_s
        return at[at >= 0], np.concatenate(parts)[at >= 0]
