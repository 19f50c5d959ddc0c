"""Getting in, being thrown out, and the settings for both."""

import errno
import itertools
import socket
import subprocess
import sys

import pytest

from emulator.fleet.commands import Stop
from emulator.gateway import opening
from emulator.gateway.devices import Device, Login
from nodes.core.errors import InputError
from tests.emulator.gateway.parts import DEVICES, answers, devices, scripted, seq_of
from tests.running import finished, scenario, started, traffic, until
from tests.scripted_broker import SILENCE, Authority, HangUp

pytestmark = pytest.mark.usefixtures("quick")


@pytest.mark.parametrize(
    ("version", "count", "reason"), [("5", 4, "server_busy"), ("3.1.1", 1, "server_unavailable")]
)
def test_a_busy_broker_is_counted_and_tried_again(version, count, reason):
    turns = itertools.count()
    with scripted(lambda _: 0 if next(turns) else 0x89) as broker:
        _, group = devices(broker, {"version": version}, count)
    connections = group["connections"]
    assert connections["failures"] == {reason: 1} and answers(group) == (5 * count, 0, 0)
    assert connections["up"] == connections["wanted"] == connections["connects"] == count


def test_slow_connacks_show_and_one_past_the_timeout_is_tried_again():
    def on_connect(client):
        if client.id == "d1":
            broker.sleep(0.3)
        if client.id == "d2" and [each.id for each in broker.clients].count("d2") == 1:
            return SILENCE
        return 0

    with scripted(on_connect) as broker:
        _, group = devices(broker, {"connect_timeout": "1s"})
    assert group["connections"]["failures"] == {"timeout": 1} and answers(group) == (20, 0, 0)
    assert group["connections"]["connect_ms"]["max"] >= 300


@pytest.mark.parametrize(
    ("reason", "words"),
    [(0x86, "refused the user name or password"), (0x89, "refused the connection: Server busy")],
)
def test_a_run_with_no_connection_at_all_stops_early(monkeypatch, reason, words):
    monkeypatch.setattr(opening, "_SECOND_CHANCE_S", 0.3)
    mqtt = {"username": "ada", "password": "guess"}
    with scripted(lambda _: reason) as broker:
        report, _ = devices(broker, mqtt, 40, "failed", duration="forever", workers=2)
    assert report["error"] == f"the broker at {broker.url} {words}"


def test_one_wrong_login_for_all_is_not_tried_by_every_device():
    with scripted(lambda _: 0x86) as broker:
        devices(broker, {"username": "ada", "connect_rate": 200}, 5000, "failed")
    assert len({client.id for client in broker.clients}) < 1000


def test_a_worker_whose_devices_are_all_shut_out_does_not_stop_the_other():
    with scripted(lambda client: 0x87 * (int(client.id[1:]) < 2)) as broker:
        _, group = devices(broker, group={"link": {"model": "per-bit", "per_gateway": 2}}, workers=2)
    connections = group["connections"]
    assert (connections["wanted"], connections["up"]) == (4, 2) and answers(group) == (10, 0, 0)
    assert list(connections["failures"]) == ["not_authorized"] and connections["backlog_messages"] == 10


def test_a_ramp_goes_on_though_its_first_device_is_shut_out():
    with scripted(lambda client: 0x86 * (client.id == "d0")) as broker:
        _, group = devices(broker, count=2, group={"ramp": "4s"}, duration=4, speed=10)
    assert group["messages"]["acknowledged"] == len(broker.data()) > 0


def test_a_device_that_is_shut_out_does_not_take_the_others_buffer():
    with scripted(lambda client: 0x87 * (client.id == "d0")) as broker:
        _, group = devices(broker, {"buffer": "10kB"}, group={"every": "10ms"}, duration=1.5)
    assert answers(group) == (450, 0, 0) and group["messages"]["dropped_at_gateway"] > 50


def test_a_broker_that_hangs_up_on_each_connection_sees_the_back_off_grow():
    def on_publish(client, message):
        raise HangUp(0x8E)

    with scripted(on_publish=on_publish) as broker:
        _, group = devices(broker, count=1, outcome="failed", duration=2, group={"every": "20ms"})
    first = broker.clients[1].connected_at
    # Waits of at least 0.1, 0.2, 0.4 and 0.8 s follow the second connection.
    assert sum(client.connected_at - first < 1.4 for client in broker.clients) <= 5
    assert list(group["connections"]["disconnects"]) == ["session_taken_over"] and not group["refusals"]


def test_mosquitto_gives_a_session_to_another_client_of_that_id(mosquitto, program):
    broker = mosquitto()
    with started(scenario({"a": traffic(2)}, broker.url, DEVICES, duration="forever")) as session:
        intruder = ["-h", "127.0.0.1", "-p", str(broker.port), "-i", "d1", "-t", "x", "-n"]
        subprocess.run([program("mosquitto_pub"), *intruder], check=False, timeout=20)
        until(lambda: session.latest.groups["a"].connections.connects >= 3, 20)
        session.send(Stop())
        group = finished(session)["groups"]["a"]
    # Mosquitto gives the reason only in its later releases.
    assert group["connections"]["disconnects"] in ({"session_taken_over": 1}, {"closed": 1})
    assert answers(group)[1:] == (0, 0)


def test_devices_show_their_own_certificates_whatever_their_keys(program, tmp_path):
    authority = Authority(program("openssl"), tmp_path)
    files = [authority.certify(f"d{node}", rsa=node == 1) for node in range(4)]
    (tmp_path / "d.csv").write_text("cert_file,key_file\n" + "".join(f"{c},{k}\n" for c, k in files))
    with scripted(tls=authority.server(require_certificate=True)) as broker:
        devices(broker, {"ca_file": authority.ca_file}, group={"devices": str(tmp_path / "d.csv")})
    shown = {client.id: client.certificate["subject"][0][0][1] for client in broker.clients}
    assert shown == {f"d{node}": f"d{node}" for node in range(4)}


@pytest.mark.parametrize("qos", [0, 1, 2])
def test_a_renewed_login_is_no_failure_and_loses_nothing(monkeypatch, qos):
    monkeypatch.setattr(Device, "login", lambda device: Login(device.identity, 0.2))
    with scripted() as broker:
        _, group = devices(broker, {"qos": qos, "status_topic": "s"}, 2, group={"every": "5ms"}, duration=1)
    connections = group["connections"]
    assert connections["connects"] >= 6 and not connections["disconnects"] and not connections["failures"]
    assert [seq_of(each) for each in broker.data() if each.topic == "t/1"] == list(range(200))
    assert not broker.wills


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_a_kept_session_goes_on_with_the_same_packet_identifiers(version):
    identifiers = []

    def on_connect(client):
        client.session_present = len(broker.clients) > 1
        return 0

    def on_publish(client, message):
        if seq_of(message) == 2:
            identifiers.append(client.packet_id)
            if not message.duplicate:
                raise HangUp
        return 0

    mqtt = {"version": version, "clean_start": False} | ({"session_expiry": "2min"} if version == "5" else {})
    with scripted(on_connect, on_publish) as broker:
        _, group = devices(broker, mqtt, 1)
    assert identifiers == [b"\0\3"] * 2 and answers(group) == (5, 0, 0)
    assert {(each.clean_start, each.session_expiry_s) for each in broker.clients} == {
        (False, 120 if version == "5" else None)
    }


def test_a_query_headers_alpn_and_a_locked_key_are_sent_and_never_shown(program, tmp_path):
    authority = Authority(program("openssl"), tmp_path)
    cert_file, key_file = authority.certify("patch", password="s3cret-key")
    (tmp_path / "unlock").write_text("s3cret-key\n")
    mqtt = {"ca_file": authority.ca_file, "cert_file": cert_file, "key_file": key_file}
    mqtt |= {"alpn": "mqtt-ca", "headers": {"X-Token": "s3cret-header"}}
    with scripted(tls=authority.server(True, ["mqtt-ca"]), websocket=True) as broker:
        broker.url += "/iot?token=s3cret-query"
        with pytest.raises(InputError, match="key_password_file"):
            scenario({"a": traffic()}, broker.url, mqtt).mqtt.remote_broker(tmp_path)
        report, group = devices(broker, mqtt | {"key_password_file": str(tmp_path / "unlock")}, 1)
    (client,) = broker.clients
    assert (client.alpn, client.request.target) == ("mqtt-ca", "/iot?token=s3cret-query")
    assert (b"x-token", b"s3cret-header") in client.request.extra_headers
    assert answers(group) == (5, 0, 0) and "s3cret" not in str(report)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has all of 127.0.0.0/8")
def test_source_addresses_are_used_in_turn():
    with scripted() as broker:
        devices(broker, {"source_addresses": ["127.0.0.2", "127.0.0.3"]})
    assert sorted(client.address for client in broker.clients) == ["127.0.0.2"] * 2 + ["127.0.0.3"] * 2


def test_running_out_of_ports_is_named(monkeypatch):
    ports = iter(range(2))
    connect = socket.socket.connect_ex

    def connect_with_two_ports(sock, address):
        if sock.type == socket.SOCK_STREAM and address[1] == broker.port and next(ports, None) is None:
            return errno.EADDRNOTAVAIL
        return connect(sock, address)

    with scripted() as broker:
        monkeypatch.setattr(socket.socket, "connect_ex", connect_with_two_ports)
        report, group = devices(broker)
    assert list(group["connections"]["failures"]) == ["no_free_port"] and group["connections"]["up"] == 2
    assert "mqtt.source_addresses" in report["troubles"][0]["words"]


@pytest.mark.parametrize(
    ("mqtt", "words"),
    [
        ({"keep_alive": "1.5s"}, "whole seconds"),
        ({"session_expiry": "1h"}, "needs version"),
        ({"source_addresses": ["eth0"]}, "an IP address"),
        ({"headers": {"A": "b\r\nC: d"}}, "one line"),
        ({"headers": {"A": "b"}}, "no WebSocket"),
        ({"alpn": "x"}, "not encrypted"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, mqtt, words):
    with pytest.raises((ValueError, InputError), match=words):
        scenario({"a": traffic()}, "mqtt://127.0.0.1", mqtt).mqtt.remote_broker(tmp_path)
