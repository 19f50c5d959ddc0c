"""The CPU time of each link model, beside that of the ECG kernel whose beats it carries,
and what the default link costs in a fleet too large for the CPU's caches."""

import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from emulator.link.base import MESSAGE, Link, Load, Messages
from emulator.link.models import open_link
from emulator.link.settings import LinkSettings
from nodes.core.chance import node_keys
from nodes.parts.design_files import load_design
from nodes.parts.hardware import load_hardware
from nodes.parts.kinds import sensor
from nodes.parts.sensor import Source
from nodes.signals.player import Player

NODES = 20_000
BLOCK_US = 250_000
WARM_BLOCKS, TIMED_BLOCKS = 16, 40
LARGE_NODES = 500_000
LARGE_BLOCK_US = 500_000
LARGE_WARM_BLOCKS = 4
LARGE_TIMED_BLOCKS = 12
BEAT_BYTES = 7
LINKS = {
    "ble, defaults": LinkSettings(),
    "ble, 1% loss": LinkSettings(loss=0.01),
    "ble, 10% loss (every event stepped)": LinkSettings(loss=0.1),
    "advertising": LinkSettings(model="advertising"),
    "per-bit": LinkSettings(model="per-bit"),
}


def measure() -> list[tuple[str, str, str]]:
    keys = node_keys(1, "ward", range(NODES))
    blocks, ecg_s = _beats(keys)
    peer = f"ECG kernel: {_per_node(ecg_s)}"
    rows = []
    for name, settings in LINKS.items():
        link_s = _carry(settings, keys, blocks)
        result = f"{_per_node(link_s)} for each node and second, {link_s / ecg_s:.0%} of the ECG kernel"
        rows.append((f"Link CPU, {NODES:,} ECG nodes: {name}", result, peer))
    return rows + _large_fleet()


def _large_fleet() -> list[tuple[str, str, str]]:
    keys = node_keys(1, "ward", range(LARGE_NODES))
    blocks = enumerate(_made_up_beats(), 1)
    _, first_block = next(blocks)
    tracemalloc.start()
    link = _open(LinkSettings(), keys, BEAT_BYTES)
    link.carry(first_block, LARGE_BLOCK_US)
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    carry_s = []
    ledger_s = []
    for number, messages in blocks:
        began = time.thread_time()
        link.carry(messages, number * LARGE_BLOCK_US)
        carried = time.thread_time()
        _read_ledger(link)
        if number > LARGE_WARM_BLOCKS:
            carry_s.append(carried - began)
            ledger_s.append(time.thread_time() - carried)
    node_seconds = LARGE_NODES * LARGE_BLOCK_US / 1e6
    carry_us = np.median(carry_s) / node_seconds * 1e6
    fleet = f"{LARGE_NODES:,} nodes with made-up beats"
    return [
        (f"Link CPU, {fleet}: ble, defaults", f"{carry_us:.3f} µs for each node and second", ""),
        (f"Link ledger, {fleet}", f"{np.median(ledger_s) * 1e3:.1f} ms for counts, states and energy", ""),
        (f"Link memory, {fleet}", f"{held_bytes / LARGE_NODES:.0f} bytes a node", ""),
    ]


def _made_up_beats() -> Iterator[Messages]:
    """Each node beats at a steady rate of its own, 1.2 times a second on average."""
    rng = np.random.default_rng(1)
    period_us = rng.integers(650_000, 1_050_000, LARGE_NODES)
    next_us = rng.integers(period_us)
    for number in range(1, LARGE_WARM_BLOCKS + LARGE_TIMED_BLOCKS + 1):
        rows = np.flatnonzero(next_us < number * LARGE_BLOCK_US)
        meta = np.zeros(len(rows), MESSAGE)
        meta["row"] = rows
        meta["t_us"] = next_us[rows]
        meta["bits"] = 8 * BEAT_BYTES
        next_us[rows] += period_us[rows]
        yield Messages(meta, rng.integers(256, size=(len(rows), BEAT_BYTES), dtype=np.uint8))


def _open(settings: LinkSettings, keys: np.ndarray, widest_bytes: int) -> Link:
    gateway_keys = node_keys(1, "gateways", range(len(keys) // settings.per_gateway))
    return open_link(settings, Load(keys, 0, gateway_keys, widest_bytes, True, 3.7), Path())


def _read_ledger(link: Link) -> None:
    link.counts()
    link.connected()
    link.energy_j()


def _beats(keys: np.ndarray) -> tuple[list[Messages], float]:
    """Each block's feature messages from synthetic ECG, and the CPU time of the converter alone."""
    ecg = sensor("ecg")
    design, bank = ecg.open_source(load_design("ecg"), Source("synthetic", Path(), ecg.Options(), 1), NODES)
    track = np.arange(NODES) % len(bank.names)
    player = Player(bank, design, track, np.random.default_rng(1).integers(bank.length[track]))
    converter, bits = design.converter(keys, load_hardware()), sum(design.modes[0])
    blocks, spent_s = [], []
    for block in range(WARM_BLOCKS + TIMED_BLOCKS):
        spans = player.advance(int(np.ceil((block + 1) * BLOCK_US * design.rate_hz / 1e6)) - player.clock)
        began = time.process_time()
        readings = converter.feed(bank.signal, spans)
        spent_s.append(time.process_time() - began)
        meta = np.zeros(len(readings.row), MESSAGE)
        meta["row"], meta["t_us"], meta["bits"] = readings.row, readings.sample * 1e6 / design.rate_hz, bits
        blocks.append(Messages(meta, np.zeros((len(meta), -(-bits // 8)), np.uint8)))
    return blocks, sum(spent_s[WARM_BLOCKS:])


def _carry(settings: LinkSettings, keys: np.ndarray, blocks: list[Messages]) -> float:
    """The CPU time of carrying the blocks, with a look at the ledgers once a second as in a run."""
    link = _open(settings, keys, blocks[0].payload.shape[1])
    spent_s = []
    for number, messages in enumerate(blocks, 1):
        began = time.process_time()
        link.carry(messages, number * BLOCK_US)
        if number * BLOCK_US % 1_000_000 == 0:
            _read_ledger(link)
        spent_s.append(time.process_time() - began)
    return sum(spent_s[WARM_BLOCKS:])


def _per_node(cpu_s: float) -> str:
    return f"{cpu_s / NODES / (TIMED_BLOCKS * BLOCK_US / 1e6) * 1e6:.2f} µs"
