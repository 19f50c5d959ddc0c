"""A shard's part of one group, in emulated time: from the signal to the gateway's door."""

import time

import numpy as np

from aggregator.snapshot import NODE_STATES
from aggregator.wire.control import NODE_STATUS, GroupLedger
from aggregator.wire.summary import BATTERY
from emulator.firmware.battery import MOST_POWER_W, Gauge
from emulator.firmware.plan import Plan
from emulator.firmware.senders import open_sender
from emulator.fleet.commands import NodeTrace
from emulator.fleet.timeline import Timeline
from emulator.gateway.arrivals import Arrivals, Inbound
from emulator.link.base import Load
from emulator.link.models import open_link
from nodes.core.chance import node_keys
from nodes.core.errors import InputError


class Group:
    """Its nodes, their links and their timeline, advanced together."""

    def __init__(self, plan: Plan, nodes: range):
        self.plan = plan
        self.nodes = nodes
        scenario = plan.scenario
        link = plan.settings.link
        self._keys = node_keys(scenario.seed, plan.name, nodes)
        start_us = plan.start_us(nodes)
        self.sender = open_sender(plan, self._keys, start_us, nodes)
        gateways = range(nodes.start // link.per_gateway, -(-nodes.stop // link.per_gateway))
        gateway_keys = node_keys(scenario.seed, f"{plan.name}/gateways", gateways)
        widest = plan.layout.payload_bytes
        framed = plan.bank is not None
        load = Load(
            self._keys, nodes.start, gateway_keys, widest, framed, plan.hardware.radio_nj_per_bit, start_us
        )
        try:
            self._link = open_link(link, load, scenario.base)
        except InputError as error:
            raise InputError(f"{scenario.where(f'fleet.{plan.name}.link')}: {error}") from None
        self.timeline = Timeline(plan, nodes, self.sender, self._link)
        self.now_us = 0
        self.busy_s = {"nodes": 0.0, "link": 0.0}
        self.traces: list[NodeTrace] = []
        self._battery_j = plan.layout.description.battery_j
        self._battery_due_us = 1_000_000 if self._battery_j else np.inf
        self._produced = 0
        self._bits = np.zeros(len(nodes))
        self._gauge = None
        if self._battery_j and _may_tell_battery(plan):
            self._gauge = Gauge(self._battery_j, len(nodes))
            self.sender.battery_percent = self._gauge.percent
        # A summary has the battery in its own bits.
        self._inbound = Inbound(
            plan.layout, nodes.start, None if plan.layout.summary else self.sender.battery_percent
        )

    def advance(self, until_us: int) -> Arrivals:
        """Go on to `until_us`, and give what has reached the gateways before then."""
        while self.now_us < until_us:
            self.timeline.apply(self.now_us)
            gauge_due_us = self._gauge.due_us if self._gauge else np.inf
            self._step(int(min(until_us, self.timeline.next_us, self._battery_due_us, gauge_due_us)))
            if self._gauge and self.now_us == gauge_due_us:
                self._gauge.read(self._used_j())
            if self.now_us == self._battery_due_us:
                self._check_batteries()
        return self._inbound.take(until_us)

    def ledger(self) -> tuple[GroupLedger, np.ndarray]:
        """The totals up to the gateway's door, and each node's status."""
        counts = self._link.counts()
        energy_j = self._energy_j()
        on_s = self.sender.on_us(self.now_us) / 1e6
        used_j = sum(energy_j.values(), np.zeros(len(on_s)))
        status = np.zeros(len(on_s), dtype=NODE_STATUS)
        state = status["state"]
        state[~self._link.connected()] = NODE_STATES.index("disconnected")
        state[self.sender.start_us > self.now_us] = NODE_STATES.index("waiting")
        state[self.sender.stop_us <= self.now_us] = NODE_STATES.index("flat")
        status["battery"] = np.ceil(255 * np.maximum(1 - used_j / (self._battery_j or np.inf), 0))
        status["power_uw"] = used_j * 1e6 / np.maximum(on_s, 1e-3)
        ledger = GroupLedger(
            first_node=self.nodes.start,
            nodes=len(self.nodes),
            node_s=float(on_s.sum()),
            samples=self.sender.samples(),
            produced=self._produced,
            dropped_on_node=int(counts.dropped_on_node),
            lost_on_link=int(counts.lost_on_link),
            in_flight=int(counts.queued) + len(self._inbound),
            payload_bits=int(self._bits.sum()),
            delivered_bits=self._inbound.delivered_bits,
            on_air_bits=int(counts.on_air_bits),
            retransmissions=int(counts.retransmissions),
            disconnects=int(counts.disconnects),
            energy_j={part: float(joules.sum()) for part, joules in energy_j.items()},
            node_states=tuple(np.bincount(state, minlength=len(NODE_STATES)).tolist()),
            digest=f"{self._inbound.digest:016x}",
            scores=self.sender.scores(),
            error_energy=self.sender.error_energy,
            signal_energy=self.sender.signal_energy,
        )
        return ledger, status

    def _step(self, until_us: int) -> None:
        began = time.perf_counter()
        messages = self.sender.produce(self.now_us, until_us)
        self._produced += len(messages.meta)
        self._bits += np.bincount(messages.meta["row"], messages.meta["bits"], len(self._bits))
        produced = time.perf_counter()
        deliveries = self._link.carry(messages, until_us)
        self._inbound.add(deliveries, self.sender.episodes(deliveries.messages.meta))
        self.busy_s["nodes"] += produced - began
        self.busy_s["link"] += time.perf_counter() - produced
        if self.sender.traced_row >= 0:
            self.traces.append(self._trace(until_us))
        self.now_us = until_us

    def _energy_j(self) -> dict[str, np.ndarray]:
        if self.plan.scenario.account == "papers":
            # The papers charge for each bit of information, whatever the link.
            return self.sender.energy_j() | {
                "radio": self._bits * (self.plan.hardware.radio_nj_per_bit * 1e-9)
            }
        return self.sender.energy_j() | self._link.energy_j()

    def _used_j(self) -> np.ndarray:
        return sum(self._energy_j().values(), np.zeros(len(self.nodes)))

    def _check_batteries(self) -> None:
        """A node stops at the first whole second by which it has used its battery up."""
        assert self._battery_j
        left_j = self._battery_j - self._used_j()
        running = self.sender.stop_us > self.now_us
        if len(flat := np.flatnonzero(running & (left_j <= 0))):
            self.sender.stop_us[flat] = self.now_us
            self._link.stop(flat)
        lowest_j = left_j[running & (left_j > 0)].min(initial=1e9)
        # Batteries need no look until the lowest could be flat.
        self._battery_due_us = self.now_us + max(1, int(lowest_j / MOST_POWER_W)) * 1_000_000

    def _trace(self, until_us: int) -> NodeTrace:
        sender = self.sender
        row = self.sender.traced_row
        return NodeTrace(
            group=self.plan.name,
            node=self.nodes.start + row,
            from_s=self.now_us / 1e6,
            to_s=until_us / 1e6,
            trace=sender.trace(),
            reading=sender.last_reading,
            connected=bool(self._link.connected()[row]),
            queued=int(self._link.queue_length(row)),
            energy_uj={part: float(joules[row]) * 1e6 for part, joules in self._energy_j().items()},
            on_s=float(sender.on_us(until_us)[row]) / 1e6,
        )


def _may_tell_battery(plan: Plan) -> bool:
    """Whether its messages could hold the charge. Other groups are spared the work of a gauge."""
    return (
        bool(plan.layout.summary) or plan.settings.has_own_format or BATTERY in plan.scenario.topic(plan.name)
    )
