"""What all senders share: when each node is on, and the signal that it plays."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from emulator.firmware.last_reading import LastReading
from emulator.firmware.plan import Plan
from emulator.link.base import MESSAGE, Messages
from nodes.core.chance import node_keys, uniform_for
from nodes.parts.converter import Spans, Trace
from nodes.scoring.scores import Scores
from nodes.scoring.truth import UNSCORED
from nodes.signals.player import Player


class Sender:
    """The nodes of a shard's part of one group, ahead of the link."""

    def __init__(self, plan: Plan, keys: np.ndarray, start_us: np.ndarray):
        self.plan = plan
        self.keys = keys
        self.start_us = start_us
        self.stop_us = np.full(len(keys), np.iinfo(np.int64).max)
        self.battery_percent: np.ndarray | None = None
        """What each node's gauge reads, if it has one."""
        self.traced_row = -1
        self.last_reading: LastReading | None = None
        self.error_energy = 0.0
        self.signal_energy = 0.0

    def produce(self, since_us: int, until_us: int) -> Messages:
        """The messages that become ready in this time, by row and then by time."""
        raise NotImplementedError

    def on_us(self, until_us: int) -> np.ndarray:
        """How long each node has been on by then."""
        return np.maximum(np.minimum(until_us, self.stop_us) - self.start_us, 0)

    def energy_j(self) -> dict[str, np.ndarray]:
        """Each node's energy so far by part, without its radio."""
        return {}

    def samples(self) -> int:
        """How many samples all its nodes have taken."""
        return 0

    def scores(self) -> Scores | None:
        """What was scored beside the nodes; None if nothing is."""
        return None

    def trace(self) -> Trace | None:
        """What the traced row did in the last call of `produce`."""
        return None

    def episodes(self, meta: np.ndarray) -> np.ndarray:
        """The labels that the gateway adds to messages of samples."""
        return np.zeros((len(meta), 0, 4), dtype=np.int32)

    def _messages(
        self, row: np.ndarray, t_us: np.ndarray, kind: np.ndarray | int, codes: np.ndarray
    ) -> Messages:
        meta = np.zeros(len(row), dtype=MESSAGE)
        meta["row"] = row
        meta["t_us"] = t_us
        meta["kind"] = kind
        meta["truth"] = UNSCORED
        meta["bits"] = self.plan.layout.bits[kind]
        return Messages(meta, self.plan.layout.pack(codes, meta["kind"]))

    def _periodic(self, period_s: float, since_us: int, until_us: int) -> tuple[np.ndarray, np.ndarray]:
        """Row and time of each tick, with a phase for each node."""
        period_us = round(period_s * 1e6)
        phase_us = (self.keys % np.uint64(period_us)).astype(np.int64)
        before, after = (-((phase_us - self.on_us(time)) // period_us) for time in (since_us, until_us))
        counts = after - before
        row = np.repeat(np.arange(len(counts)), counts)
        tick = np.arange(len(row)) + (after - np.cumsum(counts))[row]
        return row, self.start_us[row] + phase_us[row] + tick * period_us


class SensorSender(Sender):
    """Node n plays the same signal in every group with the same source, so that groups can be compared."""

    def __init__(self, plan: Plan, keys: np.ndarray, start_us: np.ndarray, nodes: range):
        super().__init__(plan, keys, start_us)
        assert plan.layout.design and plan.bank
        self.design = plan.layout.design
        self.bank = plan.bank
        track = np.arange(nodes.start, nodes.stop) % len(self.bank.names)
        place = uniform_for(node_keys(plan.scenario.seed, "", nodes), "start")
        offset = (place * self.bank.length[track]).astype(np.int64)
        self.player = Player(self.bank, self.design, track, offset)
        self._us_per_sample = 1_000_000 / Fraction(self.design.rate_hz).limit_denominator(1000)

    def divert(self, rows: np.ndarray, clip: str | None) -> None:
        """Have these nodes play a clip, or with None their own track again."""
        self.player.divert(rows, clip)

    def samples(self) -> int:
        """By the player's clocks, so gaps count too."""
        return int(self.player.clock.sum())

    def _play(self, until_us: int) -> Spans:
        period = self._us_per_sample
        taken = -(-self.on_us(until_us) * period.denominator // period.numerator)
        return self.player.advance(taken - self.player.clock)


def merge(parts: Iterable[Messages]) -> Messages:
    """All these messages, by row and then by time."""
    meta, payload = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.lexsort((meta["t_us"], meta["row"]))
    return Messages(meta.take(order).astype(MESSAGE, copy=False), payload.take(order, axis=0))
