"""No password, token or key is shown, whichever way it is given and however the run ends."""

import base64
import os
from urllib.parse import quote

import pytest

from emulator.scenario.load import load_scenario
from emulator.session.monitor import Outputs
from emulator.session.session import Session
from nodes.core.errors import InputError
from tests.running import command
from tests.scripted_broker import Authority, ScriptedBroker

MARK = "hush"
"""Every secret holds it."""
SIGNING_KEY = base64.b64encode(b"a key to sign with").decode()
GROUP = '[fleet.{name}]\nkind = "traffic"\ncount = 2\nbytes = 9\nevery = "100ms"\n'


def everything_shown(folder, *arguments, **environment):
    """The status of a run of s.toml, and all that it printed, logged and reported."""
    out = folder / "out"
    out.mkdir()
    files = ["--report", out / "r.json", "--report", out / "r.html", "--log-file", out / "log"]
    options = ["--duration", "0.5s", "--metrics-port", 0, "--log-level", "debug", *files]
    done = command("run", "s.toml", *options, *arguments, cwd=folder, env=os.environ | environment)
    return done.returncode, done.stdout + done.stderr + "".join(file.read_text() for file in out.iterdir())


@pytest.mark.parametrize("admitted", [True, False])
def test_a_run_shows_none_of_those_that_it_sends(program, tmp_path, admitted):
    class Door(ScriptedBroker):
        def on_connect(self, client):
            return 0 if admitted and client.username != "user-1" else 0x86

    authority = Authority(program("openssl"), tmp_path)
    cert_file, key_file = authority.certify("device", password="hush-key")
    (tmp_path / "key-password").write_text("hush-key\n")
    (tmp_path / "password").write_text("hush-file\n")
    (tmp_path / "table.csv").write_text("username,password\nuser-0,hush-row\nuser-1,hush-wrong\n")
    (tmp_path / "tokens.csv").write_text("username\nhush-token-0\nhush-token-1\n")
    (tmp_path / "keys.csv").write_text(f"username,signing_key\ns0,{SIGNING_KEY}\ns1,{SIGNING_KEY}\n")
    with Door(tls=authority.server(), websocket=True) as broker:
        url = broker.url.replace("//", "//hush-user:hush-url@") + "/mqtt?token=hush-query"
        (tmp_path / "s.toml").write_text(
            f'[mqtt]\nbroker = "{url}"\ndevices_only = true\nconnections = "per-node"\nqos = 1\n'
            f'ca_file = "{authority.ca_file}"\ncert_file = "{cert_file}"\nkey_file = "{key_file}"\n'
            'key_password_file = "key-password"\npassword_file = "password"\n'
            'headers = { Authorization = "Bearer hush-header" }\n'
            + GROUP.format(name="plain")
            + GROUP.format(name="table")
            + 'devices = "table.csv"\n'
            + GROUP.format(name="tokens")
            + 'devices = "tokens.csv"\n'
            + GROUP.format(name="signed")
            + 'devices = "keys.csv"\nsigned_password = { resource = "hub/{id}" }\n'
        )
        status, shown = everything_shown(tmp_path, A2FLEET_MQTT_PASSWORD="hush-environment")
    assert status == (0 if admitted else 1), shown
    sent = {client.password for client in broker.clients if client.password}
    assert {"hush-file", "hush-row"} < sent and "hush-query" in broker.clients[0].request.target
    signatures = [password.split("sig=")[1][:20] for password in sent if "sig=" in password]
    key_line = (tmp_path / "device.key").read_text().splitlines()[1]
    assert signatures
    for secret in (MARK, SIGNING_KEY, quote(SIGNING_KEY), key_line, *signatures):
        assert secret not in shown


def test_nor_those_of_the_aggregator_and_a_watch(tmp_path):
    with ScriptedBroker() as broker:
        url = broker.url.replace("//", "//hush-watcher:hush-watch@")
        watch = (
            f'[[watch]]\nname = "w"\ngroup = "a"\ntopic = "re/{{id}}"\nwithin = "0.1s"\nbroker = "{url}"\n'
        )
        (tmp_path / "s.toml").write_text(GROUP.format(name="a") + watch)
        options = ["--broker", broker.url, "--set", "mqtt.password=hush-set"]
        status, shown = everything_shown(tmp_path, *options, A2FLEET_MQTT_USERNAME="hush-environment")
    assert status == 0, shown
    assert {client.password for client in broker.clients} == {"hush-set", "hush-watch"}
    assert MARK not in shown


@pytest.mark.parametrize(
    "text",
    [
        'mqtt.broker = "mqt://u:hush@127.0.0.1"',
        'mqtt.broker = "mqtt://u:hush@127.0.0.1:x"',
        'mqtt.broker = "mqtt://u:hush/@127.0.0.1"',
        'mqtt.broker = "u:hush"',
        'mqtt = "mqtt://u:hush@127.0.0.1"',
        'broker = "mqtt://u:hush@127.0.0.1"',
        'mqtt.brokr = "mqtt://u:hush@127.0.0.1"',
        'mqtt.pasword = "hush"',
        'mqtt.password = "hush',
        "mqtt.password = hush",
        'mqtt = { password = "hush", password_file = "p" }',
        'mqtt.username = "hush{"',
        'mqtt.headers = "Authorization: Bearer hush"',
        'mqtt.headers = ["Authorization: Bearer hush"]',
        'mqtt.headers = { "Authorization: hush" = "" }',
        'mqtt.headers = { Authorization = "hush\\n" }',
        'mqtt = [{ password = "hush" }]',
        'watch = { name = "w", password = "hush" }',
        'watch = [{ name = "w", group = "a", topic = "t", password = "hush" }]',
        'watch = [{ name = "w", group = "a", topic = "{id}", broker = "mqt://u:hush@127.0.0.1" }]',
        'fleet.b = { kind = "ecg", count = 1, password = "hush" }',
        'fleet.b = { kind = "ecg", count = 1, devices = "ragged.csv" }',
    ],
)
def test_nor_does_the_error_for_a_mistake(tmp_path, text):
    (tmp_path / "ragged.csv").write_text("username,password\nu,hush,hush\n")
    (tmp_path / "s.toml").write_text(f"{text}\n{GROUP.format(name='a')}")
    with pytest.raises(InputError) as caught:
        Session(load_scenario(str(tmp_path / "s.toml"), {}), Outputs())
    assert MARK not in str(caught.value)


def test_nor_that_for_a_table_without_its_header(tmp_path):
    (tmp_path / "headless.csv").write_text("device-0,hush\ndevice-1,hush\ndevice-2,hush\n")
    with ScriptedBroker() as broker:
        own = 'devices = "headless.csv"\ntopic = "t/{bed}"\n'
        mqtt = f'[mqtt]\nbroker = "{broker.url}"\ndevices_only = true\n'
        (tmp_path / "s.toml").write_text(mqtt + GROUP.format(name="a") + own)
        status, shown = everything_shown(tmp_path)
    assert status == 2 and "has no column bed" in shown and MARK not in shown
    assert not broker.clients


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["mqtt://user:hush@127.0.0.1:1"], "goes after --broker"),
        (["demo", "--headless", "ws://127.0.0.1:1/mqtt?token=hush"], "goes after --broker"),
        (["--set", "mqtt.password:hush"], "--set mqtt.password needs the form KEY=VALUE"),
        (["--set", "mqtt.password hush"], "--set mqtt.password needs the form KEY=VALUE"),
    ],
)
def test_a_slip_on_the_command_line_is_named_without_its_secret(arguments, cure):
    done = command("run", *arguments)
    assert done.returncode == 2 and cure in done.stderr and MARK not in done.stdout + done.stderr
