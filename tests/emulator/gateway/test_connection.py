"""Connections on real sockets: to a scripted broker, with a clock that the test moves, and to real ones."""

import dataclasses
import socket
import subprocess
import types

import pytest

from aggregator.broker import parse_broker
from emulator.gateway import network as network_module
from emulator.gateway.connection import Connection, Settings
from emulator.gateway.devices import Device
from emulator.gateway.network import Network
from emulator.gateway.packets import Identity
from emulator.gateway.publishes import Publishes
from emulator.session.brokers import free_port
from tests.emulator.gateway.parts import Witness, numbered, split_packets
from tests.running import subscribed, until

DEVICE = Device(Identity("a"), 0.0, "a", range(1))


class Bench:
    """One connection to a listening socket. Time passes only in `after`."""

    def __init__(self, server, host):
        self.server = server
        self.now = 0.0
        self.witness = Witness()
        self._url = f"mqtt://{host}:{server.getsockname()[1]}"

    def open(self):
        self.network = Network(dataclasses.replace(parse_broker(self._url), version="5"))
        self.connection = Connection(self.network, self.witness, self.witness, DEVICE, Settings())
        self.connection.open_at(self.now)

    def after(self, seconds):
        self.now += seconds
        for _ in range(4):
            self.network.poll(0.002)

    def accept(self):
        """The broker's end of a new connection, with its CONNECT read; None if nobody has dialled."""
        try:
            end, _ = self.server.accept()
        except BlockingIOError:
            return None
        end.setblocking(False)
        assert until(lambda: self.heard(end), 10)[0][0] == 0x10
        return end

    def heard(self, end):
        self.after(0)
        try:
            return split_packets(end.recv(65_536))[0]
        except BlockingIOError:
            return []

    def say(self, end, data):
        end.sendall(data)
        self.after(0)


@pytest.fixture
def bench(monkeypatch, request):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        bench = Bench(server, getattr(request, "param", "127.0.0.1"))
        clock = types.SimpleNamespace(monotonic=lambda: bench.now, sleep=lambda _: None)
        monkeypatch.setattr(network_module, "time", clock)
        bench.open()
        bench.after(0)
        yield bench
        bench.connection.close()
        bench.network.close()


def test_the_brokers_keep_alive_is_kept_and_an_unanswered_ping_ends_the_connection(bench):
    with bench.accept() as end:
        bench.say(end, b"\x20\6\0\0\3\x13\0\5")
        for answered in (True, False):
            bench.after(4.9)
            assert not bench.heard(end)
            bench.after(0.2)
            assert bench.heard(end) == [(0xC0, b"")]
            if answered:
                bench.say(end, b"\xd0\0")
        assert bench.witness.events == ["up"]
        bench.after(5.1)
    cause, was_up = bench.witness.events[1]
    assert isinstance(cause, TimeoutError) and was_up


def test_the_back_off_grows_until_a_connection_has_lasted(bench):
    for longest_s, lasted_s in [
        (0.1, 0),
        (0.2, 0),
        (0.4, 9),
        (0.8, 0),
        (1.6, 0),
        (3.2, 0),
        (5, 0),
        (0.1, 11),
    ]:
        with bench.accept() as end:
            bench.say(end, b"\x20\3\0\0\0")
            bench.after(lasted_s)
            bench.say(end, b"\xe0\1\x8e")
        cause, was_up = bench.witness.events[-1]
        assert (cause.reason, was_up) == (0x8E, True)
        bench.after(0.49 * longest_s)
        assert bench.accept() is None
        bench.after(0.52 * longest_s)


def test_a_missing_connack_is_a_failure_and_unanswered_publishes_go_again(bench):
    bench.connection.send(numbered(0, 3, 1, "5"))
    with bench.accept():
        bench.after(10.1)
    cause, was_up = bench.witness.events[0]
    assert isinstance(cause, TimeoutError) and not was_up
    for expected in ([(0x32, b"0"), (0x32, b"1"), (0x32, b"2")], [(0x3A, b"1"), (0x3A, b"2")]):
        bench.after(1)
        with bench.accept() as end:
            bench.say(end, b"\x20\3\0\0\0")
            heard = bench.heard(end)
            assert [(first_byte, body[6:]) for first_byte, body in heard] == expected
            bench.say(end, b"\x40\3" + heard[0][1][3:5] + b"\x97")
        bench.after(0)
    assert bench.witness.numbers_sent == [0, 1, 2] and bench.witness.reasons == [(0, 0x97), (1, 0x97)]


@pytest.mark.parametrize("bench", ["localhost"], indirect=True)
def test_a_name_is_looked_up_and_a_slow_reader_gets_every_byte(bench):
    with until(lambda: bench.after(0.01) or bench.accept(), 10) as end:
        bench.say(end, b"\x20\3\0\0\0")
        sent = [Publishes.single("t", b"%d" % number + b" " * 500_000, "5", 0) for number in range(30)]
        for publishes in sent:
            bench.connection.send(publishes)
        assert bench.network.writing == 1 and len(bench.witness.numbers_sent) < 30
        expected = b"".join(publishes.data for publishes in sent)
        received = bytearray()
        end.settimeout(10)
        while len(received) < len(expected):
            bench.network.poll(0)
            received += end.recv(100_000)
    assert received == expected and bench.network.writing == 0


@pytest.mark.parametrize("qos", [0, 1, 2])
@pytest.mark.parametrize("scheme", ["mqtt", "mqtts", "ws", "wss"])
def test_mosquittos_own_client_gets_all_over_every_transport(mosquitto, program, tmp_path, scheme, qos):
    port = free_port()
    lines = [f"listener {port} 127.0.0.1", "socket_domain ipv4"]
    target = dataclasses.replace(
        parse_broker(f"{scheme}://127.0.0.1:{port}"), version=("3.1.1", "5")[qos % 2]
    )
    if scheme in ("ws", "wss"):
        lines.append("protocol websockets")
    if scheme in ("mqtts", "wss"):
        request = (
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out pem -subj /CN=a"
        )
        command = [program("openssl"), *request.split(), "-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        lines += [f"certfile {tmp_path}/pem", f"keyfile {tmp_path}/key"]
        target = dataclasses.replace(target, ca_file=tmp_path / "pem")
    broker = mosquitto(*lines)
    until(lambda: " running" in broker.log.read_text(), 20)
    witness = Witness()
    network = Network(target)
    connection = Connection(network, witness, witness, DEVICE, Settings())
    large = b"600" + b" " * 200_000
    with subscribed(program("mosquitto_sub"), broker, "t", tmp_path) as seen:
        connection.open_at(0)
        connection.send(numbered(0, 600, qos, target.version))
        connection.send(Publishes.single("t", large, target.version, qos))
        while len(witness.reasons if qos else witness.numbers_sent) < 601 or network.writing:
            network.poll(0.1)
            assert witness.events in ([], ["up"])
        until(lambda: len(seen()) >= 601, 20)
        connection.close()
    network.close()
    assert [payload for _, payload in seen()] == [*(b"%d" % number for number in range(600)), large]
    assert witness.reasons == [(number, 0) for number in range(601) if qos]
