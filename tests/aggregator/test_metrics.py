import subprocess
import urllib.request
from dataclasses import replace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from aggregator.metrics import MetricsServer
from aggregator.wire.broker_ledger import MOST_REASONS
from tests.running import finished, scenario, started
from tests.strained import live_snapshot


def snapshot_of(count):
    with started(scenario({"ward": {"kind": "ecg", "count": count}}), wait=False) as session:
        finished(session)
        return session.latest


@pytest.fixture(scope="module")
def snapshot():
    return snapshot_of(2)


@pytest.fixture(scope="module")
def troubled():
    return live_snapshot()


def scraped(*snapshots):
    """The page after each snapshot in turn."""
    server = MetricsServer(iter(snapshots).__next__, "127.0.0.1", 0)
    try:
        return [urllib.request.urlopen(server.url).read().decode() for _ in snapshots][-1]
    finally:
        server.close()


def series(page):
    samples = (sample for family in text_string_to_metric_families(page) for sample in family.samples)
    return {(s.name, *sorted(s.labels.values())): s.value for s in samples if "run" not in s.labels}


@pytest.mark.parametrize("run", ["snapshot", "troubled"])
def test_promtool_accepts_the_metrics(program, run, request):
    snapshot = request.getfixturevalue(run)
    done = subprocess.run(
        [program("promtool"), "check", "metrics"], input=scraped(snapshot), text=True, capture_output=True
    )
    assert done.returncode == 0, done.stderr


def test_the_series_do_not_grow_with_the_nodes(snapshot):
    few, many = series(scraped(snapshot)), series(scraped(snapshot_of(300)))
    assert few.keys() == many.keys() and many["a2fleet_nodes", "connected", "ward"] == 300


def test_a_counter_falls_only_with_a_new_run(snapshot):
    def missing(count, run="a"):
        ward = snapshot.groups["ward"]
        return replace(
            snapshot, run=run, groups={"ward": replace(ward, messages=ward.messages | {"missing": count})}
        )

    counter, gauge = ("a2fleet_messages_total", "missing", "ward"), ("a2fleet_messages_missing", "ward")
    late = series(scraped(missing(5), missing(2)))
    assert (late[counter], late[gauge]) == (5, 2)
    assert series(scraped(missing(5), missing(2, run="b")))[counter] == 2


def test_refusals_disconnections_and_watches_are_counted_by_reason(troubled):
    found = series(scraped(troubled))
    refused = troubled.groups["full"].messages["refused"]
    assert found["a2fleet_refused_messages_total", "full", "quota_exceeded"] == refused > 0
    assert found["a2fleet_messages_total", "full", "refused"] == refused
    assert found["a2fleet_disconnects_total", "banned", "not_authorized"] > 0
    assert found["a2fleet_connections_up", "ward"] == found["a2fleet_connect_seconds_count", "ward"] == 4
    answered = found["a2fleet_watch_messages_total", "answered", "scored", "ward"]
    assert answered == found["a2fleet_watch_latency_seconds_count", "scored", "ward"] > 0
    assert ("a2fleet_messages_unacknowledged", "banned") in found
    assert not {"unacknowledged", "received"} & {label for _, *labels in found for label in labels}


def test_reasons_are_bounded_and_still_add_up(troubled):
    def failing(count):
        ward = troubled.groups["ward"]
        failures = {f"reason_{number}": 1 for number in reversed(range(count))}
        ward = replace(ward, connections=replace(ward.connections, failures=failures))
        return replace(troubled, groups={"ward": ward})

    found = series(scraped(failing(50), failing(500)))
    counts = {key: value for key, value in found.items() if key[0] == "a2fleet_connect_failures_total"}
    assert len(counts) == MOST_REASONS + 1 and sum(counts.values()) == 500
    assert counts["a2fleet_connect_failures_total", "reason_0", "ward"] == 1
