"""Prometheus metrics, read from the snapshot. Labels are by group, never by node."""

import threading
from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from aggregator.snapshot import GroupSnapshot, Snapshot

_BUCKETS_MS = (
    1,
    2.5,
    5,
    10,
    25,
    50,
    75,
    100,
    150,
    250,
    500,
    750,
    1000,
    1500,
    2500,
    5000,
    10_000,
    30_000,
    60_000,
)

# By name without "a2fleet_": the labels, and the help.
_COUNTERS = {
    "messages": ("group outcome", "Messages by outcome."),
    "sent_bytes": ("group layer", "Bytes sent, by layer."),
    "energy_joules": ("group part", "Energy used by all the group's nodes."),
    "decisions": ("group label", "Decisions by class."),
    "skipped_messages": ("reason", "Messages that the aggregator could not use."),
}
_GAUGES = {
    "nodes": ("group state", "Nodes by state."),
    "messages_in_flight": ("group", "Produced and not yet published."),
    "messages_missing": ("group", "Published and not received. It falls when one comes late."),
    "power_watts": ("group", "A node's mean power since the start."),
    "battery_life_seconds": ("group", "How long a full battery lasts at that power."),
    "accuracy_ratio": ("group signals", "Share of the scored decisions that were right."),
    "majority_baseline_ratio": ("group signals", "The accuracy of always answering the commonest class."),
    "output": ("group output unit statistic", "The mean, min and max of a measured value since the start."),
    "output_error": ("group output unit signals", "A measured value's mean absolute error."),
    "output_baseline_error": ("group output unit signals", "That error when always guessing the mean."),
    "clock_lag_seconds": ("", "How far publishing is behind its deadlines."),
    "emulated_seconds": ("", "Emulated time since the run began."),
    "running": ("", "1 during a run, 0 before and after."),
    "broker_connected": ("", "1 while the broker can be reached."),
    "run_info": ("run account", "The run that the other metrics count. They start from 0 with each run."),
}

_Sample = tuple[str, tuple[str, ...], float | None]


class MetricsServer(Collector):
    """Raises OSError if the port is taken."""

    def __init__(self, latest: Callable[[], Snapshot], host: str, port: int):
        self._latest = latest
        self._lock = threading.Lock()
        self._run: str | None = None
        self._highest: dict[tuple[str, ...], float] = {}
        registry = CollectorRegistry()
        registry.register(self)
        self._server, _ = start_http_server(port, host, registry)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._server.server_port}/metrics"

    def close(self) -> None:
        # The server looks for the request to stop only twice a second.
        def stop() -> None:
            self._server.shutdown()
            self._server.server_close()

        threading.Thread(target=stop, daemon=True).start()

    def collect(self) -> list[Metric]:
        families = {
            name: kind(f"a2fleet_{name}", text, labels=labels.split())
            for kind, table in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES))
            for name, (labels, text) in table.items()
        }
        with self._lock:
            snapshot = self._latest()
            if snapshot.run != self._run:
                self._run, self._highest = snapshot.run, {}
            for name, labels, value in _samples(snapshot):
                if value is None:
                    continue
                if name in _COUNTERS:
                    # Prometheus takes any fall for a restart, and would count the whole total again.
                    value = self._highest[name, *labels] = max(value, self._highest.get((name, *labels), 0))
                families[name].add_metric(labels, value)
        return [_latency(snapshot), *families.values()]


def _latency(snapshot: Snapshot) -> Metric:
    family = HistogramMetricFamily("a2fleet_latency_seconds", "Latency by stage.", labels=["group", "stage"])
    for name, group in snapshot.groups.items():
        for stage, histogram in group.latency.items():
            buckets = [(str(ms / 1e3), histogram.at_most(ms / 1e3)) for ms in _BUCKETS_MS]
            family.add_metric([name, stage], [*buckets, ("+Inf", histogram.count)], histogram.sum_s)
    return family


def _samples(snapshot: Snapshot) -> Iterator[_Sample]:
    running = snapshot.phase == "running"
    yield "running", (), running
    yield "clock_lag_seconds", (), snapshot.clock.lag_s if running else 0
    yield "emulated_seconds", (), snapshot.emulated_s
    yield "broker_connected", (), snapshot.broker_connected
    if snapshot.run:
        yield "run_info", (snapshot.run, snapshot.account or ""), 1
    for reason, count in snapshot.rejected.items():
        yield "skipped_messages", (reason,), count
    for name, group in snapshot.groups.items():
        for metric, labels, value in _group_samples(group):
            yield metric, (name, *labels), value


def _group_samples(group: GroupSnapshot) -> Iterator[_Sample]:
    for outcome, count in group.messages.items():
        if outcome != "in_flight":
            yield "messages", (outcome,), count
    yield "messages_in_flight", (), group.messages["in_flight"]
    yield "messages_missing", (), group.messages["missing"]
    for layer, bits in group.bits.items():
        yield "sent_bytes", (layer,), bits / 8
    for part, uj in group.energy_uj.items():
        if part != "total":
            yield "energy_joules", (part,), uj * group.nodes / 1e6
    for label, decided in group.decisions.items():
        yield "decisions", (label,), decided
    for state, nodes in group.node_states.items():
        yield "nodes", (state,), nodes
    yield "power_watts", (), group.power_uw and group.power_uw / 1e6
    yield "battery_life_seconds", (), group.battery_days and group.battery_days * 86400
    signals = group.signals if group.causal else f"{group.signals}, annotated trigger"
    for figure in ("accuracy", "majority_baseline"):
        yield f"{figure}_ratio", (signals,), (group.quality or {}).get(figure)
    for name, output in group.outputs.items():
        for statistic in ("mean", "min", "max"):
            yield "output", (name, output["unit"], statistic), output[statistic]
    for name, errors in (group.quality or {}).get("outputs", {}).items():
        yield "output_error", (name, errors["unit"], signals), errors["mean_absolute_error"]
        yield "output_baseline_error", (name, errors["unit"], signals), errors["mean_baseline"]
