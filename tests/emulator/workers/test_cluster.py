import os
import signal

import pytest

from emulator.session.brokers import free_port
from tests.running import balanced, error_of, finished, run, scenario, started, traffic

distributed = pytest.importorskip("distributed")

FLEET = {"ward": {"kind": "ecg", "count": 60, "link": {"loss": 0.1}}, "load": traffic(40)}


def test_a_cluster_gives_the_local_digest_and_a_dead_worker_ends_the_run(mosquitto, caplog):
    caplog.set_level("INFO", "a2fleet")
    url = mosquitto().url
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options, worker_dashboard_address="127.0.0.1:0") as cluster:
        address = cluster.scheduler_address
        with started(scenario(FLEET, url, {"qos": 1}, duration=3), cluster=address) as session:
            report = finished(session)
        assert report["digest"] == run(FLEET, duration=3)["digest"] and balanced(report)["missing"] == 0
        logged_by = {record.process for record in caplog.records}
        assert {worker.pid for worker in cluster.workers.values()} <= logged_by
        assert "queue_get" not in str(cluster.get_logs(workers=False))

        assert "has 2 threads" in error_of(scenario(FLEET, url, workers=3), "refused", cluster=address)

        with started(scenario(FLEET, url, duration=100), cluster=address) as session:
            os.kill(next(iter(cluster.workers.values())).pid, signal.SIGKILL)
            report = finished(session, "failed")
        assert "Dask worker" in report["error"] and report["groups"]["load"]["messages"]["published"] > 0


def test_an_absent_scheduler_is_named():
    address = f"tcp://127.0.0.1:{free_port()}"
    assert error_of(scenario(FLEET), cluster=address) == f"cannot reach a Dask scheduler at {address}"
