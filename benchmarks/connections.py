"""A connection for each node, and what our own path adds to a message's latency.

Cores and memory are those of all our processes, without Mosquitto.
"""

import tempfile
from pathlib import Path

from benchmarks.broker import mosquitto
from benchmarks.running import Run, run, settings, warm_up
from emulator.gateway.files import raise_file_limit

NODES = 15_000
ONCE_A_SECOND = f"""
duration = "30s"

[mqtt]
qos = 1
connections = "per-node"

[fleet.ward]
kind = "traffic"
count = {NODES}
bytes = 20
every = "1s"
"""
ECG = ("large", *settings(mqtt__payload="json", fleet__ward__count=200))


def measure() -> list[tuple[str, str, str]]:
    raise_file_limit(NODES)
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "connections.toml")
        scenario.write_text(ONCE_A_SECOND)
        warm_up(str(scenario), "--broker", "none")
        alone = _run(str(scenario), "--no-aggregator")
        shared = _run(
            str(scenario), "--no-aggregator", "--duration", "10s", *settings(mqtt__connections="shared")
        )
        heard = _run(str(scenario))
    each_kb = 1e3 * (alone.memory_mb(0.5, 1) - shared.memory_mb(0.5, 1)) / NODES
    published = alone.report["groups"]["ward"]["messages"]["published"]
    rows = [
        (
            f"{NODES:,} nodes with a connection each, one JSON publish a second at QoS 1",
            f"{alone.cores()[1]:.2f} cores, {published:,} published, "
            f"lag p99 {alone.report['clock']['lag_p99_ms']:.1f} ms, {each_kb:.1f} kB a connection",
            "half a core",
        ),
        ("The same with the aggregator", _describe(heard), "nothing missing"),
    ]
    warm_up(*ECG, "--broker", "none")
    for qos in (0, 1):
        light = _run(*ECG, "--duration", "20s", *settings(mqtt__qos=qos))
        rows.append((f"200 ECG nodes, JSON at QoS {qos}", _describe(light), "p99 under 10 ms"))
    return rows


def _run(*arguments: str) -> Run:
    with mosquitto() as broker:
        return run(*arguments, "--broker", broker.url)


def _describe(result: Run) -> str:
    latency = result.report["groups"]["ward"]["latency_ms"]["mqtt"]
    return (
        f"`mqtt` p50 {latency['p50']:.1f} ms, p99 {latency['p99']:.1f} ms, {result.missing()} missing, "
        f"{result.cores()[1]:.2f} cores"
    )
