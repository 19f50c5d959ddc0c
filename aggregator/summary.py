"""A group's ledgers and what was received of it, as figures."""

from collections import Counter
from typing import Any

from aggregator import broker_figures
from aggregator.histogram import Histogram
from aggregator.receiver import Receiver
from aggregator.snapshot import NODE_STATES, GroupSnapshot, Moment
from aggregator.wire.control import GroupLedger
from nodes.scoring.quality import quality, summary_quality
from nodes.scoring.scores import Scores

_MOST_MOMENTS = 240
_DAY_S = 86_400
_FROM_LEDGERS = (
    "produced",
    "dropped_on_node",
    "lost_on_link",
    "dropped_at_gateway",
    "held_back",
    "in_flight",
    "published",
    "duplicated",
)


def summarise(
    receiver: Receiver, ledgers: list[GroupLedger], emulated_s: float, *, listening: bool, ended: bool
) -> GroupSnapshot:
    """`listening` says that its messages are read here, and `ended` that no more will arrive."""
    description = receiver.layout.description
    design = receiver.layout.design

    def total(name: str) -> Any:
        return sum(getattr(ledger, name) for ledger in ledgers)

    at_broker = broker_figures.broker_ledgers(ledgers)
    messages: dict[str, int | None] = {name: total(name) for name in _FROM_LEDGERS}
    messages |= broker_figures.answers(at_broker, total("published"))
    messages |= dict.fromkeys(("received", "missing", "lost_in_mqtt", "duplicates"))
    if listening:
        messages |= _arrivals(receiver, total("published"), messages["refused"] or 0, ended)
    latency = {stage: histogram.copy() for stage, histogram in receiver.latency.items()}
    if at_broker:
        latency["ack"] = broker_figures.merged(ledger.ack for ledger in at_broker)

    nodes = total("nodes") or description.nodes
    node_s = total("node_s")
    energy_j = _energy_j(ledgers)
    power_uw = goodput_kbps = battery_days = distortion_prd = None
    if node_s:
        power_w = energy_j["total"] / node_s
        power_uw = power_w * 1e6
        goodput_kbps = total("delivered_bits") / node_s / 1e3
        if description.battery_j and power_w:
            battery_days = description.battery_j / power_w / _DAY_S
    if signal_energy := total("signal_energy"):
        distortion_prd = (total("error_energy") / signal_energy) ** 0.5
    return GroupSnapshot(
        kind=description.kind,
        sends=description.sends,
        nodes=nodes,
        signals=description.signals,
        design=design.name if design else None,
        causal=design is None or design.causal,
        link_model=description.link_model,
        emulated_s=emulated_s,
        node_s=node_s,
        samples=total("samples"),
        messages=messages,
        bits={layer: total(f"{layer}_bits") for layer in ("payload", "on_air", "mqtt")},
        energy_uj={part: joules / nodes * 1e6 for part, joules in energy_j.items()},
        power_uw=power_uw,
        battery_days=battery_days,
        link={
            "goodput_kbps": goodput_kbps,
            "retransmissions": total("retransmissions"),
            "disconnects": total("disconnects"),
        },
        latency=latency,
        quality=_quality(receiver, ledgers, listening),
        decisions=dict(zip(receiver.layout.classes, receiver.decisions.tolist(), strict=True)),
        node_states={
            state: sum(ledger.node_states[index] for ledger in ledgers)
            for index, state in enumerate(NODE_STATES)
        },
        falls=_falls(receiver, node_s) if listening else None,
        distortion_prd=distortion_prd,
        history=[],
        outputs=receiver.measured.figures(),
        connections=broker_figures.connections(at_broker),
    )


def _energy_j(ledgers: list[GroupLedger]) -> dict[str, float]:
    """Of the whole group, by part and in "total"."""
    parts: Counter[str] = Counter()
    for ledger in ledgers:
        parts.update(ledger.energy_j)
    return {**parts, "total": parts.total()}


def _arrivals(receiver: Receiver, published: int, refused: int, ended: bool) -> dict[str, int]:
    """A refused message is missing at the aggregator, but it was not lost."""
    missing = max(published - receiver.received, 0)
    if not ended:
        # While messages are still on their way, only a refusal or a gap in a node's numbers shows.
        missing = max(receiver.sequences.gaps, min(refused, missing))
    return {
        "received": receiver.received,
        "missing": missing,
        "lost_in_mqtt": max(missing - refused, 0),
        "duplicates": receiver.duplicates,
    }


def _quality(receiver: Receiver, ledgers: list[GroupLedger], listening: bool) -> dict[str, Any] | None:
    description = receiver.layout.description
    design = receiver.layout.design
    if not design or not description.labelled:
        return None
    nothing = Scores((0 * receiver.confusion).tolist())
    scores = sum((ledger.scores for ledger in ledgers if ledger.scores), nothing)
    if receiver.layout.summary:
        return summary_quality(design, scores, receiver.layout.outputs)
    if receiver.streams:
        heard = receiver.streams.scorer.scores()
        heard.errors = scores.errors
        return quality(design, heard)
    # Where a missed event sends nothing, only the node's side can count it.
    if listening and description.sends != "alerts" and not receiver.layout.scoring.rare:
        scores.confusion = receiver.confusion.tolist()
    return quality(design, scores)


def _falls(receiver: Receiver, node_s: float) -> dict[str, Any] | None:
    if not receiver.layout.scoring.rare:
        return None
    false_alarms = per_hour = None
    if receiver.layout.description.labelled:
        false_alarms = receiver.false_alarms
        if node_s:
            per_hour = false_alarms / node_s * 3600
    delays_ms = receiver.fall_delay.percentiles_ms()
    return {
        "alerts": int(receiver.decisions[1]),
        "false_alarms": false_alarms,
        "false_alarms_per_hour": per_hour,
        "delay_s": {name: None if ms is None else ms / 1e3 for name, ms in delays_ms.items()},
    }


class History:
    """A group's totals through the run. When it is full, every other moment goes."""

    def __init__(self) -> None:
        self.moments: list[Moment] = []
        self._every_s = 1.0
        self._latency = Histogram()
        self._ack = Histogram()

    def add(self, group: GroupSnapshot, last: bool) -> None:
        """Keep this moment if it is time for one. The `last` is kept however soon it comes."""
        if self.moments:
            since_s = group.emulated_s - self.moments[-1].emulated_s
            if since_s < self._every_s and not (last and since_s > 0):
                return
        recent = (group.latency["total"] - self._latency).percentiles_ms()
        self._latency = group.latency["total"]
        ack_p99_ms = None
        if ack := group.latency.get("ack"):
            ack_p99_ms = (ack - self._ack).percentiles_ms()["p99"]
            self._ack = ack
        self.moments.append(
            Moment(
                group.emulated_s,
                group.messages["published"] or 0,
                group.bits["payload"],
                group.bits["on_air"],
                group.bits["mqtt"],
                group.energy_uj["total"],
                group.node_states["connected"],
                recent["p50"],
                recent["p99"],
                group.connections.up if group.connections else None,
                ack_p99_ms,
            )
        )
        if len(self.moments) > _MOST_MOMENTS:
            self.moments = self.moments[::2]
            self._every_s = 2 * group.emulated_s / _MOST_MOMENTS
