"""`a2fleet preview`."""

import base64
import json
import socket

import cbor2
import pytest

from emulator.cli.preview import preview
from nodes.core.errors import InputError
from tests.running import command

SCENARIO = """
[mqtt]
broker = "mqtts://me:url-secret@localhost"
password_file = "not-there"
connections = "per-node"
status_topic = "status/{id}"
qos = 1

[fleet.ward]
kind = "traffic"
count = 2
bytes = 4
every = "1s"
devices = "devices.csv"
topic = "beds/{bed}"
payload = { device = "{id}", n = "{seq}" }
retain = true
on_connect = [{ topic = "hello/{id}", payload = { value = "{{ value_json.n }}" }, qos = 0 }]
"""


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", None)
    table = (
        "id,bed,client_id,username,password\nA,1/a,ca,token-secret,row-secret\nB\x1b,2,cb,u-secret,p-secret\n"
    )
    (tmp_path / "devices.csv").write_text(table)
    (tmp_path / "s.toml").write_text(SCENARIO)
    return str(tmp_path / "s.toml")


def lines(capsys):
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def test_a_node_says_its_greetings_and_then_its_data(file, capsys):
    preview(file, count=2, node=0, as_json=True)
    keys = ("when", "client_id", "topic", "qos", "retain", "payload")
    assert [tuple(line[key] for key in keys) for line in lines(capsys)] == [
        ("connect", "ca", "hello/A", 0, False, '{"value":"{{ value_json.n }}"}'),
        ("connect", "ca", "status/A", 1, True, "online"),
        ("will", "ca", "status/A", 1, True, "offline"),
        ("data", "ca", "beds/1%2Fa", 1, True, '{"device":"A","n":0}'),
        ("data", "ca", "beds/1%2Fa", 1, True, '{"device":"A","n":1}'),
    ]


def test_the_command_prints_no_secret_and_nothing_that_steers_a_terminal(file):
    done = command("preview", file, "-n", 4, "--set", "fleet.ward.encoding=cbor")
    assert done.returncode == 0, done.stderr
    assert 'CBOR {"device": "A", "n": 1}' in done.stdout and "0000  a2 66 64 65" in done.stdout
    assert "secret" not in done.stdout + done.stderr and "\x1b" not in done.stdout


def test_binary_payloads_come_whole_in_json_lines(file, capsys):
    preview(file, count=1, node=0, as_json=True, changes=["fleet.ward.encoding=cbor"])
    assert cbor2.loads(base64.b64decode(lines(capsys)[-1]["payload_base64"])) == {"device": "A", "n": 0}


def test_a_group_that_holds_everything_back_says_why(file, capsys):
    preview(file, changes=["duration=5s", "fleet.ward.if_unknown=hold", "fleet.ward.payload.label={truth}"])
    notes = capsys.readouterr().err
    assert "held back; the last lacked {truth}" in notes and "0 data messages in the first 5 s" in notes


def test_a_group_or_node_that_is_not_there_is_named(file):
    with pytest.raises(InputError, match="did you mean ward"):
        preview(file, group="wart")
    with pytest.raises(InputError, match="numbered 0 to 1"):
        preview(file, node=2)
