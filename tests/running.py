"""Running fleets and brokers from tests."""

import atexit
import contextlib
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import replace
from pathlib import Path

import psutil

from emulator.reports.report import build_report
from emulator.scenario.model import Scenario
from emulator.session.brokers import free_port
from emulator.session.monitor import Outputs
from emulator.session.session import Session
from tests.accounting import RECORDS
from tests.accounting import balanced as balanced
from tests.accounting import lines_of as lines_of

A2FLEET = [sys.executable, "-P", "-m", "a2fleet"]
PER_BIT = {"model": "per-bit"}
_MOST_RECORDED_NODE_S = 1500
_RECORD_FOLDER = tempfile.TemporaryDirectory()
atexit.register(_RECORD_FOLDER.cleanup)


def traffic(count=20, every="100ms", **keys):
    return {"kind": "traffic", "count": count, "bytes": 20, "every": every, "link": PER_BIT, **keys}


def scenario(fleet, broker="none", mqtt=(), **keys):
    """Without a broker it runs at full speed, and with one in real time."""
    usual = {"duration": 10, "speed": "max" if broker == "none" else 1}
    return Scenario.model_validate(usual | {"fleet": fleet, "mqtt": {"broker": broker, **dict(mqtt)}} | keys)


def run(*arguments, record=None, **keys):
    with started(scenario(*arguments, **keys), Outputs(record), wait=False) as session:
        return finished(session)


@contextlib.contextmanager
def started(settings, outputs=None, wait=True, **keywords):
    """A session, once its messages flow. A small one keeps a record, for `balanced`."""
    outputs = outputs or Outputs()
    node_s = sum(group.count for group in settings.fleet.values()) * (settings.duration_s or 10)
    endless = settings.speed == "max" and not settings.duration_s
    if (
        not outputs.record
        and keywords.get("aggregate", True)
        and not settings.mqtt.devices_only
        and not all(group.has_own_format for group in settings.fleet.values())
        and node_s <= _MOST_RECORDED_NODE_S
        and not endless
    ):
        outputs = replace(outputs, record=Path(_RECORD_FOLDER.name) / f"{time.monotonic_ns()}.jsonl")
    session = Session(settings, outputs, **keywords)
    RECORDS[session.latest.run] = outputs.record
    session.start()
    try:
        if wait:
            until(lambda: session.latest.emulated_s > 0.5 or session.latest.phase == "done")
        yield session
    finally:
        session.abandon()


def finished(monitor, outcome="done"):
    assert monitor.wait(200)
    assert monitor.latest.outcome == outcome, monitor.latest.error
    return build_report(monitor.latest)


def error_of(settings, outcome="failed", **keywords):
    with started(settings, wait=False, **keywords) as session:
        return finished(session, outcome)["error"]


def until(condition, timeout_s=200):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def command(*arguments, **keywords):
    return subprocess.run(
        [*A2FLEET, *map(str, arguments)], capture_output=True, text=True, timeout=280, **keywords
    )


def alive(processes):
    def runs(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if runs(process)]


class Mosquitto:
    """A real broker on a free loopback port."""

    def __init__(self, program, folder, *lines):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._command = [program, "-c", str(folder / "mosquitto.conf")]
        settings = [
            f"user {psutil.Process().username()}",
            f"log_dest file {folder / 'mosquitto.log'}",
            "max_queued_messages 100000",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
            *([] if any("allow_anonymous" in line for line in lines) else ["allow_anonymous true"]),
            *lines,
        ]
        (folder / "mosquitto.conf").write_text("\n".join(settings) + "\n")
        self.log = folder / "mosquitto.log"
        self.start()

    def start(self):
        self.process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)

        def listening():
            assert self.process.poll() is None, "Mosquitto did not start"
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        until(listening, 20)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.wait()


class Nats:
    """A NATS server with MQTT on a free loopback port, as a context manager. Its MQTT needs JetStream."""

    def __init__(self, program, folder, *mqtt_lines):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.log = folder / "nats.log"
        self.log.touch()
        settings = [
            "server_name: test",
            'listen: "127.0.0.1:-1"',
            f'log_file: "{self.log}"',
            f'jetstream {{ store_dir: "{folder}" }}',
            "mqtt {",
            f'listen: "127.0.0.1:{self.port}"',
            *mqtt_lines,
            "}",
        ]
        (folder / "nats.conf").write_text("\n".join(settings) + "\n")
        self._command = [program, "-c", str(folder / "nats.conf")]

    def __enter__(self):
        self.process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        until(lambda: self.process.poll() is not None or "Server is ready" in self.log.read_text(), 20)
        assert self.process.poll() is None, "NATS did not start"
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


@contextlib.contextmanager
def subscribed(program, broker, topic, folder):
    """Mosquitto's own client as a second opinion. Gives a function for its (topic, payload) pairs so far."""
    output, known = folder / f"sub-{time.monotonic_ns()}.txt", broker.log.read_text().count("New client")
    address = ["-h", "127.0.0.1", "-p", str(broker.port)]
    with output.open("w") as file:
        process = subprocess.Popen([program, *address, "-q", "1", "-t", topic, "-F", "%t %x"], stdout=file)
    try:
        until(lambda: broker.log.read_text().count("New client") > known, 20)
        time.sleep(0.1)
        pairs = lambda: (line.split(" ") for line in output.read_text().split("\n")[:-1])  # noqa: E731
        yield lambda: [(name, bytes.fromhex(payload)) for name, payload in pairs()]
    finally:
        process.kill()
        process.wait()


class Cable:
    """A way to a broker that can be unplugged."""

    def __init__(self, port):
        self._port, self._server = port, socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        self._ends, self.plugged = [], True
        threading.Thread(target=self._accept, daemon=True).start()

    def unplug(self):
        self.plugged = False
        for end in self._ends:
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    def close(self):
        self._ends.append(self._server)
        self.unplug()

    def _accept(self):
        with contextlib.suppress(OSError):
            while near := self._server.accept()[0]:
                if not self.plugged:
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", self._port))
                self._ends += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, target):
        with contextlib.suppress(OSError):
            while chunk := source.recv(65536):
                target.sendall(chunk)
            target.shutdown(socket.SHUT_WR)
