"""The radar node beside release 0.1.0, and how many radar nodes one core keeps in real time."""

import time
from pathlib import Path

import numpy as np

from benchmarks.release import node_rows
from nodes.core.chance import node_keys, uniform_for
from nodes.parts.design_files import load_design
from nodes.parts.hardware import load_hardware
from nodes.parts.sensor import Source
from nodes.signals.player import Player
from radar import banks as radar
from radar.synthetic import synthetic_days

NODES = 5000
EMULATED_S = 20
BLOCKS_PER_S = 4


def measure() -> list[tuple[str, str, str]]:
    _run(radar.Options(classifier="sca"), 2)
    fleet = {"design": "radar", "nodes": NODES, "settle_s": 4}
    rows = node_rows(
        {
            f"Radar node, {NODES:,} nodes in blocks of 200 ms": fleet | {"block_s": 0.2, "blocks": 20},
            f"Radar node, {NODES:,} nodes in blocks of 500 ms": fleet | {"block_s": 0.5, "blocks": 8},
            "Radar node, one long recording": fleet | {"nodes": 1, "block_s": 3600, "blocks": 2},
        }
    )
    for name, options, target in (
        ("2.45 GHz, tree", radar.Options(), "at least 5,000"),
        ("2.45 GHz, SCA with mismatch", radar.Options(classifier="sca"), "at least 5,000"),
        ("5.8 GHz, tree", radar.Options(carrier=5.8e9), ""),
    ):
        in_real_time = round(NODES * EMULATED_S / _run(options, NODES), -2)
        result = f"{in_real_time:,.0f} nodes"
        rows.append((f"Radar nodes in real time on one core: {name}", result, target))
    scene = load_design("radar").scene
    synthetic_days(scene, 1, 1)  # loads the kernel
    started = time.process_time()
    synthetic_days(scene, 1, NODES)
    echoes_s = time.process_time() - started
    return [*rows, ("Computing a radar group's shared echoes", f"{echoes_s:.2f} s", "")]


def _run(options: radar.Options, nodes: int) -> float:
    """CPU seconds to run the nodes, from playing the echoes to deciding."""
    design, bank = radar.open_source(load_design("radar"), Source("synthetic", Path(), options, 1), nodes)
    started = time.process_time()
    keys, track = node_keys(1, "rooms", range(nodes)), np.arange(nodes) % len(bank.names)
    player = Player(bank, design, track, uniform_for(keys, "offset") * bank.length[track])
    converter = design.converter(keys, load_hardware())
    block = np.full(nodes, int(design.rate_hz) // BLOCKS_PER_S)
    for _ in range(EMULATED_S * BLOCKS_PER_S):
        readings = converter.feed(bank.signal, player.advance(block))
        design.decide(readings.mode, readings.codes, keys[readings.row])
    return time.process_time() - started
