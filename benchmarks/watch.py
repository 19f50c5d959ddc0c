"""A watch's CPU time for each answer, from the socket to the counts, beside aiomqtt's for receiving alone.

A stand-in for the broker sends PUBLISH packets that are made beforehand, as fast as they are read.
"""

import asyncio
import contextlib
import json
import socket
import threading
import time
from collections.abc import Iterator

import aiomqtt
import numpy as np

from aggregator import pace
from aggregator.broker import Broker
from emulator.fleet.sightings import SIGHTING
from emulator.gateway import packets
from emulator.scenario.model import Scenario
from emulator.session.brokers import LOOPBACK
from emulator.session.watching.stopwatch import Stopwatch
from emulator.session.watching.tracker import Tracker

NODES = 10_000
ANSWERS = 100_000
PEER_ANSWERS = 10_000
_CONNACK = b"\x20\x02\x00\x00"
_SUBACK = b"\x90\x03\x00\x01\x00"


def measure() -> list[tuple[str, str, str]]:
    peer_s = asyncio.run(_receive_only()) / PEER_ANSWERS
    rows = []
    for what, match in (("with", {"id": "patient.id", "seq": "n"}), ("without", {"id": "patient.id"})):
        stopwatch = Stopwatch(pace.origin())
        with contextlib.closing(asyncio.SelectorEventLoop(stopwatch)) as loop:
            each_s = loop.run_until_complete(_watch(match, stopwatch)) / ANSWERS
        result = f"{each_s * 1e6:.1f} µs, {1 / each_s:,.0f} a second"
        rows.append((f"Watch, an answer {what} a seq", result, f"aiomqtt alone: {peer_s * 1e6:.0f} µs"))
    return rows


@contextlib.contextmanager
def _answering(count: int) -> Iterator[int]:
    """Gives its port."""
    answers = ({"patient": {"id": n % NODES}, "n": n // NODES, "score": 3} for n in range(count))
    stream = b"".join(
        packets.publish("scored", json.dumps(each).encode(), "3.1.1", 0, False) for each in answers
    )

    def serve() -> None:
        with server.accept()[0] as client:
            for reply in (_CONNACK, _SUBACK + stream, b""):
                client.recv(1000)
                client.sendall(reply)

    with socket.create_server((LOOPBACK, 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield server.getsockname()[1]


async def _receive_only() -> float:
    with _answering(PEER_ANSWERS) as port:
        async with aiomqtt.Client(LOOPBACK, port) as client:
            began = time.thread_time()
            await client.subscribe("scored")
            for _ in range(PEER_ANSWERS):
                await anext(client.messages)
            return time.thread_time() - began


async def _watch(match: dict[str, str], stopwatch: Stopwatch) -> float:
    ward = {"kind": "traffic", "count": NODES, "bytes": 20, "every": "1s"}
    watch = {"name": "scored", "group": "ward", "topic": "scored", "match": match, "within": "60s"}
    scenario = Scenario.model_validate({"fleet": {"ward": ward}, "watch": [watch]})
    sightings = np.zeros(ANSWERS, SIGHTING)
    sightings["seq"], sightings["node"] = np.divmod(np.arange(ANSWERS), NODES)
    with _answering(ANSWERS) as port:
        tracker = Tracker(scenario, scenario.watch[0], "bench", Broker("mqtt", LOOPBACK, port), stopwatch)
        sightings["due"] = stopwatch.now() + np.linspace(-1, 0, ANSWERS)
        began = time.thread_time()
        tracker.pairing.expect(sightings)
        subscribed = asyncio.create_task(tracker.subscription.keep())
        while tracker.pairing.waiting:
            await asyncio.sleep(0.01)
            tracker.settle(stopwatch.now())
        cpu_s = time.thread_time() - began
        subscribed.cancel()
        await asyncio.wait([subscribed])
    assert tracker.snapshot().answered == ANSWERS
    return cpu_s
