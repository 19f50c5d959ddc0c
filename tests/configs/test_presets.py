"""Each preset against an imitation of its platform, and each imitation against devices that are wrong."""

import base64
import datetime
import json
import re
import ssl
import stat
import time
import tomllib
from urllib.parse import quote_plus, urlsplit

import paho.mqtt.client as paho
import pytest

from emulator.cli.init import init
from emulator.scenario.load import load_scenario
from nodes.core.errors import InputError
from nodes.core.files import built_in
from tests import platforms
from tests.running import command, finished, started, until
from tests.scripted_broker import Authority

PLATFORMS = ["aws-iot", "azure-iot", "fhir", "home-assistant", "thingsboard"]
IDS = ["patch-1", "patch-2", "patch-3"]
KEYS = {name: base64.b64encode(bytes([250 + n] * 32)).decode() for n, name in enumerate(IDS)}
TOKENS = {f"t0ken{n}": name for n, name in enumerate(IDS)}
PATIENTS = ["001", "002", "003"]


@pytest.fixture(scope="module")
def authority(program, tmp_path_factory):
    return Authority(program("openssl"), tmp_path_factory.mktemp("authority"))


@pytest.fixture(scope="module")
def tls(authority):
    return authority.server()


@pytest.fixture(scope="module")
def certificates(authority):
    return {name: authority.certify(name) for name in IDS}


@pytest.fixture
def run_preset(tmp_path, authority):
    """Write a preset, fill in its host and its table's placeholders as a user would, and run it."""

    def run(platform, imitation, cells=(), **changes):
        file = tmp_path / "ward.toml"
        init(file, platform=platform)
        file.write_text(re.sub(r"[\w-]+\.example\.com:\d+", f"127.0.0.1:{imitation.port}", file.read_text()))
        if cells:
            table = tmp_path / "ward-devices.csv"
            left = iter(cells)
            table.write_text(re.sub(r"REPLACE[^,\n]*", lambda _: next(left), table.read_text()))
        if imitation.tls:
            changes["mqtt.ca_file"] = authority.ca_file
        scenario = load_scenario(file, {"duration": "30s", "speed": 30} | changes)
        with imitation, started(scenario, wait=False) as session:
            report = finished(session)
            until(lambda: all(client.ended for client in imitation.clients), 10)
        assert imitation.complaints == []
        messages = report["groups"]["ward"]["messages"]
        assert messages["acknowledged"] == messages["published"] > 0
        assert len(imitation.readings) == 3
        assert all(30 < rate < 200 for rates in imitation.readings.values() for rate in rates)
        assert not [secret for secret in (*TOKENS, *KEYS.values(), "sig=%") if secret in json.dumps(report)]
        return report

    return run


def test_thingsboard(run_preset, tls):
    server = platforms.ThingsBoard(TOKENS, tls=tls)
    run_preset("thingsboard", server, list(TOKENS))
    assert {name: each["serial"] for name, each in server.attributes.items()} == {name: name for name in IDS}


def test_aws_iot(run_preset, tls, certificates):
    core = platforms.AwsIot(tls=tls)
    run_preset("aws-iot", core, [path for pair in certificates.values() for path in pair])
    assert sorted(core.shadows) == sorted(core.readings) == IDS


def test_azure_iot_through_a_renewal_of_each_token(run_preset, tls):
    hub = platforms.AzureIotHub(KEYS, tls=tls)
    changes = {"fleet.ward.signed_password.lifetime": "2s", "fleet.ward.every": "1s", "speed": 8}
    report = run_preset("azure-iot", hub, list(KEYS.values()), **changes)
    for name in IDS:
        clients = [client for client in hub.clients if client.id == name]
        assert len({client.password for client in clients}) == len(clients) > 1
        assert {client.ended for client in clients} == {"disconnect"}
        numbers = [json.loads(each.payload)["seq"] for each in hub.seen if each.client_id == name]
        assert numbers == list(range(len(numbers))) and len(numbers) >= 29
    assert len(hub.seen) == report["groups"]["ward"]["messages"]["produced"]


def test_home_assistant(run_preset):
    home = platforms.HomeAssistant()
    run_preset("home-assistant", home)
    assert len(home.entities) == 6 and set(home.entities) <= set(home.retained)
    assert list(home.availability.values()) == [["online", "offline"]] * 3


def test_fhir(run_preset, tls):
    server = platforms.FhirServer(PATIENTS, tls=tls)
    run_preset("fhir", server, PATIENTS)
    assert sorted(server.readings) == ["Patient/001", "Patient/002", "Patient/003"]


@pytest.mark.parametrize("platform", PLATFORMS)
def test_a_preset_names_no_real_host_and_says_what_it_met(platform):
    assert list(built_in("presets")) == PLATFORMS
    text = built_in("presets")[platform].read_text()
    assert urlsplit(tomllib.loads(text)["mqtt"]["broker"]).hostname.endswith(".example.com")
    assert "only an imitation" in text


@pytest.mark.parametrize("platform", ["aws-iot", "home-assistant"])
def test_a_preset_can_be_previewed_as_it_is_written(platform, tmp_path):
    assert command("init", "my ward", "--for", platform.upper(), cwd=tmp_path).returncode == 0
    done = command("preview", "my ward.toml", cwd=tmp_path)
    assert done.returncode == 0 and '"hr"' in done.stdout, done.stderr


def test_the_sample_table_is_private_and_never_replaced(tmp_path):
    table = tmp_path / "ward-devices.csv"
    init(tmp_path / "ward.toml", platform="thingsboard")
    assert stat.S_IMODE(table.stat().st_mode) == 0o600
    table.write_text("mine")
    init(tmp_path / "ward.toml", platform="thingsboard", force=True)
    assert table.read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "message"),
    [({"platform": "azure"}, "did you mean azure-iot"), ({"platform": "fhir", "source": "demo"}, "not both")],
)
def test_a_mistake_writes_nothing(options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        init(tmp_path / "ward.toml", **options)
    assert not list(tmp_path.iterdir())


def complaints_about(imitation, authority, device):
    """What an imitation says of a device that paho plays: one connection, and one message."""
    client = paho.Client(
        paho.CallbackAPIVersion.VERSION2, device.get("id", "patch-1"), reconnect_on_failure=False
    )
    client.username_pw_set(device.get("username"), device.get("password"))
    if imitation.tls:
        context = ssl.create_default_context(cafile=authority.ca_file)
        if device.get("certificate"):
            context.load_cert_chain(*device["certificate"])
        client.tls_set_context(context)
    if device.get("will"):
        client.will_set(device["will"], "offline", retain=True)
    payload = device["payload"]
    with imitation:
        client.connect("127.0.0.1", imitation.port)
        text = payload if isinstance(payload, str) else json.dumps(payload)
        sent = client.publish(device["topic"], text, device.get("qos", 1), device.get("retain", False))
        until(lambda: client.loop(0.02) or imitation.complaints or sent.is_published(), 10)
        client.disconnect()
    return imitation.complaints


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({}, None),
        ({"username": "guess"}, "unknown access token"),
        ({"topic": "a2fleet/x"}, "unknown topic"),
        ({"payload": "{"}, "bad JSON"),
        ({"payload": {"hr": 70}}, "not ts and values alone"),
        ({"payload": {"ts": 12, "values": {}}}, "ts is not Unix milliseconds"),
    ],
)
def test_thingsboard_refuses(change, complaint, authority):
    payload = {"ts": int(time.time() * 1000), "values": {"hr": 70}}
    device = {"username": "t0ken0", "topic": "v1/devices/me/telemetry", "payload": payload} | change
    assert complaints_about(platforms.ThingsBoard(TOKENS), authority, device) == [complaint] * bool(change)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({}, None),
        ({"certificate": None}, "no client certificate"),
        ({"id": "patch-2"}, "another thing's name"),
        ({"topic": "dt/ward/patch-2/vitals"}, "forbidden topic"),
        ({"topic": "a/" * 8}, "topic too long or too deep"),
        ({"topic": "$aws/things/patch-1/shadow/update"}, "no reported state"),
        ({"qos": 2}, "QoS 2"),
    ],
)
def test_aws_iot_refuses(change, complaint, authority, tls, certificates):
    device = {
        "certificate": certificates["patch-1"],
        "topic": "dt/ward/patch-1/vitals",
        "payload": {"hr": 70},
    }
    assert complaints_about(platforms.AwsIot(tls=tls), authority, device | change) == [complaint] * bool(
        change
    )


def token(key, expiry):
    uri = "127.0.0.1/devices/patch-1"
    signature = quote_plus(platforms.sas_signature(key, uri, expiry))
    return f"SharedAccessSignature sr={quote_plus(uri)}&sig={signature}&se={expiry}"


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({}, None),
        ({"username": "patch-1"}, "wrong user name"),
        ({"password": KEYS["patch-1"]}, "malformed token"),
        ({"password": token(KEYS["patch-2"], 2**33)}, "wrong signature"),
        ({"password": token(KEYS["patch-1"], 1000)}, "expired token"),
        ({"topic": "devices/patch-2/messages/events/"}, "not the hub's topic"),
        ({"topic": "devices/patch-1/messages/events/"}, "not marked as JSON"),
    ],
)
def test_azure_iot_refuses(change, complaint, authority, tls):
    device = {
        "username": "127.0.0.1/patch-1/?api-version=2021-04-12",
        "password": token(KEYS["patch-1"], int(time.time()) + 600),
        "topic": "devices/patch-1/messages/events/$.ct=application%2Fjson&$.ce=utf-8",
        "payload": {"heartRate": 70},
    }
    hub = platforms.AzureIotHub(KEYS, tls=tls)
    assert complaints_about(hub, authority, device | change) == [complaint] * bool(change)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({}, None),
        ({"topic": "homeassistant/sensor/bed 1/config"}, "not a discovery topic"),
        ({"payload": {"name": "Heart rate"}}, "no state_topic"),
        ({"retain": False}, "a config that a restart would lose"),
        ({"will": None}, "no will on the availability topic"),
        ({"topic": "bed/state"}, "a state that no entity shows"),
    ],
)
def test_home_assistant_refuses(change, complaint, authority):
    config = {"state_topic": "bed/state", "availability_topic": "bed/status", "unique_id": "bed"}
    device = {
        "topic": "homeassistant/sensor/bed/config",
        "payload": config,
        "retain": True,
        "will": "bed/status",
    }
    assert complaints_about(platforms.HomeAssistant(), authority, device | change) == [complaint] * bool(
        change
    )


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({}, None),
        ({"valueQuantity": {"value": None}}, "a null or an empty value"),
        ({"valueQuantity": {"value": "70", "unit": "bpm"}}, "no number with a unit"),
        ({"effectiveDateTime": "2026-01-01T10:00:00"}, "a time without seconds or zone"),
        ({"subject": {"reference": "Patient/1"}}, "unknown patient"),
        ({"code": {"text": "pulse"}}, "a required field is missing"),
    ],
)
def test_a_fhir_server_refuses(change, complaint, authority):
    observation = tomllib.loads(built_in("presets")["fhir"].read_text())["fleet"]["ward"]["payload"]
    observation["subject"]["reference"] = "Patient/001"
    observation["effectiveDateTime"] = datetime.datetime.now(datetime.UTC).isoformat()
    observation["valueQuantity"]["value"] = 70
    device = {"topic": "fhir", "payload": observation | change}
    assert complaints_about(platforms.FhirServer(PATIENTS), authority, device) == [complaint] * bool(change)
