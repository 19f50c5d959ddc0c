"""A script for `release.against_release`: a node's CPU time for one sample, in ns, from amplifier to codes.

Its argument is a JSON object of cases by name, each with the fields of `Case`.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

if Path("nodes/core").is_dir():
    from nodes.core.chance import node_keys, uniform_for
    from nodes.parts.design_files import load_design
    from nodes.parts.hardware import load_hardware
    from nodes.parts.kinds import sensor
    from nodes.parts.sensor import Source
    from nodes.signals.player import Player
else:  # Release 0.1.0, whose folder the script then runs in.
    # isort: off
    from emulator.designs import load_design
    from emulator.profiles import load_hardware
    from emulator.sensors.base import Source, sensor
    from emulator.signals.player import Player
    from nodes.chance import node_keys, uniform_for


class Case(NamedTuple):
    """So many nodes play the synthetic signals, each from a place of its own, on the default hardware."""

    design: str
    nodes: int
    block_s: float
    blocks: int
    settle_s: float = 8.0  # played first and not timed, so that triggers and detectors are in their stride
    options: dict[str, Any] | None = None  # the keys of [fleet.NAME.signal]


def sample_ns(case: Case) -> float:
    """The time of the converter alone: the player's is left out."""
    design = load_design(case.design)
    kind = sensor(design.kind)
    source = Source("synthetic", Path(), kind.Options(**case.options or {}), 1)
    design, bank = kind.open_source(design, source, case.nodes)
    keys = node_keys(1, "timed", range(case.nodes))
    track = np.arange(case.nodes) % len(bank.names)
    player = Player(bank, design, track, uniform_for(keys, "offset") * bank.length[track])
    converter = design.converter(keys, load_hardware(), staggered=True)
    # As in a live run, the nodes' clocks are out of step.
    settling = (case.settle_s + uniform_for(keys, "start")) * design.rate_hz
    converter.feed(bank.signal, player.advance(settling.astype(np.int64)))
    block = np.full(case.nodes, round(case.block_s * design.rate_hz))
    spent_ns = 0
    for _ in range(case.blocks):
        spans = player.advance(block)
        started = time.process_time_ns()
        converter.feed(bank.signal, spans)
        spent_ns += time.process_time_ns() - started
    return spent_ns / (int(block.sum()) * case.blocks)


if __name__ == "__main__":
    cases = json.loads(sys.argv[1])
    print(json.dumps({name: sample_ns(Case(**fields)) for name, fields in cases.items()}))
