"""Prometheus metrics, read from the snapshot. Labels are by group, never by node."""

import threading
from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from aggregator.snapshot import Snapshot

_BUCKETS_S = (
    0.001,
    0.0025,
    0.005,
    0.01,
    0.025,
    0.05,
    0.075,
    0.1,
    0.15,
    0.25,
    0.5,
    0.75,
    1,
    1.5,
    2.5,
    5,
    10,
    30,
    60,
)


class MetricsServer(Collector):
    """Raises OSError if the port is taken."""

    def __init__(self, latest: Callable[[], Snapshot], host: str, port: int):
        self._latest = latest
        registry = CollectorRegistry()
        registry.register(self)
        self._server, _ = start_http_server(port, host, registry)
        self.url = f"http://{host}:{self._server.server_port}/metrics"

    def close(self) -> None:
        # The server looks for the request to stop only twice a second.
        def stop() -> None:
            self._server.shutdown()
            self._server.server_close()

        threading.Thread(target=stop, daemon=True).start()

    def collect(self) -> Iterator[Metric]:
        snapshot = self._latest()
        latency = HistogramMetricFamily(
            "a2fleet_latency_seconds", "Latency by stage.", labels=["group", "stage"]
        )
        sent = CounterMetricFamily("a2fleet_sent_bytes", "Bytes sent, by layer.", labels=["group", "layer"])
        energy = CounterMetricFamily(
            "a2fleet_energy_joules", "Energy of all the group's nodes.", labels=["group", "part"]
        )
        messages = CounterMetricFamily(
            "a2fleet_messages", "Messages by outcome.", labels=["group", "outcome"]
        )
        in_flight = GaugeMetricFamily(
            "a2fleet_messages_in_flight", "Produced and not yet published.", labels=["group"]
        )
        decisions = CounterMetricFamily("a2fleet_decisions", "Decisions by class.", labels=["group", "label"])
        nodes = GaugeMetricFamily("a2fleet_nodes", "Nodes by state.", labels=["group", "state"])
        for name, group in snapshot.groups.items():
            for stage, histogram in group.latency.items():
                buckets = [(str(float(edge)), histogram.at_most(edge)) for edge in _BUCKETS_S]
                latency.add_metric([name, stage], [*buckets, ("+Inf", histogram.count)], histogram.sum_s)
            for layer, bits in group.bits.items():
                sent.add_metric([name, layer], bits / 8)
            for part, uj in group.energy_uj.items():
                if part != "total":
                    energy.add_metric([name, part], uj * group.nodes / 1e6)
            for outcome, count in group.messages.items():
                if outcome == "in_flight":
                    in_flight.add_metric([name], count or 0)
                elif count is not None:
                    messages.add_metric([name, outcome], count)
            for label, count in group.decisions.items():
                decisions.add_metric([name, label], count)
            for state, count in group.node_states.items():
                nodes.add_metric([name, state], count)
        yield from (latency, sent, energy, messages, in_flight, decisions, nodes)
        yield GaugeMetricFamily(
            "a2fleet_clock_lag_seconds", "How far publishing is behind.", snapshot.clock.lag_s
        )
