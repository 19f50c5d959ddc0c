"""The report of one run as a page that needs no other file."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aggregator.histogram import EDGES_US, Histogram
from aggregator.snapshot import GroupSnapshot, Moment, Snapshot, WatchSnapshot
from emulator.reports import figures, reach
from emulator.reports.charts import MOST_SERIES, Chart, Point, Quantity, Series, chart
from emulator.reports.quantities import LATENCY, POWER, plain
from emulator.reports.rendering import render

_SHARES = np.r_[1e-12, np.linspace(0.01, 0.99, 99), 0.995, 0.999, 1]
_STAGES = {
    "total": "Total: last sample to decision",
    "link": "Link: node to gateway",
    "mqtt": "MQTT: gateway to decision",
}
_ANSWERS = ("acknowledged", "refused", "unacknowledged")
_TIME = Quantity("emulated time", lambda s: figures.elapsed(s) if s >= 1 else f"{s:g} s", is_clock=True)
_SHARE = Quantity("messages no later than this", lambda share: f"{share:.0%}")
_CONNECTS = _SHARE._replace(title="connections no later than this")
_BIT_RATE = Quantity("bits a second", lambda rate: figures.scaled(rate, "b/s", smallest=0), may_be_log=True)
_ORIGIN = Moment(0.0, 0, 0, 0, 0, 0.0, 0, None, None)


class Part(NamedTuple):
    """What one part of a node draws."""

    name: str
    power_uw: float
    share: float


def run_page(snapshot: Snapshot) -> str:
    """The HTML of a run that has ended, or of one so far."""
    groups = snapshot.groups
    mood, headline = _verdict(snapshot)
    return render(
        "run.html",
        run=snapshot,
        mood=mood,
        headline=headline,
        plain=plain,
        latency_ms={
            name: {stage: histogram.percentiles_ms() for stage, histogram in group.latency.items()}
            for name, group in groups.items()
        },
        reach=reach,
        stages=[stage for stage in _STAGES if any(stage in reach.stages(group) for group in groups.values())],
        outcomes=_outcomes(groups),
        broker_charts=_broker_charts(groups),
        watch_chart=_watch_chart(snapshot.watches),
        latency_charts=_latency_charts(groups),
        load_charts=_load_charts(groups),
        parts={name: _parts(group) for name, group in groups.items()},
    )


def _verdict(snapshot: Snapshot) -> tuple[str, str]:
    """The page's mood and its heading."""
    if snapshot.outcome in ("failed", "refused"):
        if snapshot.emulated_s:
            return "bad", "The run failed"
        return "bad", "The run could not start"
    if snapshot.outcome == "running":
        return "neutral", f"Still running after {snapshot.emulated_s:g} s; these are the figures so far"
    if snapshot.outcome == "interrupted":
        return "mixed", f"Interrupted after {snapshot.emulated_s:g} s; the figures are partial"
    stated = len(snapshot.verdicts)
    missed = sum(not verdict.met for verdict in snapshot.verdicts)
    expectations = f"{stated} expectation{'s' * (stated > 1)}"
    if missed:
        return "bad", f"Fail: {missed} of {expectations} missed"
    if stated:
        return "good", f"Pass: {stated} of {expectations} met"
    if snapshot.troubles or any(watch.unanswered for watch in snapshot.watches.values()):
        return "mixed", "Finished with errors; no expectations were set"
    return "neutral", "Finished; no expectations were set"


def _series(groups: dict[str, GroupSnapshot], points: Callable[[GroupSnapshot], list[Point]]) -> list[Series]:
    drawn = itertools.islice(groups.items(), MOST_SERIES)
    return [Series(name, colour, points(group)) for colour, (name, group) in enumerate(drawn)]


def _latency_charts(groups: dict[str, GroupSnapshot]) -> list[Chart | None]:
    def of_stage(stage: str) -> Chart | None:
        series = _series(groups, lambda group: _distribution(group.latency[stage]))
        return chart(_STAGES[stage], LATENCY, _SHARE, series)

    tails = _series(groups, lambda group: _steps(group, lambda _, now: now.total_p99_ms))
    return [*map(of_stage, _STAGES), chart("99th percentile of total, over time", _TIME, LATENCY, tails)]


def _outcomes(groups: dict[str, GroupSnapshot]) -> list[str]:
    """The counts of messages that some group knows. The broker's answers have a table of their own."""
    known = {outcome for group in groups.values() for outcome in reach.counted(group)}
    every = dict.fromkeys(outcome for group in groups.values() for outcome in group.messages)
    return [outcome for outcome in every if outcome in known and outcome not in _ANSWERS]


def _broker_charts(groups: dict[str, GroupSnapshot]) -> list[Chart | None]:
    def connects(group: GroupSnapshot) -> list[Point]:
        return _distribution(group.connections.connect) if group.connections else []

    up = _series(groups, lambda group: _steps(group, lambda _, now: now.connections_up))
    answers = _series(groups, lambda group: _distribution(group.latency.get("ack", Histogram())))
    tails = _series(groups, lambda group: _steps(group, lambda _, now: now.ack_p99_ms))
    return [
        chart("Connections up", _TIME, Quantity("connections", plain), up),
        chart("Connect: dialling to CONNACK", LATENCY, _CONNECTS, _series(groups, connects)),
        chart("Ack: due to the broker's answer", LATENCY, _SHARE, answers),
        chart("99th percentile of ack, over time", _TIME, LATENCY, tails),
    ]


def _watch_chart(watches: dict[str, WatchSnapshot]) -> Chart | None:
    series = [
        Series(name, colour, _distribution(watch.latency))
        for colour, (name, watch) in enumerate(watches.items())
    ]
    return chart(
        "Due to the back end's answer", LATENCY, _SHARE._replace(title="answers no later than this"), series
    )


def _distribution(histogram: Histogram) -> list[Point]:
    if not histogram.count:
        return []
    edges_us = EDGES_US[np.searchsorted(np.cumsum(histogram.counts), histogram.count * _SHARES)]
    times_ms = np.minimum(edges_us / 1e3, histogram.max_s * 1e3)
    return [Point(ms, share, style="none") for ms, share in zip(times_ms, _SHARES, strict=True)]


def _load_charts(groups: dict[str, GroupSnapshot]) -> list[Chart | None]:
    def rate(title: str, quantity: Quantity, total: str) -> Chart | None:
        def per_second(before: Moment, now: Moment) -> float:
            return (getattr(now, total) - getattr(before, total)) / (now.emulated_s - before.emulated_s)

        return chart(title, _TIME, quantity, _series(groups, lambda group: _steps(group, per_second)))

    connected = _series(groups, lambda group: _steps(group, lambda _, now: now.connected))
    return [
        rate("Messages published", Quantity("messages a second", plain, may_be_log=True), "published"),
        rate("Payload", _BIT_RATE, "payload_bits"),
        rate("On the air", _BIT_RATE, "on_air_bits"),
        rate("To the broker", _BIT_RATE, "mqtt_bits"),
        rate("Mean power of a node", POWER, "energy_uj"),
        chart("Nodes connected", _TIME, Quantity("nodes", plain), connected),
    ]


def _steps(group: GroupSnapshot, value: Callable[[Moment, Moment], float | None]) -> list[Point]:
    """A level for each span between two moments."""
    moments = [_ORIGIN, *(moment for moment in group.history if moment.emulated_s > 0)]
    return [
        Point(moment.emulated_s, level, style="none")
        for span in itertools.pairwise(moments)
        if (level := value(*span)) is not None
        for moment in span
    ]


def _parts(group: GroupSnapshot) -> list[Part]:
    """The costliest first."""
    energy_uj = dict(group.energy_uj)
    total_uj = energy_uj.pop("total")
    return [
        Part(name.replace("_", " "), (group.power_uw or 0) * uj / total_uj, uj / total_uj)
        for name, uj in sorted(energy_uj.items(), key=lambda part: -part[1])
        if uj > 0
    ]
