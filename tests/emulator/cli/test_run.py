"""The command as a user meets it."""

import json
import os
import resource
import signal
import socket
import subprocess
import sys
import time

import pandas
import psutil
import pytest

from emulator.session.brokers import free_port
from tests.running import A2FLEET, alive, balanced, command, until


def test_the_demo_runs_in_an_empty_folder_and_writes_its_files(tmp_path):
    done = command("run", "--duration", "3s", "--report", "r.json", "--record", "r.jsonl", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "synthetic" in done.stdout and "majority baseline" in done.stdout
    report, table = (
        json.loads((tmp_path / "r.json").read_text()),
        pandas.read_json(tmp_path / "r.jsonl", lines=True),
    )
    assert {group["kind"] for group in report["groups"].values()} == {"ecg", "inertial", "radar"}
    assert table.groupby("group").size().to_dict() == {
        name: balanced(report, name)["received"] for name in report["groups"]
    }
    assert sorted(path.name for path in tmp_path.iterdir()) == ["r.json", "r.jsonl"]


def test_help_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "a2fleet", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert imported & {"typer", "numpy", "pydantic", "textual", "numba"} == {"typer"}


def test_ctrl_c_while_the_commands_load_shows_no_traceback():
    code = (
        "import runpy, signal, sys;"
        "sys.addaudithook(lambda e, a: e == 'import' and a[0] == 'typer' and signal.raise_signal(signal.SIGINT));"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "runpy.run_module('a2fleet')"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["missing.toml"], 2, "missing.toml: no such file"),
        (["dmeo"], 2, "did you mean demo?"),
        (["--set", "fleet.ward.cuont=1"], 2, "did you mean count?"),
        (["--set", "fleet.ward.source=nowhere/100"], 2, "nowhere"),
        (["--set", "fleet.ward.design=radar"], 2, "is for radar"),
        (["--set", "expect.groups.ward.latency.p99=<5"], 2, "did you mean latency_ms?"),
        (["--report", "nowhere/r.json"], 2, "does not exist"),
        (["--report", "r.txt"], 2, "must end in .json or .html"),
        (["--record", "old.json"], 2, "must end in .jsonl"),
        (["--set", "expect.wall_s=100"], 2, 'such as "< 250"'),
        (["--broker", "mosquito"], 2, "did you mean mosquitto?"),
        (["--broker", "FREE"], 1, "cannot reach the broker"),
    ],
)
def test_a_mistake_gets_one_line_and_its_status(tmp_path, arguments, status, message):
    (tmp_path / "old.json").write_text("kept")
    arguments = [f"mqtt://127.0.0.1:{free_port()}" if word == "FREE" else word for word in arguments]
    done = command(
        "run", "--broker", "none", "--metrics-port", 0, "--report", "old.json", *arguments, cwd=tmp_path
    )
    lines = [line for line in done.stderr.splitlines() if not line.startswith("Compiling")]
    assert done.returncode == status and len(lines) == 1 and message in lines[0]
    assert (tmp_path / "old.json").read_text() == "kept"


def test_a_missed_expectation_gives_status_3():
    expect = ["--set", "expect.groups.ward.messages.missing=== 0", "--set", "expect.groups.ward.power_uw=< 1"]
    done = command("run", "--broker", "none", "--speed", "max", *expect)
    assert done.returncode == 3 and "30 s emulated" in done.stdout
    assert "pass  groups.ward.messages.missing" in done.stdout and "FAIL  groups.ward.power_uw" in done.stdout


def test_a_metrics_port_that_is_taken_is_an_error():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = command("run", "--metrics-port", taken.getsockname()[1])
    assert done.returncode == 2 and "already in use" in done.stderr


def test_too_low_a_file_limit_says_what_to_raise():
    changes = ["--set", "mqtt.connections=per-node", "--set", "fleet.ward.count=500"]
    done = command("run", *changes, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256)))
    assert done.returncode == 2 and "ulimit -Hn" in done.stderr


@pytest.fixture
def launch(tmp_path):
    processes = []

    def launch(moment, **environment):
        """Start the demo on two workers and wait for this to be said. Gives it and its descendants."""
        arguments = ["run", "--duration", "forever", "--workers", "2", "--report", tmp_path / "r.json"]
        with (tmp_path / "log").open("w") as log:
            processes.append(
                psutil.Popen([*A2FLEET, *arguments], stdout=log, stderr=log, env=os.environ | environment)
            )
        until(lambda: moment in (tmp_path / "log").read_text() and processes[-1].children())
        time.sleep(1.5 if moment else 0)
        return processes[-1], processes[-1].children(recursive=True)

    yield launch
    for process in alive(processes):
        process.kill()


@pytest.mark.parametrize(
    "moment", ["", "Compiling kernels", "metrics at"], ids=["starting", "compiling", "running"]
)
def test_ctrl_c_writes_the_report_and_leaves_no_process(launch, tmp_path, moment):
    cold = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} if "Compiling" in moment else {}
    process, children = launch(moment, **cold)
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 130 and not alive(children)
    report = json.loads((tmp_path / "r.json").read_text())
    assert report["outcome"] == "interrupted" and "Traceback" not in (tmp_path / "log").read_text()
    if moment == "metrics at":
        assert balanced(report)["published"] > 0


def test_a_killed_worker_gives_status_1_and_a_partial_report(launch, tmp_path):
    process, children = launch("metrics at")
    max(children, key=lambda child: (child.create_time(), child.pid)).kill()
    assert process.wait(30) == 1 and not alive(children)
    report = json.loads((tmp_path / "r.json").read_text())
    assert "worker 1" in report["error"] and "killed" in report["error"]
    assert report["groups"]["ward"]["messages"]["received"] > 0


def test_even_a_killed_run_leaves_no_process(launch):
    process, children = launch("metrics at")
    process.kill()
    process.wait()
    assert len(children) == 3 and until(lambda: not alive(children), 20)


def test_evaluate_prints_the_promised_keys(data):
    result = json.loads(command("evaluate", "ecg", "--data", data / "mitdb" / "100", "--json").stdout)
    assert {"quality", "features", "extractors", "bits_per_decision", "sensing_power_uw"} <= result.keys()
    assert result["quality"]["detection"]["sensitivity"] > 0.999 and result["quality"]["scored"] > 2260
    unlabelled = command("evaluate", "ecg", "--data", data / "formats" / "wfdb" / "a103l")
    assert unlabelled.returncode == 2 and "label" in unlabelled.stderr
