"""One JSON message a publish, from one process, beside Locust's MqttUser. `mosquitto_sub` counts both.

Our messages are beats that ECG kernels find and BLE links carry. Locust repeats one of them, and
is credited with the best of several numbers of users.
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from benchmarks.running import A2FLEET, settings, warm_up
from emulator.mqtt.brokers import LOOPBACK, find_mosquitto, free_port

USERS = (1, 10, 50)
SETTLE_S, COUNT_S = 2, 6
FLEET = ("large", *settings(fleet__ward__count=2000, mqtt__payload="json", mqtt__topic="bench/{node}"))

_LOCUST_FILE = """
from locust import constant, task
from locust.contrib.mqtt import MqttUser

class Publisher(MqttUser):
    host, port, wait_time = {host!r}, {port}, constant(0)

    @task
    def publish(self):
        self.client.publish("bench/1000", {payload!r}, qos={qos})
"""


def measure() -> list[tuple[str, str, str]]:
    port, rows = free_port(), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        warm_up(*FLEET, "--broker", "none")
        (folder / "broker.conf").write_text(
            f"listener {port} {LOOPBACK}\nallow_anonymous true\nset_tcp_nodelay true\nmax_inflight_messages 1000\n"
        )
        with _process(find_mosquitto(), "-c", str(folder / "broker.conf")):
            time.sleep(0.5)
            watch = ["mosquitto_sub", "-h", LOOPBACK, "-p", str(port), "-t", "bench/+"]
            for qos, target in ((0, "twice"), (1, "once")):
                ours = [*A2FLEET, "run", *FLEET, "--broker", f"mqtt://{LOOPBACK}:{port}", "--no-aggregator"]
                with _process(*ours, "--speed", "max", "--duration", "forever", *settings(mqtt__qos=qos)):
                    payload = subprocess.check_output([*watch, "-C", "1", "-N"], timeout=120)
                    rate = _rate(watch, qos, folder)
                script = folder / "locustfile.py"
                script.write_text(_LOCUST_FILE.format(host=LOOPBACK, port=port, payload=payload, qos=qos))
                locust, peers = [sys.executable, "-m", "locust", "--headless", "-f", str(script)], []
                for users in USERS:
                    with _process(*locust, "--only-summary", "--users", str(users), "--spawn-rate", "100"):
                        peers.append((_rate(watch, qos, folder), users))
                peer, users = max(peers)
                rows.append(
                    (
                        f"JSON messages of {len(payload)} bytes delivered at QoS {qos}, one worker",
                        f"{rate:,.0f} a second, {rate / peer:.1f} times Locust's",
                        f"at least {target} Locust {version('locust')}: {peer:,.0f} with {users} users",
                    )
                )
    return rows


def _rate(watch: list[str], qos: int, folder: Path) -> float:
    """Messages a second at the subscriber, which writes one byte for each."""
    tally = folder / "tally"
    with tally.open("wb") as file, _process(*watch, "-q", str(qos), "-N", "-F", "x", stdout=file.fileno()):
        deadline = time.monotonic() + 60
        while not tally.stat().st_size:
            if time.monotonic() > deadline:
                raise RuntimeError("nothing arrives")
            time.sleep(0.05)
        time.sleep(SETTLE_S)
        before, began = tally.stat().st_size, time.monotonic()
        time.sleep(COUNT_S)
        return (tally.stat().st_size - before) / (time.monotonic() - began)


@contextlib.contextmanager
def _process(*command: str, stdout: int = subprocess.DEVNULL) -> Iterator[None]:
    with subprocess.Popen(command, stdout=stdout, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()
