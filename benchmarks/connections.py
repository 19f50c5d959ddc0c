"""A connection for each node, and what our own path adds to a message's latency."""

from benchmarks.running import Run, run, settings, warm_up

JSON = ("large", "--broker", "mosquitto", *settings(mqtt__payload="json"))


def measure() -> list[tuple[str, str, str]]:
    warm_up(*JSON, *settings(fleet__ward__count=10))
    many = run(*JSON, "--duration", "40s", *settings(fleet__ward__count=5000, mqtt__connections="per-node"))
    rows = [("5,000 ECG nodes with a connection each, JSON", _describe(many), "nothing missing")]
    for qos in (0, 1):
        light = run(*JSON, "--duration", "20s", *settings(fleet__ward__count=200, mqtt__qos=qos))
        rows.append((f"200 ECG nodes, JSON at QoS {qos}", _describe(light), "p99 under 10 ms"))
    return rows


def _describe(result: Run) -> str:
    latency = result.report["groups"]["ward"]["latency_ms"]["mqtt"]
    return (
        f"`mqtt` p50 {latency['p50']:.1f} ms, p99 {latency['p99']:.1f} ms, {result.missing()} missing, "
        f"{result.cores()[1]:.2f} cores"
    )
