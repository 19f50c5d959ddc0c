"""What is read from an answer, and what a watch's table may say."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.broker import Broker
from emulator.scenario.load import load_scenario
from emulator.scenario.watch import Watch
from emulator.session.watching.answers import MALFORMED, MOST_ANSWER_BYTES, STRANGER, AnswerReader
from emulator.session.watching.names import device_names
from emulator.session.watching.settings import watch_broker
from nodes.core.errors import InputError

NAMES = {"7": 7, "a": 0, "b": 1, "3/4": 2}
BAD = (MALFORMED, 0)
SCENARIO = """
[fleet.ward]
kind = "ecg"
count = 3
devices = "devices.csv"
payload = { device = "patch-{id}", n = "{seq}" }
[[watch]]
name = "scored"
group = "ward"
topic = "scored/#"
match = { id = "patientId" }
"""


def reader(topic="t", **match):
    return AnswerReader(Watch(name="w", group="g", topic=topic, match=match), "r1", NAMES)


@pytest.fixture
def load(tmp_path):
    (tmp_path / "devices.csv").write_text("id,bed,ward\n007,A,x\nb,B,x\n12,C,x\n")
    (tmp_path / "s.toml").write_text(SCENARIO)
    return lambda **keys: load_scenario(tmp_path / "s.toml", {f"watch.0.{k}": v for k, v in keys.items()})


@pytest.mark.parametrize(
    ("id_path", "seq_path", "answer", "read"),
    [
        ("p.id", "n", {"p": {"id": "a"}, "n": 3}, [(0, 3)]),
        ("id", "n", {"id": 7, "n": "3"}, [(7, 3)]),
        ("id", "n", {"id": 7.0, "n": 3.0}, [(7, 3)]),
        ("id", "n", [{"id": "a", "n": 1}, {"id": "b"}, {"id": "b", "n": 2}], [(0, 1), BAD, (1, 2)]),
        ("r.id", "r.n", {"r": [{"id": "a", "n": 1}, {"id": "b", "n": 2}]}, [(0, 1), (1, 2)]),
        ("r[*].id", "r.*.n", {"r": [{"n": 1}, {"id": "b", "n": 2}]}, [BAD, (1, 2)]),
        ("$.r[1].id", "r.1.n", {"r": [{"id": "a", "n": 1}, {"id": "b", "n": 2}]}, [(1, 2)]),
        ("0", "1", ["b", 5], [(1, 5)]),
        ("id", "done.n", {"id": "a", "done": [{"n": 1}, {"n": 2}]}, [(0, 1), (0, 2)]),
        ("ids", "ns", {"ids": ["a", "b"], "ns": [1, 2]}, [(0, 1), (1, 2)]),
        ("ids", "ns", {"ids": ["a", "b"], "ns": [1, 2, 3]}, [BAD]),
        ("id", None, [{"id": "a"}, {"id": "b"}], [(0, 0), (1, 0)]),
        ("id", "n", {"id": "a", "n": 1, "score": float("nan")}, [(0, 1)]),
        ("id", "n", {"id": "c", "n": 1}, [(STRANGER, 1)]),
        ("id", "n", {"id": "a", "n": 2**32}, [(STRANGER, 0)]),
        ("id", "n", {"id": "a", "n": True}, [BAD]),
        ("id", "n", {"id": None, "n": 1}, [BAD]),
        ("id", "n", {"id": "a", "n": 1.5}, [BAD]),
        ("id", "n", [], [BAD]),
    ],
)
def test_paths(id_path, seq_path, answer, read):
    assert reader(id=id_path, seq=seq_path).read("t", json.dumps(answer).encode()) == read


def test_a_topic_level_names_the_device_or_the_message():
    levels = reader("out/{run}/+/patch-{id}/{seq}/#")
    assert levels.filter == "out/r1/+/+/+/#"
    assert levels.read("out/r1/x/patch-b/4", b"\xff") == [(1, 4)]
    assert levels.read("out/r1/x/patch-3%2F4/4/more", b"") == [(2, 4)]
    assert levels.read("out/r1/x/bed-b/4", b"") == [BAD]
    assert reader("out/{id}", seq="n").read("out/a", b'[{"n": 1}, {"n": 2}]') == [(0, 1), (0, 2)]


def test_what_cannot_be_parsed_is_one_malformed_answer():
    huge = b'{"id": "a", "n": 1, "pad": "%s"}' % (b"x" * MOST_ANSWER_BYTES)
    deep = b"[" * 100_000 + b"]" * 100_000
    for payload in (b"", b"\xff\xfe\x00", b'{"id": "\xff", "n": 1}', b'{"id": "a"', huge, deep, b"9" * 9000):
        assert reader(id="id", seq="n").read("t", payload) == [BAD]


_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["a", "7", "²", "٣"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("xy0"), inner),
    max_leaves=8,
)
_PATHS = st.lists(st.sampled_from("xy0*"), min_size=1, max_size=3).map(".".join)


@given(_VALUES, _PATHS, _PATHS)
def test_any_json_gives_at_least_one_answer_of_a_known_sort(value, id_path, seq_path):
    read = reader(id=id_path, seq=seq_path).read("t", json.dumps(value).encode())
    assert read and all(node in (MALFORMED, STRANGER, 0, 7) and 0 <= seq < 2**32 for node, seq in read)


def test_a_device_goes_by_its_id_bare_or_as_its_messages_spell_it(load):
    def names(**keys):
        scenario = load(**keys)
        return device_names(scenario, scenario.watch[0], "r1")

    assert names() == {"007": 0, "7": 0, "b": 1, "12": 2, "patch-007": 0, "patch-b": 1, "patch-12": 2}
    assert names(device="bed {bed}/{node}") == {"bed A/0": 0, "bed B/1": 1, "bed C/2": 2}
    with pytest.raises(InputError, match=r"same for devices\.csv, row 2 and devices\.csv, row 3"):
        names(device="{ward}")
    with pytest.raises(InputError, match="has no column room"):
        names(device="{room}")


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"group": "wart"}, "not in the fleet.*ward"),
        ({"topic": "a/#/b"}, "whole last level"),
        ({"topic": "a/{idd}"}, "cannot hold"),
        ({"topic": "a/{id}"}, "both in its topic and in match"),
        ({"topic": "$share/g/a"}, "only some"),
        ({"match": {"seq": "n"}}, "where an answer names its device"),
        ({"match": {"id": "a..b"}}, "dotted path"),
    ],
)
def test_a_wrong_table_is_refused(load, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        load(**keys)


def test_logins_stay_with_their_brokers_and_out_of_the_settings(load, monkeypatch):
    monkeypatch.setenv("A2FLEET_MQTT_USERNAME", "devices")
    monkeypatch.setenv("A2FLEET_MQTT_PASSWORD", "theirs")
    devices = Broker("mqtt", "127.0.0.1", 1, username="devices", password="theirs")

    def login(**keys):
        scenario = load(**keys)
        assert "hunter2" not in json.dumps(scenario.public()) + repr(scenario)
        broker = watch_broker(scenario, scenario.watch[0], devices, "r1")
        return broker.port, broker.username, broker.password

    assert login() == (1, "devices", "theirs")
    assert login(username="reader") == (1, "reader", None)
    assert login(username="reader", password="hunter2") == (1, "reader", "hunter2")
    assert login(broker="127.0.0.1:2") == (2, None, None)
    assert login(broker="mqtt://reader@127.0.0.1:2") == (2, "reader", None)
    assert login(broker="mqtt://reader:hunter2@127.0.0.1:2") == (2, "reader", "hunter2")
