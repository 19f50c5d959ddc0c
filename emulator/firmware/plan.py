"""A group's settings with its files read: what every shard starts from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aggregator.wire.control import Description, Sampling
from aggregator.wire.layout import Layout
from emulator.scenario.model import Group, Scenario
from nodes.core.errors import InputError
from nodes.core.schema import validate
from nodes.parts.compression import WINDOW
from nodes.parts.design import Design
from nodes.parts.design_files import load_design
from nodes.parts.hardware import Hardware, load_hardware
from nodes.parts.kinds import sensor
from nodes.parts.sampler import ADC_BITS
from nodes.parts.sensor import Source
from nodes.signals.bank import Bank


@dataclass(frozen=True)
class Plan:
    """One group, ready to be played."""

    name: str
    scenario: Scenario
    settings: Group
    hardware: Hardware
    layout: Layout
    bank: Bank | None

    def start_us(self, nodes: range) -> np.ndarray:
        """When each node is switched on: its stage's time, plus its place in that stage's ramp."""
        settings = self.settings
        node = np.arange(nodes.start, nodes.stop)
        counts = np.array([0, *([stage.count for stage in settings.stages] or [settings.count])])
        stage = np.searchsorted(counts, node, "right") - 1
        at_s = np.array([stage.at for stage in settings.stages] or [0.0])[stage]
        into_ramp_s = settings.ramp * (node - counts[stage]) / np.diff(counts)[stage]
        return np.rint((at_s + into_ramp_s) * 1e6).astype(np.int64)


def make_plans(scenario: Scenario, names: list[str], run: str, shards: int) -> list[Plan]:
    """Of these groups. Raises InputError, naming the group, for a file or setting that is unfit."""
    opened: dict[Any, tuple[Design, Bank]] = {}
    plans = []
    for name in names:
        try:
            plans.append(_plan(scenario, name, run, shards, opened))
        except InputError as error:
            raise InputError(f"{scenario.where(f'fleet.{name}')}: {error}") from None
    return plans


def _plan(
    scenario: Scenario, name: str, run: str, shards: int, opened: dict[Any, tuple[Design, Bank]]
) -> Plan:
    group = scenario.fleet[name]
    mqtt = scenario.mqtt
    payload = group.format_name(mqtt.payload)
    hardware = load_hardware(group.hardware, scenario.base)
    design = bank = sampling = None
    if group.kind != "traffic":
        # Groups that differ only in what they send share one bank.
        key = (group.kind, group.design, group.source, repr(group.signal), group.count)
        design, bank = opened[key] = opened.get(key) or _open(scenario, group)
        if group.sends in ("samples", "compressed"):
            sampling = _sampling(group, design, hardware)
    signals = "no signal"
    if bank:
        signals = "".join(filter(str.isprintable, bank.origin))[:300]
    battery_j = None
    if not (design and design.mains_powered):
        battery_j = group.battery * 3.6 * group.link.supply_v
    description = Description(
        format=1,
        run=run,
        seed=scenario.seed,
        account=scenario.account,
        duration_s=scenario.duration_s,
        shards=shards,
        topic=scenario.topic(name),
        payload="json" if payload == "own" else payload,
        own_format=group.has_own_format,
        qos=scenario.qos(name),
        batch_every_s=mqtt.batch_every if payload == "batch" else 0.0,
        batched_by_shard=payload == "batch" and mqtt.connections != "per-node",
        group=name,
        position=list(scenario.fleet).index(name),
        kind=group.kind,
        sends=group.sends if design else "traffic",
        nodes=group.count,
        signals=signals,
        labelled=bool(bank and bank.has_labels),
        link_model=group.link.model,
        battery_j=battery_j,
        design=design.model_dump(mode="json") if design else None,
        sampling=sampling,
        hardware=hardware.model_dump() if sampling else {},
        every_s=group.every or 0.0,
        traffic_bytes=group.bytes or 0,
    )
    return Plan(name, scenario, group, hardware, Layout(description), bank)


def _open(scenario: Scenario, group: Group) -> tuple[Design, Bank]:
    design = load_design(group.design or group.kind, scenario.base)
    if design.kind != group.kind:
        raise InputError(
            f"the design {group.design} is for {design.kind}, but the group's kind is {group.kind}"
        )
    kind = sensor(group.kind)
    options = validate(kind.Options, group.signal, "signal")
    return kind.open_source(design, Source(group.source, scenario.base, options, scenario.seed), group.count)


def _sampling(group: Group, design: Design, hardware: Hardware) -> Sampling:
    if not design.causal:
        raise InputError(
            f"{design.name} is told of each beat by the labels, so it cannot work from {group.sends}"
        )
    rate_hz = design.rate_hz if group.sample_rate is None else group.sample_rate
    if rate_hz < design.rate_hz:
        raise InputError(
            f"sample_rate is {rate_hz:g} Hz, below the {design.rate_hz:g} Hz that {design.name} needs"
        )
    front = design.front_end(hardware)
    frame = WINDOW
    if group.sends == "samples":
        frame = max(1, group.link.room_bytes(True) * 8 // (ADC_BITS * len(front.channels)))
    channels = tuple(design.channels[index] for index in front.channels)
    return Sampling(rate_hz, frame, channels, tuple(map(float, front.full_scale)))
