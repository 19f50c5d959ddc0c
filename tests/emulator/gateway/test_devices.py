"""Who the devices are to the broker."""

import base64
import json
import re
import subprocess
from urllib.parse import quote_plus

import numpy as np
import pytest

from emulator.fleet.sharding import shard_nodes
from emulator.gateway.device_checks import check_devices
from emulator.gateway.devices import Place, plan_devices
from emulator.gateway.files import raise_file_limit
from emulator.scenario.load import load_scenario
from nodes.core.errors import InputError
from tests.conftest import ROOT
from tests.running import error_of, finished, started, traffic, until
from tests.scripted_broker import Authority, ScriptedBroker

SECRET = "hunter2"
UNREACHED = "mqtts://hub.example.com"
"""For checks and plans, which connect to nothing."""


@pytest.fixture
def load(tmp_path):
    def load(table=None, mqtt=(), fleet=("ward",), count=2, every="100ms", **keys):
        changes = {"mqtt": {"broker": UNREACHED, "devices_only": True, **dict(mqtt)}, "duration": 1}
        if table:
            (tmp_path / "devices.csv").write_text(table, encoding="utf-8")
            keys["devices"] = "devices.csv"
        changes["fleet"] = {name: traffic(count, every, **keys) for name in fleet}
        (tmp_path / "ward.toml").touch()
        return load_scenario(tmp_path / "ward.toml", changes)

    return load


@pytest.fixture
def authority(program, tmp_path):
    return Authority(program("openssl"), tmp_path)


def check(scenario, shards=1):
    nodes = [shard_nodes(scenario, shard, shards) for shard in range(shards)]
    check_devices(scenario, scenario.mqtt.remote_broker(scenario.base), "run", nodes)


def plan(scenario, nodes=range(2)):
    broker = scenario.mqtt.remote_broker(scenario.base)
    return plan_devices(scenario, broker, Place("r", 1, 2), {"ward": (nodes, np.zeros(len(nodes)))})[0]


def test_one_set_of_placeholders_fills_all_of_a_connection(load):
    template = "{run}.{group}.{node}.{gateway}.{shard}.{client}.{id}.{bed}.{host}"
    mqtt = dict.fromkeys(("client_id", "username", "status_topic"), template)
    greeting = {"topic": template, "payload": {"all": template, "id": "{id}", "n": "{node}"}, "retain": True}
    (device,) = plan(load('id,bed\n006,a\n007,"+/""{id}"\n', mqtt, on_connect=[greeting], qos=1), range(1, 2))
    text = 'r.ward.1.0.1.ward-1.007.+/"{id}.hub.example.com'
    assert device.identity.client_id == device.identity.username == text
    topic, payload, qos, retain = device.greetings[0]
    assert device.identity.will.topic == topic == text.replace("+/", "%2B%2F")
    assert (json.loads(payload), qos, retain) == ({"all": text, "id": "007", "n": 1}, 1, True)


def test_the_manuals_example_runs(tmp_path):
    page = (ROOT / "docs/devices.md").read_text(encoding="utf-8")
    for name, text in re.findall(r'title="(.*?)"\n(.*?)```', page, re.DOTALL):
        (tmp_path / name).write_text(text)
    with ScriptedBroker() as broker:
        changes = {"mqtt.broker": broker.url, "duration": 5, "speed": 10}
        with started(load_scenario(tmp_path / "ward.toml", changes), wait=False) as session:
            finished(session)
    logins = {(client.id, client.username, client.password) for client in broker.clients}
    assert logins == {
        ("patch-007", "patch-007", "first-password"),
        ("patch-008", "patch-008", "second-password"),
    }
    topics = {(message.client_id, message.topic) for message in broker.seen}
    assert topics == {("patch-007", "hospital/A1/vitals"), ("patch-008", "hospital/A2/vitals")}


def test_an_empty_cell_takes_the_setting_of_mqtt(load):
    mqtt = {"client_id": "n{id}", "username": "all", "password": "same"}
    devices = plan(load("client_id,username,password\nown,me,\n,,mine\n", mqtt))
    identities = [device.identity for device in devices]
    logins = [(each.client_id, each.username, each.password) for each in identities]
    assert logins == [("own", "me", "same"), ("n1", "all", "mine")]


def test_a_shared_connection_greets_for_each_of_its_nodes(load):
    greeting = {"topic": "connect", "payload_text": "{bed}"}
    (device,) = plan(load("bed\nA\nB\n", on_connect=[greeting]))
    assert [each.payload for each in device.greetings] == [b"A", b"B"]


def test_a_token_is_what_openssl_computes(load, program):
    key = bytes(range(200, 232))
    table = f"id,signing_key\nbed 1+,{base64.b64encode(key).decode()}\n"
    signed = {"resource": "{host}/devices/{id}", "lifetime": "1h"}
    (device,) = plan(load(table, {"username": "u"}, count=1, signed_password=signed), range(1))
    uri = "hub.example.com%2Fdevices%2Fbed%201%2B"
    mac = [program("openssl"), "dgst", "-sha256", "-mac", "HMAC", "-macopt", f"hexkey:{key.hex()}", "-binary"]
    digest = subprocess.check_output(mac, input=f"{uri}\n1700003600".encode())
    token = f"SharedAccessSignature sr={uri}&sig={quote_plus(base64.b64encode(digest))}&se=1700003600"
    assert device.signer.sign(1_700_000_000) == (token, 2880)
    assert "sig=" not in repr(device.login()) and repr(key) not in repr(device)


@pytest.mark.parametrize(
    ("connections", "client_id", "fleet", "message"),
    [
        ("per-node", "n{node}", ["a", "b"], "node 0 of fleet.a and node 0 of fleet.b"),
        ("per-node", "{gateway}", ["a"], "node 0 of fleet.a and node 1 of fleet.a"),
        ("per-gateway", "{group}", ["a"], "gateway 0 of fleet.a and gateway 1 of fleet.a"),
        ("shared", "{run}", ["a"], "fleet.a on worker 0 and fleet.a on worker 1"),
        ("shared", "{shard}", ["a", "b"], "fleet.a on worker 0 and fleet.b on worker 0"),
    ],
)
def test_client_ids_that_repeat_anywhere_are_refused(load, connections, client_id, fleet, message):
    keys = {"fleet": fleet, "count": 4, "link": {"per_gateway": 2}}
    with pytest.raises(InputError, match=f"one id: {message}; add"):
        check(load(mqtt={"connections": connections, "client_id": client_id}, **keys), shards=2)
    check(load(mqtt={"connections": connections, "client_id": client_id + "-{client}"}, **keys), shards=2)


@pytest.mark.parametrize(
    "keys", [{"mqtt": {"status_topic": "{bed}"}}, {"on_connect": [{"topic": "{bed}", "payload_text": ""}]}]
)
def test_an_empty_topic_is_named_with_its_row(load, keys):
    with pytest.raises(InputError, match=r"row 3 .* the topic \{bed\} is empty"):
        check(load("id,bed\n1,a\n2,\n", **keys))


def test_a_column_that_a_groups_topic_lacks_is_named_before_any_connects(load):
    with ScriptedBroker() as broker:
        error = error_of(load(f"room\n{SECRET}\nb\n", {"broker": broker.url}, topic="a/{bed}"), "refused")
    assert "devices.csv, row 1, has no column bed" in error and SECRET not in error
    assert broker.clients == []


def test_two_groups_with_one_table_are_refused_before_any_connects(load):
    with ScriptedBroker() as broker:
        error = error_of(load("client_id\na\nb\n", {"broker": broker.url}, ["x", "y"]), "refused")
    assert "row 2 (fleet.y) repeats the client id of devices.csv, row 2 (fleet.x)" in error
    assert broker.clients == []


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (f"cert_file,key_file\na.pem,a.key\na.pem,{SECRET}\n", "key_file names no file"),
        ("cert_file,key_file\na.pem,a.key\na.pem,ca.key\n", "key_file is not the key of its cert_file"),
        ("cert_file,key_file\na.pem,a.key\nward.toml,a.key\n", "need a PEM certificate"),
        ("cert_file,key_file\na.pem,a.key\n,a.key\n", "without its cert_file"),
        (f"username,password\na,b\n,{SECRET}\n", "has a password but no user name"),
        (f"username,signing_key\na,AAAA\nb,{SECRET}\n", "signing_key is not in base64"),
        ("username,signing_key\na,AAAA\nb,\n", "has no signing_key"),
    ],
)
def test_unfit_credentials_are_named_with_their_row(load, authority, table, message):
    authority.certify("a")
    keys = {"signed_password": {"resource": "r"}} if "signing_key" in table else {}
    with pytest.raises(InputError, match=f"^devices.csv, row 3 .*{message}") as raised:
        check(load(table, **keys))
    assert SECRET not in str(raised.value)


@pytest.mark.parametrize("proof", ["password", "certificate"])
def test_a_thousand_devices_each_with_its_own_topic(proof, load, authority, mosquitto, program, tmp_path):
    names = [f"{number:04}" for number in range(1000)]
    raise_file_limit(2 * len(names))
    (tmp_path / "acl").write_text("pattern write beds/%u/vitals\nuser observer\ntopic read #\n")
    settings = ["allow_anonymous false", f"acl_file {tmp_path}/acl"]
    mqtt = {"version": "5", "qos": 1, "client_id": "patch-{id}", "connect_timeout": 60}
    if proof == "password":
        passwords = tmp_path / "passwords"
        passwords.touch(0o600)
        passwords.write_text("".join(f"{name}:{SECRET}{name}\n" for name in [*names, "observer"]))
        subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True)
        broker = mosquitto(*settings, f"password_file {passwords}")
        table = "id,username,password\n" + "".join(f"{name},{name},{SECRET}{name}\n" for name in names)
        login = ["-u", "observer", "-P", f"{SECRET}observer"]
        mqtt["broker"] = broker.url
    else:
        authority.certify_many(names)
        observer = authority.certify("observer")
        server = authority.certify("server")
        files = [f"cafile {authority.ca_file}", f"certfile {server[0]}", f"keyfile {server[1]}"]
        broker = mosquitto(*settings, *files, "require_certificate true", "use_identity_as_username true")
        table = "id,cert_file,key_file\n" + "".join(f"{name},{name}.pem,{name}.key\n" for name in names)
        login = ["--cafile", authority.ca_file, "--cert", observer[0], "--key", observer[1]]
        mqtt |= {"broker": f"mqtts://127.0.0.1:{broker.port}", "ca_file": authority.ca_file}
    scenario = load(table, mqtt, count=len(names), every="500ms", topic="beds/{id}/vitals")

    heard = tmp_path / "heard"
    address = ["-h", "127.0.0.1", "-p", str(broker.port), "-i", "observer"]
    listen = [program("mosquitto_sub"), *address, *login, "-t", "#", "-F", "%t"]
    with heard.open("w") as file, subprocess.Popen(listen, stdout=file) as subscriber:
        try:
            until(lambda: "as observer" in broker.log.read_text(), 20)
            with started(scenario, wait=False) as session:
                report = finished(session)
            messages = report["groups"]["ward"]["messages"]
            until(lambda: heard.read_text().count("\n") >= messages["published"], 20)
        finally:
            subscriber.kill()

    # A message that is still on its node's link at the end never reaches a gateway.
    assert messages["produced"] == messages["published"] + messages["in_flight"] == 2000
    topics = heard.read_text().split()
    assert len(topics) == messages["published"] == messages["acknowledged"]
    assert set(topics) == {f"beds/{name}/vitals" for name in names}
    log = broker.log.read_text()
    clients = re.findall(r"New client connected from \S+ as (\S+) .*u'(\w+)'", log)
    assert sorted(clients) == [("observer", "observer"), *((f"patch-{name}", name) for name in names)]
    assert log.count("New connection from") <= len(clients) + 1  # The fixture knocks once.
    assert SECRET not in json.dumps(report)
