import subprocess
import urllib.request
from dataclasses import replace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from aggregator.metrics import MetricsServer
from tests.running import finished, scenario, started


def snapshot_of(count):
    with started(scenario({"ward": {"kind": "ecg", "count": count}}), wait=False) as session:
        finished(session)
        return session.latest


@pytest.fixture(scope="module")
def snapshot():
    return snapshot_of(2)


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


def test_promtool_accepts_the_metrics(program, snapshot):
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
