"""The ECG node's CPU time for one sample, beside SleepECG's beat detector on the same signals."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from sleepecg import detect_heartbeats

from emulator.designs import load_design
from emulator.profiles import load_hardware
from emulator.sensors import ecg
from emulator.sensors.base import Source
from emulator.signals.bank import Bank
from emulator.signals.player import Player
from nodes.chance import node_keys, uniform_for
from nodes.design import Design

ROUNDS = 5
FLEET = 100_000


def measure() -> list[tuple[str, str, str]]:
    design, bank = ecg.open_source(load_design("ecg"), Source("synthetic", Path(), ecg.Options(), 1), FLEET)
    wearers = len(bank.names)
    whole_ns = _least(lambda: _nodes_ns(design, bank, wearers, block=int(bank.length[0]), blocks=4))
    peer_ns = _least(lambda: _sleepecg_ns(design, bank))
    fleet_ns = _least(lambda: _nodes_ns(design, bank, FLEET, block=int(design.rate_hz) // 4, blocks=4))
    return [
        ("ECG node, whole recordings", f"{whole_ns:.1f} ns a sample", "at most 10 ns"),
        (
            "ECG node against SleepECG, which only finds the beats",
            f"{peer_ns / whole_ns:.1f} times as fast",
            f"SleepECG: {peer_ns:.1f} ns a sample",
        ),
        (f"ECG node, {FLEET:,} nodes in blocks of 250 ms", f"{fleet_ns:.1f} ns a sample", "at most 10 ns"),
    ]


def _least(timed: Callable[[], float]) -> float:
    return min(timed() for _ in range(ROUNDS))


def _nodes_ns(design: Design, bank: Bank, nodes: int, block: int, blocks: int) -> float:
    """From the amplifier to the codes, on the default hardware, once the triggers have found their level."""
    keys, track = node_keys(1, "ward", range(nodes)), np.arange(nodes) % len(bank.names)
    player = Player(bank, design, track, uniform_for(keys, "offset") * bank.length[track])
    converter = design.converter(keys, load_hardware())
    converter.feed(bank.signal, player.advance(np.full(nodes, 2 * int(design.rate_hz))))
    spans = [player.advance(np.full(nodes, block)) for _ in range(blocks)]
    started = time.process_time_ns()
    for each in spans:
        converter.feed(bank.signal, each)
    return (time.process_time_ns() - started) / (nodes * block * blocks)


def _sleepecg_ns(design: Design, bank: Bank) -> float:
    signals = [
        bank.signal[bank.first[track] :][: bank.length[track], 0].astype(float)
        for track in range(len(bank.names))
    ]
    started = time.process_time_ns()
    for signal in signals:
        detect_heartbeats(signal, design.rate_hz)
    return (time.process_time_ns() - started) / sum(map(len, signals))
