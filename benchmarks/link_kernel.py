"""The CPU time of each link model, beside that of the ECG kernel whose beats it carries."""

import time
from pathlib import Path

import numpy as np

from emulator.designs import load_design
from emulator.link.base import MESSAGE, Load, Messages
from emulator.link.models import open_link
from emulator.link.settings import LinkSettings
from emulator.profiles import load_hardware
from emulator.sensors.base import Source, sensor
from emulator.signals.player import Player
from nodes.chance import node_keys

NODES = 20_000
BLOCK_US = 250_000
WARM_BLOCKS, TIMED_BLOCKS = 16, 40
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
    return rows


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
    gateway_keys = node_keys(1, "gateways", range(NODES // settings.per_gateway))
    link = open_link(settings, Load(keys, 0, gateway_keys, blocks[0].payload.shape[1], True, 3.7), Path())
    spent_s = []
    for number, messages in enumerate(blocks, 1):
        began = time.process_time()
        link.carry(messages, number * BLOCK_US)
        if number * BLOCK_US % 1_000_000 == 0:
            link.counts()
            link.connected()
            link.energy_j()
        spent_s.append(time.process_time() - began)
    return sum(spent_s[WARM_BLOCKS:])


def _per_node(cpu_s: float) -> str:
    return f"{cpu_s / NODES / (TIMED_BLOCKS * BLOCK_US / 1e6) * 1e6:.2f} µs"
