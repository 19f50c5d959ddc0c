"""The aggregator behind Mosquitto: its thread's CPU time from the socket to the counts.

The messages are beats of synthetic ECG, given to random nodes of a million. Their PUBLISH packets
are made beforehand, so that the publisher leaves the cores to the broker and the aggregator.
"""

import contextlib
import itertools
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from aggregator import pace
from aggregator.broker import Broker
from aggregator.core import Aggregator
from aggregator.subscriber import Subscriber
from aggregator.wire import binary, text
from aggregator.wire.layout import Batch, Layout
from emulator.firmware.plan import make_plans
from emulator.fleet.group import Group
from emulator.scenario.model import Scenario
from emulator.session.brokers import LOOPBACK, find_mosquitto, free_port

NODES = 1_000_000
SINGLES = 150_000
BATCHED = 3_000_000
BATCH_BYTES = 120_000
TRICKLE_S = 3
TOPIC = b"a2fleet/bench/ward/123456"
_DUE = 1800000000.123456
"""Stands in the JSON for the time of sending."""
_PATIENCE_S = 60


class Load(NamedTuple):
    """Packets, to be written so many at a time: as fast as the broker takes them, or at a rate."""

    packets: list[bytes]
    messages: int
    qos: int
    at_once: int = 1000
    rate_hz: float | None = None


class Result(NamedTuple):
    """Of one load."""

    cpu_s: float
    wall_s: float
    p99_ms: float | None


def measure() -> list[tuple[str, str, str]]:
    layout, batch = _beats(BATCHED)
    singles = batch.take(slice(SINGLES))
    payloads = {
        "JSON": list(map(text.encode, text.to_messages(layout, singles, True))),
        "packed": binary.encode(layout, singles, True, [1] * SINGLES),
    }
    rows = []
    with _mosquitto() as broker:
        for name, qos in itertools.product(payloads, (0, 1)):
            result = _receive(broker, layout, Load(_packets(payloads[name], qos), SINGLES, qos))
            rows.append(
                (
                    f"Aggregator: {name} messages at QoS {qos}, one a publish",
                    f"{SINGLES / result.cpu_s:,.0f} a second of CPU; "
                    f"Mosquitto delivered {SINGLES / result.wall_s:,.0f} a second",
                    "at least 60,000",
                )
            )

        size = BATCH_BYTES // binary.message_bytes(layout)
        counts = [size] * (BATCHED // size)
        packets = _packets(binary.encode(layout, batch, True, counts), 0)
        result = _receive(broker, layout, Load(packets, sum(counts), 0, at_once=10))
        rows.append(
            (
                f"Aggregator: batches from {NODES:,} ECG nodes",
                f"{result.cpu_s / sum(counts) * 1e9:.0f} ns a message",
                "",
            )
        )

        for rate_hz, at_once, target in ((15_000, 5, ""), (200, 1, "p99 under 10 ms")):
            count = rate_hz * TRICKLE_S
            result = _receive(
                broker, layout, Load(_packets(payloads["JSON"][:count], 1), count, 1, at_once, rate_hz)
            )
            rows.append(
                (
                    f"Aggregator: a steady {rate_hz:,} JSON messages a second at QoS 1",
                    f"{result.cpu_s / result.wall_s:.2f} cores, mqtt p99 {result.p99_ms:.1f} ms",
                    target,
                )
            )
    return rows


def _beats(count: int) -> tuple[Layout, Batch]:
    scenario = Scenario.model_validate({"fleet": {"ward": {"kind": "ecg", "count": 50}}})
    plan = make_plans(scenario, ["ward"], "bench", 1)[0]
    found = Group(plan, range(50)).advance(30_000_000).batch
    random = np.random.default_rng(0)
    batch = found.take(random.integers(len(found.records), size=count))
    batch.records["node"] = np.resize(random.permutation(NODES), count)
    batch.records["seq"] = np.arange(count) // NODES
    batch.records["t"] = _DUE - 0.05
    batch.records["due"] = _DUE
    return Layout(msgspec.structs.replace(plan.layout.description, nodes=NODES)), batch


def _packets(payloads: list[bytes], qos: int) -> list[bytes]:
    packets = []
    for index, payload in enumerate(payloads):
        identifier = (index % 65_535 + 1).to_bytes(2) if qos else b""
        body = len(TOPIC).to_bytes(2) + TOPIC + identifier + payload
        head = bytearray([0x30 | qos << 1])
        size = len(body)
        while size > 127:
            head.append(size & 127 | 128)
            size >>= 7
        packets.append(bytes([*head, size]) + body)
    return packets


def _receive(broker: Broker, layout: Layout, load: Load) -> Result:
    aggregator = Aggregator("bench")
    aggregator.describe(layout.description)
    subscriber = Subscriber(broker, None, aggregator.receive, aggregator.receive_data)
    deadline = time.monotonic() + _PATIENCE_S
    with contextlib.closing(subscriber), _publisher(broker) as outlet:
        subscriber.subscribe([TOPIC.decode()], load.qos)
        while not subscriber.settled:
            subscriber.connection.poll(0.02)
        publisher = threading.Thread(target=_publish, args=[outlet, load], daemon=True)
        publisher.start()
        began_cpu_s = time.thread_time()
        began = time.monotonic()
        while aggregator.received < load.messages:
            if time.monotonic() > deadline:
                raise RuntimeError(f"{aggregator.received} of {load.messages} messages arrived")
            subscriber.connection.poll(0.02)
            aggregator.flush()
        cpu_s = time.thread_time() - began_cpu_s
        wall_s = time.monotonic() - began
        publisher.join()
    return Result(cpu_s, wall_s, aggregator.receivers["ward"].latency["mqtt"].percentiles_ms()["p99"])


def _publish(outlet: socket.socket, load: Load) -> None:
    began = pace.now()
    for first in range(0, len(load.packets), load.at_once):
        piece = b"".join(load.packets[first : first + load.at_once])
        if load.rate_hz:
            time.sleep(max(began + first / load.rate_hz - pace.now(), 0))
            piece = piece.replace(b"%.6f" % _DUE, b"%.6f" % pace.now())
        outlet.sendall(piece)
        with contextlib.suppress(BlockingIOError):
            outlet.recv(100_000, socket.MSG_DONTWAIT)  # acknowledgements


@contextlib.contextmanager
def _publisher(broker: Broker) -> Iterator[socket.socket]:
    """A connected socket that takes PUBLISH packets."""
    client = paho.Client(CallbackAPIVersion.VERSION2)
    client.connect(broker.host, broker.port, keepalive=0)
    outlet = client.socket()
    assert isinstance(outlet, socket.socket)
    outlet.setblocking(True)
    outlet.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    with outlet:
        yield outlet


@contextlib.contextmanager
def _mosquitto() -> Iterator[Broker]:
    """With the window of a run's own Mosquitto, and room for a whole load."""
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "broker.conf")
        path.write_text(
            f"listener {port} {LOOPBACK}\nallow_anonymous true\nset_tcp_nodelay true\nlog_dest none\n"
            f"max_inflight_messages 1000\nmax_queued_messages {2 * SINGLES}\n"
        )
        with subprocess.Popen([find_mosquitto(), "-c", str(path)]) as process:
            try:
                time.sleep(0.5)
                yield Broker("mqtt", LOOPBACK, port)
            finally:
                process.kill()
