"""The subscriber behind a real broker."""

import contextlib
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import paho.mqtt.publish
import pytest

from aggregator.broker import parse_broker
from aggregator.subscriber import Subscriber
from aggregator.wire.limits import MOST_MESSAGE_BYTES
from emulator.session.brokers import free_port
from tests.running import until


@pytest.fixture(scope="module")
def certificate(program, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=broker"
    names = "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    subprocess.run(
        [program("openssl"), *request.split(), *names.split()], cwd=folder, check=True, capture_output=True
    )
    return folder / "cert.pem", folder / "key.pem"


def poll_until(subscriber, done):
    deadline = time.monotonic() + 30
    while not done():
        assert time.monotonic() < deadline, "it never happened"
        subscriber.connection.poll(0.02)


@pytest.mark.parametrize("version", ["3.1.1", "5"])
@pytest.mark.parametrize("scheme", ["mqtt", "mqtts", "ws", "wss"])
def test_a_burst_arrives_whole_and_in_order_at_each_qos(mosquitto, certificate, scheme, version):
    port = free_port()
    lines = [f"listener {port} 127.0.0.1"]
    address = replace(parse_broker(f"{scheme}://127.0.0.1:{port}"), version=version)
    if scheme in ("ws", "wss"):
        lines += ["protocol websockets", "socket_domain ipv4"]
    if scheme in ("mqtts", "wss"):
        lines += [f"certfile {certificate[0]}", f"keyfile {certificate[1]}"]
        address = replace(address, ca_file=certificate[0])
    broker = mosquitto(*lines)
    until(lambda: " running" in broker.log.read_text(), 20)
    bodies = [b"%d" % index * (index % 90) for index in range(150)]
    bodies[50] = bytes(range(256)) * 500
    heard = []
    subscriber = Subscriber(address, None, lambda *message: heard.append(message), heard.extend)
    with contextlib.closing(subscriber), ThreadPoolExecutor() as pool:
        subscriber.subscribe(["a/#"], 2)
        poll_until(subscriber, lambda: subscriber.settled)
        for qos in range(3):
            sent = [("a/1", body, qos) for body in bodies]
            sent.insert(70, ("a/_meta/ü", b"note", qos))
            # Over WebSockets, megabytes from Mosquitto 2.0.11 do not reach paho's own client either.
            oversized = qos == 1 and not address.websocket
            if oversized:
                sent.append(("a/1", bytes(3 * MOST_MESSAGE_BYTES), qos))
            sent.append(("a/1", b"end", qos))
            heard.clear()
            publishing = pool.submit(paho.mqtt.publish.multiple, sent, "127.0.0.1", broker.port)
            poll_until(subscriber, lambda: heard[-1:] == [b"end"])
            publishing.result()
            if oversized:
                assert len(heard.pop(-2)) > MOST_MESSAGE_BYTES
            assert heard == [*bodies[:70], ("a/_meta/ü", b"note"), *bodies[70:], b"end"]
