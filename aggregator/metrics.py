"""Prometheus metrics, read from the snapshot. Labels are by group, never by node."""

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from aggregator.histogram import Histogram
from aggregator.snapshot import Connections, GroupSnapshot, Snapshot, WatchSnapshot
from aggregator.wire.broker_ledger import MOST_REASONS

_BUCKETS_MS = (1, 2.5, 5, 10, 25, 50, 75, 100, 150, 250, 500, 750, 1000, 1500, 2500, 5000, 1e4, 3e4, 6e4)
_FALLING = ("in_flight", "unacknowledged", "lost_in_mqtt")
"""Counts of messages that are gauges and nothing else."""
_OTHER = "other"
"""The reason that stands for all after the first MOST_REASONS. It is there from the start, so a sum is too."""

# By name without "a2fleet_": the labels, and the help.
_COUNTERS = {
    "messages": ("group outcome", "Messages by outcome."),
    "sent_bytes": ("group layer", "Bytes sent, by layer."),
    "energy_joules": ("group part", "Energy used by all the group's nodes."),
    "decisions": ("group label", "Decisions by class."),
    "skipped_messages": ("reason", "Messages that the aggregator could not use."),
    "connects": ("group", "Connections that the broker accepted."),
    "connect_failures": ("group reason", "Attempts to connect that failed."),
    "disconnects": ("group reason", "Connections to the broker that ended during the run."),
    "refused_messages": ("group reason", "Messages that the broker refused."),
    "watch_messages": ("group watch outcome", "Messages that the back end answered in time, or did not."),
    "watch_stray_answers": ("group watch reason", "Answers of the back end that did not count."),
}
_GAUGES = {
    "nodes": ("group state", "Nodes by state."),
    "messages_in_flight": ("group", "Produced and not yet published."),
    "messages_missing": ("group", "Published and not received. It falls when one comes late."),
    "messages_unacknowledged": ("group", "Published above QoS 0, and not yet answered by the broker."),
    "messages_lost_in_mqtt": ("group", "Missing, and not refused by the broker."),
    "connections_wanted": ("group", "Connections to the broker that should be up."),
    "connections_up": ("group", "Connections to the broker that are up."),
    "backlog_messages": ("group", "Messages that are due, and wait for the broker to take them."),
    "backlog_seconds": ("group", "How long the oldest of them has waited."),
    "watch_waiting_messages": ("group watch", "Messages without an answer, whose time is not yet up."),
    "watch_kept_up": ("group watch", "0 if the watch was itself too slow or cut off."),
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
_HISTOGRAMS = {
    "latency_seconds": ("group stage", "Latency by stage."),
    "connect_seconds": ("group", "From dialling to the broker's CONNACK."),
    "watch_latency_seconds": ("group watch", "From when a message was due to the back end's answer."),
}

_Sample = tuple[str, tuple[str, ...], float | None]


class MetricsServer(Collector):
    """Raises OSError if the port is taken."""

    def __init__(self, latest: Callable[[], Snapshot], host: str, port: int):
        self._latest = latest
        self._lock = threading.Lock()
        self._run: str | None = None
        self._highest: dict[tuple[str, ...], float] = {}
        self._reasons: dict[tuple[str, str], set[str]] = defaultdict(set)
        registry = CollectorRegistry()
        registry.register(self)
        self._server, _ = start_http_server(port, host, registry)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._server.server_port}/metrics"

    def close(self) -> None:
        """Stop serving, without waiting."""

        # The server looks for the request to stop only twice a second.
        def stop() -> None:
            self._server.shutdown()
            self._server.server_close()

        threading.Thread(target=stop, daemon=True).start()

    def collect(self) -> list[Metric]:
        """Every metric, from the latest snapshot."""
        families = {
            name: kind(f"a2fleet_{name}", text, labels=labels.split())
            for kind, table in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES))
            for name, (labels, text) in table.items()
        }
        with self._lock:
            snapshot = self._latest()
            if snapshot.run != self._run:
                self._run = snapshot.run
                self._highest.clear()
                self._reasons.clear()
            for name, labels, value in (*_samples(snapshot), *self._reason_samples(snapshot)):
                if value is None:
                    continue
                if name in _COUNTERS:
                    # Prometheus takes any fall for a restart, and would count the whole total again.
                    value = max(value, self._highest.get((name, *labels), 0))
                    self._highest[name, *labels] = value
                families[name].add_metric(labels, value)
        return [*_histogram_families(snapshot), *families.values()]

    def _reason_samples(self, snapshot: Snapshot) -> Iterator[_Sample]:
        for name, group in snapshot.groups.items():
            if group.connections is None:
                continue
            yield from self._by_reason("connect_failures", name, group.connections.failures)
            yield from self._by_reason("disconnects", name, group.connections.disconnects)
            if group.messages.get("refused") is not None:
                yield from self._by_reason("refused_messages", name, group.connections.refused)

    def _by_reason(self, metric: str, group: str, counts: dict[str, int]) -> Iterator[_Sample]:
        """Ledgers can come from anyone on the broker, so only so many reasons get a series."""
        known = self._reasons[metric, group]
        bounded = Counter({_OTHER: 0})
        for reason, count in counts.items():
            if len(known) < MOST_REASONS:
                known.add(reason)
            bounded[reason if reason in known else _OTHER] += count
        for reason, count in bounded.items():
            yield metric, (group, reason), count


def _histogram_families(snapshot: Snapshot) -> list[Metric]:
    families = {
        name: HistogramMetricFamily(f"a2fleet_{name}", text, labels=labels.split())
        for name, (labels, text) in _HISTOGRAMS.items()
    }
    for name, labels, histogram in _histograms(snapshot):
        buckets = [(str(ms / 1e3), histogram.at_most(ms / 1e3)) for ms in _BUCKETS_MS]
        families[name].add_metric(labels, [*buckets, ("+Inf", histogram.count)], histogram.sum_s)
    return list(families.values())


def _histograms(snapshot: Snapshot) -> Iterator[tuple[str, tuple[str, ...], Histogram]]:
    for name, group in snapshot.groups.items():
        for stage, histogram in group.latency.items():
            if stage != "ack" or group.messages.get("acknowledged") is not None:
                yield "latency_seconds", (name, stage), histogram
        if group.connections:
            yield "connect_seconds", (name,), group.connections.connect
    for name, watch in snapshot.watches.items():
        yield "watch_latency_seconds", (watch.group, name), watch.latency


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
        if group.connections:
            yield from _connection_samples(name, group.connections)
    for name, watch in snapshot.watches.items():
        for metric, labels, value in _watch_samples(watch):
            yield metric, (watch.group, name, *labels), value


def _connection_samples(group: str, connections: Connections) -> Iterator[_Sample]:
    yield "connections_wanted", (group,), connections.wanted
    yield "connections_up", (group,), connections.up
    yield "connects", (group,), connections.connects
    yield "backlog_messages", (group,), connections.backlog_messages
    yield "backlog_seconds", (group,), connections.backlog_s


def _watch_samples(watch: WatchSnapshot) -> Iterator[_Sample]:
    yield "watch_messages", ("answered",), watch.answered
    yield "watch_messages", ("unanswered",), watch.unanswered
    yield "watch_stray_answers", ("unmatched",), watch.unmatched
    yield "watch_stray_answers", ("late",), watch.late
    yield "watch_stray_answers", ("duplicate",), watch.duplicates
    yield "watch_stray_answers", ("retained",), watch.retained
    yield "watch_waiting_messages", (), watch.waiting
    yield "watch_kept_up", (), watch.kept_up


def _group_samples(group: GroupSnapshot) -> Iterator[_Sample]:
    for outcome, count in group.messages.items():
        if outcome in _FALLING:
            yield f"messages_{outcome}", (), count
        else:
            yield "messages", (outcome,), count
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
    signals = group.signals
    if not group.causal:
        signals += ", annotated trigger"
    for figure in ("accuracy", "majority_baseline"):
        yield f"{figure}_ratio", (signals,), (group.quality or {}).get(figure)
    for name, output in group.outputs.items():
        for statistic in ("mean", "min", "max"):
            yield "output", (name, output["unit"], statistic), output[statistic]
    for name, errors in (group.quality or {}).get("outputs", {}).items():
        yield "output_error", (name, errors["unit"], signals), errors["mean_absolute_error"]
        yield "output_baseline_error", (name, errors["unit"], signals), errors["mean_baseline"]
