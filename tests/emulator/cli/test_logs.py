"""`--log-level` and `--log-file`."""

import json
import logging
import re
import subprocess
import sys

import pytest

from emulator.cli import logs
from emulator.gateway.connection_log import ConnectionLog
from emulator.workers.processes import ProcessWorker
from tests.running import command, finished, scenario, started, traffic

SCENARIO = 'duration = "0.5s"\n[fleet.a]\nkind = "traffic"\ncount = 40\nbytes = 20\nevery = "100ms"\n'


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO)
    return tmp_path


def test_one_file_has_every_workers_records_and_no_credential(folder, mosquitto):
    url = mosquitto().url.replace("//", "//ada:s3cret@")
    options = ["--broker", url, "--workers", 2, "--metrics-port", 0]
    done = command("run", "s.toml", *options, "--log-file", "run.log", "--log-level", "DEBUG", cwd=folder)
    log = (folder / "run.log").read_text()
    assert done.returncode == 0 and "INFO" not in done.stdout + done.stderr
    workers = re.findall(r"worker (\d) is process (\d+)", log)
    assert len(workers) == 2
    for shard, pid in workers:
        assert f"[{pid}] a2fleet.workers: worker {shard} loaded 20 nodes" in log
    assert "s3cret" not in log and "ada:" not in log


def test_a_sweep_logs_its_runs_to_standard_error(folder):
    done = command("sweep", "s.toml", "--vary", "seed=1,2", "--workers", 1, "--log-level", "info", cwd=folder)
    assert done.stderr.count("ended after 0.5 emulated seconds: done") == 2 and "INFO" not in done.stdout


def test_json_output_stays_json(data):
    done = command("inspect", data / "mitdb" / "100", "--json", "--log-level", "debug")
    assert json.loads(done.stdout)


@pytest.mark.parametrize("path", ["nowhere/run.log", ".", "s.toml"])
def test_a_log_that_cannot_be_written_is_refused_before_the_run(folder, path):
    done = command("run", "s.toml", "--log-file", path, cwd=folder)
    assert done.returncode == 2 and done.stderr.startswith(f"a2fleet: cannot write the log to {path}: ")
    assert (folder / "s.toml").read_text() == SCENARIO


def test_records_wait_while_the_screen_is_taken(capsys):
    with logs.screen_taken():
        logs._console.handle(logging.makeLogRecord({"msg": "later"}))
        assert not capsys.readouterr().err
    assert capsys.readouterr().err == "later\n"


def test_a_program_that_sets_up_no_log_sees_none():
    code = "import logging, emulator.session.session; logging.getLogger('a2fleet.session').warning('x')"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stderr == b""


def test_a_workers_fault_is_one_line_with_its_traceback_at_debug_level(caplog):
    caplog.set_level("DEBUG", "a2fleet")
    worker = ProcessWorker("operator:add", None, print)
    assert "\n" not in str(worker.future.exception(60))
    worker.kill()
    assert "Traceback" in caplog.text and caplog.records[0].process == worker.pid


def test_connections_that_drop_and_return_are_summed(mosquitto, caplog):
    caplog.set_level("INFO", "a2fleet")
    broker = mosquitto()
    with started(
        scenario({"a": traffic(200, "1s")}, broker.url, {"connections": "per-node"}, duration=3)
    ) as session:
        broker.stop()
        broker.start()
        finished(session)
    lines = [line for line in caplog.messages if line.startswith("connections of worker 0")]
    assert len(lines) <= 4 and sum(map(int, re.findall(r"(\d+) lost", " ".join(lines)))) == 201


def test_a_storm_of_failures_is_one_line(caplog):
    log = ConnectionLog("worker 0")
    for number in range(15_000):
        log.failed(f"reason {number % 50}")
    log.flush()
    (line,) = caplog.messages
    assert "15000 attempts failed" in line and len(line) < 200
