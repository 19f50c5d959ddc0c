"""One JSON message a publish, from one worker, beside `mosquitto_pub --repeat` and Locust's MqttUser.

Our messages are beats that ECG kernels find and BLE links carry, and our CPU includes both. The peers
repeat one of those messages. CPU is measured with no subscriber, and rates at a `mosquitto_sub`.
Locust is credited with the best of several numbers of users. A five-field template is measured beside `json`.
"""

import resource
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.broker import Mosquitto, background, cpu_s, mosquitto
from benchmarks.running import A2FLEET, run, settings, warm_up
from emulator.session.brokers import LOOPBACK

USERS = (1, 10, 50)
SETTLE_S = 2
COUNT_S = 5
EMULATED = "600s"
REPEATS = {0: 500_000, 1: 100_000}
TARGETS = {0: 6, 1: 4}
"""Times Locust's rate, at each QoS."""
FLEET = ("large", *settings(fleet__ward__count=2000, mqtt__payload="json", mqtt__topic="bench/{node}"))
TOPIC = "bench/1000"
TEMPLATE = (
    '{ ts = "{t_ms}", device = "patch-{id}", n = "{seq}", values = { f = "{features}", kind = "{kind}" } }'
)
TEMPLATE_TARGET = 0.8
"""Of the rate of `json`."""
TURNS = 3

_LOCUST_FILE = """
from locust import constant, task
from locust.contrib.mqtt import MqttUser

class Publisher(MqttUser):
    host, port, wait_time = {host!r}, {port}, constant(0)

    @task
    def publish(self):
        self.client.publish({topic!r}, {payload!r}, qos={qos})
"""


class Flow(NamedTuple):
    """Messages a second at the subscriber, and the cores that each party used meanwhile."""

    rate: float
    publisher: float
    broker: float
    subscriber: float

    def __str__(self) -> str:
        return (
            f"{self.rate:,.0f} a second; cores: publisher {self.publisher:.2f}, "
            f"Mosquitto {self.broker:.2f}, subscriber {self.subscriber:.2f}"
        )


def measure() -> list[tuple[str, str, str]]:
    """Rows of what was measured, the result and the target."""
    warm_up(*FLEET, "--broker", "none")
    rows = []
    for qos, target in TARGETS.items():
        with mosquitto() as broker:
            fleet = [
                *FLEET,
                *settings(mqtt__qos=qos),
                "--broker",
                broker.url,
                "--no-aggregator",
                "--speed=max",
            ]
            with background(*A2FLEET, "run", *fleet, "--duration", "forever") as publisher:
                first = ["mosquitto_sub", *broker.address, "-t", TOPIC, "-C", "1", "-N"]
                payload = subprocess.check_output(first, timeout=120)
                ours = _flow(broker, publisher, qos)
            locust, users = max((_locust(broker, payload, qos, users), users) for users in USERS)
            our_us = _our_cpu_us(fleet)
            template_row = _template_row(fleet, qos)
            peer_us = _mosquitto_pub_cpu_us(broker, payload, qos)
        rows += [
            (
                f"CPU for a JSON message of {len(payload)} bytes at QoS {qos}, nodes and link included",
                f"{our_us:.1f} µs, {our_us / peer_us:.2f} of the peer's",
                f"below `mosquitto_pub --repeat`: {peer_us:.1f} µs",
            ),
            (
                f"JSON messages delivered at QoS {qos}, one worker",
                f"{ours.rate / locust.rate:.1f} times Locust's: {ours}",
                f"{target} times Locust {version('locust')} ({users} users): {locust}",
            ),
            template_row,
        ]
    return rows


def _template_row(fleet: list[str], qos: int) -> tuple[str, str, str]:
    """Each is credited with its best of several turns."""
    own = [*fleet, *settings(fleet__ward__payload=TEMPLATE)]
    turns = [(_our_cpu_us(fleet), _our_cpu_us(own)) for _ in range(TURNS)]
    json_us, template_us = np.min(turns, axis=0)
    return (
        f"A five-field template at QoS {qos}: messages for each second of CPU, nodes and link included",
        f"{json_us / template_us:.2f} of `json`'s: {template_us:.2f} µs each, against {json_us:.2f}",
        f"at least {TEMPLATE_TARGET} of `json`'s",
    )


def _our_cpu_us(fleet: list[str]) -> float:
    result = run(*fleet, "--duration", EMULATED)
    published = result.report["groups"]["ward"]["messages"]["published"]
    return 1e6 * result.cores()[1] * result.report["wall_s"] / published


def _mosquitto_pub_cpu_us(broker: Mosquitto, payload: bytes, qos: int) -> float:
    command = ["mosquitto_pub", *broker.address, "-t", TOPIC, "-q", str(qos), "-m", payload.decode()]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([*command, "--repeat", str(REPEATS[qos])], check=True, timeout=300)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return 1e6 * (after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime) / REPEATS[qos]


def _locust(broker: Mosquitto, payload: bytes, qos: int, users: int) -> Flow:
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "locustfile.py")
        script.write_text(
            _LOCUST_FILE.format(host=LOOPBACK, port=broker.port, topic=TOPIC, payload=payload, qos=qos)
        )
        options = ["--headless", "--only-summary", "--users", str(users), "--spawn-rate", "100"]
        with background(sys.executable, "-m", "locust", "-f", str(script), *options) as publisher:
            return _flow(broker, publisher, qos)


def _flow(broker: Mosquitto, publisher: psutil.Process, qos: int) -> Flow:
    """Subscribe with a client that writes one byte for each message."""
    command = ["mosquitto_sub", *broker.address, "-t", "bench/+", "-q", str(qos), "-N", "-F", "x"]
    with tempfile.NamedTemporaryFile() as file, background(*command, stdout=file.fileno()) as subscriber:
        tally = Path(file.name)

        def totals() -> np.ndarray:
            parties = (publisher, broker.process, subscriber)
            return np.array([time.monotonic(), tally.stat().st_size, *map(cpu_s, parties)])

        deadline = time.monotonic() + 60
        while not tally.stat().st_size:
            if time.monotonic() > deadline:
                raise RuntimeError("nothing arrives")
            time.sleep(0.05)
        time.sleep(SETTLE_S)
        before = totals()
        time.sleep(COUNT_S)
        seconds, *amounts = (totals() - before).tolist()
    return Flow(*(amount / seconds for amount in amounts))
