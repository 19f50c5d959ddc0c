"""Seeded random settings, traffic and troubles."""

import random

import numpy as np

from emulator.link.base import Trouble
from emulator.link.settings import LinkSettings
from tests.emulator.link.bench import SECOND, load_for, messages_at

CLEAN = [{}]
SLIGHTLY_LOSSY = [{"loss": 0.01}, {"wifi_loss": 0.01}]
BAD = [
    {"loss": 0.1},
    {"loss": 0.55},
    {"loss": 0.3, "downlink_loss": 0},
    {"burst_every": "1s", "burst_length": "300ms"},
    {"burst_every": "50ms", "burst_length": "5ms", "burst_loss": 0.7, "loss": 0.02},
    {"distance_m": 85, "shadowing_db": 3, "loss": 0.02},
    {"wifi_loss": 0.6, "wifi_channels": [1, 5], "channel_map": range(3, 30)},
]


def random_case(seed, propagations, model="ble"):
    """Settings, load, messages, the end, and a timeline."""
    chance = random.Random(seed)
    pick = chance.choice
    interval_ms = pick([7.5, 15, 30, 100, 250] if model == "ble" else [20, 100])
    latency = pick([0, 0, 1, 4, 12])
    settings = LinkSettings(
        model=model,
        radio="nrf54l15",
        phy=pick(["1M", "2M", "S2", "S8"]),
        interval=f"{interval_ms}ms",
        peripheral_latency=latency,
        wake_for_ack=pick([True, False]),
        supervision_timeout=f"{max(10, round((1 + latency) * interval_ms * pick([0.25, 0.6])) + 1)}0ms",
        mtu=pick([23, 65, 247, 517]),
        data_length=pick([27, 100, 251]),
        encrypted=pick([True, False]),
        guard=pick(["0ms", "1.25ms"]),
        packets_per_event=pick([None, None, 1, 4]),
        downlink_bytes=pick([0, 0, 9]),
        per_gateway=pick([1, 3, 7]),
        queue=pick([2, 10, 64]),
        hold=pick(["0s", "0s", "700ms"]),
        rate_kbps=pick([2, 1000]),
        **pick(propagations),
    )
    nodes, end_us = pick([1, 4, 8]), min(round(interval_ms * 400_000), 20 * SECOND)
    widest_bytes = pick([8, 23] if model == "advertising" else [8, 60, 700])
    rng, count = np.random.default_rng(seed), nodes * pick([4, 40, 200])
    meta = messages_at(
        rng.integers(end_us, size=count),
        rng.integers(widest_bytes + 1, size=count),
        rng.integers(nodes, size=count),
        kind=rng.random(count) < 0.1,
        urgent=rng.random(count) < 0.05,
    )
    timeline = []
    for trouble in chance.sample(list(Trouble), pick([0, 1, 3])):
        rows = chance.sample(range(nodes), chance.randint(1, nodes))
        start_us, stop_us = sorted(chance.sample(range(1, end_us), 2))
        timeline += [(start_us, rows, trouble, True), (stop_us, rows, trouble, False)]
    load = load_for(settings, nodes, widest_bytes, framed=pick([True, False]), seed=seed)
    return settings, load, meta, end_us, sorted(timeline)
