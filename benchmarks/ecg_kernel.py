"""The ECG node's CPU time for one sample, beside release 0.1.0 and SleepECG on the same synthetic signals."""

import json
import time
from pathlib import Path

from sleepecg import detect_heartbeats

from benchmarks import node_timing
from benchmarks.release import against_release
from nodes.ecg.synthetic import synthetic_ecgs

RATE_HZ = 360
CASES = {
    "fleet": {"design": "ecg", "nodes": 100_000, "block_s": 0.5, "blocks": 6, "settle_s": 3},
    "long": {"design": "ecg", "nodes": 1, "block_s": 3600, "blocks": 8},
}


def measure() -> list[tuple[str, str, str]]:
    timings = against_release(Path(node_timing.__file__), json.dumps(CASES))
    fleet, long = timings["fleet"], timings["long"]
    peer_ns = min(_sleepecg_ns() for _ in range(5))
    return [
        ("ECG node, 100,000 nodes in blocks of 500 ms", f"{fleet.ours:.2f} ns a sample", "at most 2.5 ns"),
        ("The same against the release", fleet.ratio("ns a sample"), ""),
        (
            "The same against SleepECG, which only finds the beats",
            f"{peer_ns / fleet.ours:.1f} times as fast (SleepECG: {peer_ns:.1f} ns a sample)",
            "at least 12 times",
        ),
        (
            f"ECG node, one long recording: {long.ours:.1f} ns a sample",
            long.ratio("ns a sample"),
            "no slower",
        ),
    ]


def _sleepecg_ns() -> float:
    signals = [wearer.signal[:, 0].astype(float) for wearer in synthetic_ecgs(24, 1, RATE_HZ)]
    started = time.process_time_ns()
    for signal in signals:
        detect_heartbeats(signal, RATE_HZ)
    return (time.process_time_ns() - started) / sum(map(len, signals))
