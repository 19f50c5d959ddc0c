"""The user's topics and payloads from the kernel, against json, cbor2 and the `json` payload's plain encoder."""

import base64
import datetime
import json
import sys
from urllib.parse import unquote

import cbor2
import msgspec
import numpy as np
import pytest
import tomlkit
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregator.wire import text
from aggregator.wire.layout import KEEP_ALIVE
from emulator.firmware.plan import make_plans
from emulator.fleet.group import Group
from emulator.gateway.gateways import Gateways
from emulator.gateway.template import CborNumber, CborText, Delivery, Template, Text
from emulator.gateway.writer import MESSAGES
from emulator.scenario.device_table import DeviceTable, Texts
from emulator.scenario.forms import render, render_bytes
from emulator.scenario.load import load_scenario, parse_changes
from nodes.core.errors import InputError
from tests.emulator.gateway.test_payloads import FLEET, NODES, all_due, arrivals_of, layout_of, seeds, stamped
from tests.running import PER_BIT, scenario

DECODERS = {"json": json.loads, "cbor": cbor2.loads}
ONE_ROUTE = np.zeros(len(NODES), dtype=np.int32)
CONTENTS = {
    "features": "features",
    "decisions": "decision",
    "samples": "codes",
    "compressed": "codes",
    "load": "data",
}
UNIX_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)

cells = st.text(st.characters(codec="utf-8", exclude_characters="\0") | st.sampled_from('/+#$%"\\{}\n'))
words = st.text(st.characters(codec="utf-8", exclude_characters="{}"), max_size=30)
names = st.sampled_from(
    ["t", "t_ms", "t_iso", "id", "seq", "bed", "kind", "features", "truth", "no_event", "run"]
)
slots = names.map("{{{}}}".format)
strings = st.lists(words | slots | st.just("{{ value_json.hr }}"), max_size=4).map("".join)
leaves = strings | slots | st.booleans() | st.integers(-(2**63), 2**63) | st.floats(-1e30, 1e30)
tables = st.dictionaries(
    strings,
    st.recursive(leaves, lambda inner: st.lists(inner) | st.dictionaries(strings, inner), max_leaves=8),
    max_size=5,
)


def gateways_of(name, keys, beds=None, routes=ONE_ROUTE, **mqtt):
    settings = scenario({name: FLEET[name] | keys}, mqtt=mqtt)
    if beds:
        column = Texts.of([beds[node % len(beds)] for node in range(NODES.stop)])
        settings.fleet[name]._table = DeviceTable(
            settings.base / "d.csv", 1, np.arange(NODES.stop), {"bed": column}
        )
    return Gateways(settings, layout_of(name), NODES, routes, 3)


def published(name, keys, seed, beds=None, **mqtt):
    """Topics and payloads, and each message's values as the plain encoder has them."""
    arrivals = arrivals_of(layout_of(name), seed, 8)
    messages = text.to_messages(layout_of(name), stamped(arrivals, 1), True)
    gateways = gateways_of(name, keys, beds, **mqtt)
    gateways.accept(arrivals)
    _, topics, payloads, _ = zip(*all_due(gateways, 1e13), strict=True)
    return topics, payloads, [values_of(message, beds or [""]) for message in messages]


def values_of(message, beds):
    t_ms = round(message.t * 1e6) // 1000
    moment = UNIX_EPOCH + datetime.timedelta(milliseconds=t_ms)
    return msgspec.structs.asdict(message) | {
        "id": message.node,
        "bed": beds[message.node % len(beds)],
        "t_ms": t_ms,
        "t_iso": moment.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
        "mode": message.mode if message.kind == "features" else None,
        "episodes": message.episodes and list(map(list, message.episodes)),
    }


def typed(value):
    """So that 1, 1.0 and True differ."""
    return repr(value)


@pytest.mark.parametrize("encoding", DECODERS)
@given(table=tables, beds=st.lists(cells, min_size=1, max_size=3), seed=seeds)
@settings(max_examples=25)
def test_any_table_decodes_to_itself_with_the_values_put_in(encoding, table, beds, seed):
    _, payloads, values = published("features", {"payload": table, "encoding": encoding}, seed, beds)
    assert typed(list(map(DECODERS[encoding], payloads))) == typed([render(table, each) for each in values])


@given(template=strings, beds=st.lists(cells, min_size=1, max_size=3), seed=seeds)
@settings(max_examples=30)
def test_any_text_is_filled_as_a_message_on_connecting_is(template, beds, seed):
    _, payloads, values = published("features", {"payload_text": template}, seed, beds)
    assert list(payloads) == [render_bytes(template, each) for each in values]


@pytest.mark.parametrize("encoding", DECODERS)
@pytest.mark.parametrize("name", CONTENTS)
@given(seed=seeds)
@settings(max_examples=5)
def test_every_field_of_the_json_payload_is_a_value(name, encoding, seed):
    others = {"summary", *CONTENTS.values()} - {CONTENTS[name]}
    fields = [field for field in text.Message.__struct_fields__ if field not in others]
    table = {field: f"{{{field}}}" for field in fields}
    _, payloads, values = published(name, {"payload": table, "encoding": encoding}, seed)
    for payload, expected in zip(payloads, values, strict=True):
        if encoding == "json" and expected["data"]:
            expected["data"] = base64.b64encode(expected["data"]).decode()
        assert typed(DECODERS[encoding](payload)) == typed({field: expected[field] for field in fields})


@given(
    st.integers(-(2**63) + 1, 2**63 - 1) | st.sampled_from([23, 24, 255, 256, 65535, 65536, 2**32, -24, -25])
)
def test_cbor_integers_and_lengths_are_the_shortest(number):
    word = "é" * (abs(number) % 40_000)
    pieces = [b"\x82", CborNumber("n"), CborText([Text("first", [word.encode()])])]
    template = Template("", [], pieces, Delivery("5", 0, False))
    ((_, payload),) = template.write(1, {"n": number, "first": 0}, np.zeros(0, np.uint8)).contents()
    assert payload == cbor2.dumps([number, word])


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        (
            "{{ value_json.hr }} {{value_json.hr}} {% if x %}",
            "{{ value_json.hr }} {{value_json.hr}} {% if x %}",
        ),
        ('{"a":{"n":{seq}}}', '{"a":{"n":7}}'),
        ("{{}seq} {} {", "{seq} {} {"),
        ("{seq},{hr},[{rr}],{ok}", "7,null,[812,null],true"),
        ({"{seq}": ["{seq}", "#{seq}", "{hr}", "{hr} bpm", "{rr}"]}, '{"7":[7,"#7",null,null,[812,null]]}'),
    ],
)
def test_only_a_name_between_single_braces_is_a_placeholder(template, expected):
    assert render_bytes(template, {"seq": 7, "hr": None, "rr": [812, None], "ok": True}).decode() == expected


@given(st.lists(cells | st.sampled_from(["_meta", "$SYS", "\ufffe", "\x85"]), min_size=1, max_size=4))
def test_a_cell_stays_within_its_topic_level(beds):
    topics, _, values = published("features", {"topic": "{bed}/{kind}/{truth}/x"}, 1, beds)
    for topic, each in zip(topics, values, strict=True):
        levels = topic.split("/")
        assert list(map(unquote, levels)) == [each["bed"], each["kind"], each["truth"] or "null", "x"]
        assert not set(topic) & set("+#\0\n\x85\ufffe") and topic[0] != "$" and "_meta" not in levels


@pytest.mark.parametrize(
    ("connections", "size", "client"),
    [("shared", 60, "load-s3"), ("per-gateway", 20, "load-g{gateway}"), ("per-node", 1, "load-{node}")],
)
def test_each_message_has_its_own_nodes_cells_on_any_connection(connections, size, client):
    routes = np.arange(len(NODES), dtype=np.int32) // size
    keys = {"topic": "$aws/{bed}", "payload": ["{node}", "{gateway}", "{client}"], "qos": 1, "retain": True}
    gateways = gateways_of("load", keys, list("abcdefg"), routes, connections=connections)
    gateways.accept(arrivals_of(layout_of("load"), 1, 200))
    found = all_due(gateways, 1e13)
    assert len(found) == 200
    for route, topic, payload, _ in found:
        node, gateway, its_client = json.loads(payload)
        assert (route, topic) == (routes[node - NODES.start], "$aws/" + "abcdefg"[node % 7])
        assert its_client == client.format(node=node, gateway=gateway)


def test_a_batch_of_many_nodes_has_no_one_cell_in_its_topic():
    gateways = gateways_of("load", {"topic": "{group}/{bed}/{id}", "payload": "batch"}, ["a"])
    gateways.accept(arrivals_of(layout_of("load"), 1, 5))
    assert {topic for _, topic, *_ in all_due(gateways, 1e13)} == {"load/batch-3/batch-3"}


@given(seeds)
@settings(max_examples=20)
def test_a_message_that_is_held_back_is_counted_and_takes_no_number(seed):
    arrivals = arrivals_of(layout_of("features"), seed, 300)
    records = arrivals.batch.records
    whole = records["node"][(records["kind"] < KEEP_ALIVE) & (records["truth"] >= 0)].tolist()
    keys = {"payload": ["{node}", "{seq}", "{features}", "is {truth}"], "if_unknown": "hold"}
    gateways = gateways_of("features", keys)
    gateways.accept(arrivals)
    found = [json.loads(payload) for _, _, payload, _ in all_due(gateways, 1e13)]
    assert [each[:2] for each in found] == [
        [node, whole[:place].count(node)] for place, node in enumerate(whole)
    ]
    assert gateways.held_back == 300 - len(whole)
    assert not any(None in each for each in found)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"payload": {"a": "{sequ}"}},
            r"payload has \{sequ\}; the placeholders are \{run\}.*did you mean seq\?",
        ),
        ({"payload_text": "{t:.1f}"}, r"payload_text has \{t:.1f\}; the placeholders"),
        ({"payload": {"a": "{heart_rate_bpm}"}}, 'needs sends = "summary"'),
        ({"payload": {"a": "{decision}"}}, 'needs sends = "decisions"'),
        ({"payload": {"a": "{password}"}}, "never a placeholder"),
        ({"payload": {"a": "at {episodes}"}}, "can only stand alone"),
        (
            {"payload": {"a": 1}, "encoding": "cbr"},
            "no installed package offers the encoding cbr; did you mean cbor",
        ),
        ({"topic": "a/{nod}"}, r"topic has \{nod\}; the placeholders are"),
        ({"topic": "a/{features}"}, "not one number or one text"),
        ({"topic": "a/{seq}", "payload": "batch"}, "differs between the messages of a batch"),
        ({"topic": "{bed}"}, "no empty topic"),
        ({"topic": "{bed}/{bed}"}, "65,535 bytes"),
    ],
)
def test_a_template_that_cannot_be_filled_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        gateways_of("features", keys, ["", "x" * 40_000])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("payload=jsn", "did you mean json"),
        ("payload={a=nan}", "JSON cannot hold"),
        ("payload=" + "[" * 40 + "]" * 40, "levels deep"),
        ("encoding=cbor", "encoding is for a payload that is a table"),
        ("if_unknown=hold", "if_unknown is for"),
        ("topic=a/+", "MQTT reserves"),
        ("topic=$SYS/a", "brokers reserve"),
    ],
)
def test_keys_that_make_no_sense_are_refused_on_loading(change, message):
    with pytest.raises(InputError, match=message):
        load_scenario("demo", parse_changes([f"fleet.ward.{change}"]))


def test_a_payloads_keys_are_the_users_in_the_file_in_changes_and_in_the_settings(tmp_path):
    payload = {
        "deviceId": "{id}",
        "DEVICEID": 1,
        "a.b": {"Password": "x", "source": "a.csv"},
        "": [{"Fleet": 2}],
    }
    table = {"fleet": {"Ward": {"kind": "ecg", "count": 1, "Payload": payload}}}
    (tmp_path / "s.toml").write_text(tomlkit.dumps(table))
    changes = parse_changes(["fleet.Ward.payload.heartRate={t}", "fleet.*.payload.source=b.csv"])
    shown = load_scenario(tmp_path / "s.toml", changes).public()
    expected = payload | {"heartRate": "{t}", "source": "b.csv"}
    assert shown["fleet"]["Ward"]["payload"] == expected
    (tmp_path / "again.toml").write_text(tomlkit.dumps(shown))
    assert load_scenario(tmp_path / "again.toml").fleet["Ward"].payload == expected


@pytest.mark.parametrize("most_bytes", [300, 2000])
def test_batches_are_cut_to_the_largest_packet(most_bytes):
    gateways = gateways_of("load", {"payload": "batch"})
    gateways.limit_packets(most_bytes)
    arrivals = arrivals_of(layout_of("load"), 1, 500)
    arrivals.at_us[:] = 0
    gateways.accept(arrivals)
    found = all_due(gateways, 1e13)
    sizes = [3 + 2 + len(topic) + len(payload) for _, topic, payload, _ in found]
    assert most_bytes - 100 < max(sizes) <= most_bytes
    assert sum(row[MESSAGES] for *_, row in found) == 500


def test_a_message_that_cannot_fit_is_named_with_both_sizes():
    keys = {"topic": "t", "payload_text": "{bed}"}
    with pytest.raises(InputError, match=r"105 bytes.* allows 104"):
        gateways_of("load", keys, ["x" * 100]).limit_packets(104)
    gateways = gateways_of("load", keys, ["x", "x" * 100])
    gateways.limit_packets(104)
    gateways.accept(arrivals_of(layout_of("load"), 1, 50))
    with pytest.raises(InputError, match=r"105 bytes.* allows 104"):
        all_due(gateways, 1e13)


def test_another_packages_encoder_gets_each_filled_table(tmp_path, monkeypatch):
    (tmp_path / "reprs.py").write_text(
        "def good(table): return repr(table).encode()\ndef bad(table): 1 / 0\n"
    )
    installed = tmp_path / "reprs-1.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: reprs\nVersion: 1\n")
    (installed / "entry_points.txt").write_text("[a2fleet.encoders]\nrepr = reprs:good\nbad = reprs:bad\n")
    monkeypatch.syspath_prepend(tmp_path)
    table = {"n": "{seq}", "f": "{features}"}
    _, payloads, values = published("features", {"payload": table, "encoding": "repr"}, 1)
    assert list(payloads) == [repr({"n": each["seq"], "f": each["features"]}).encode() for each in values]
    with pytest.raises(InputError, match=r"the encoder bad \(reprs:bad\) failed: ZeroDivisionError"):
        published("features", {"payload": table, "encoding": "bad"}, 1)
    del sys.modules["reprs"]


def played(keys):
    """The payloads of two ECG patches' first 12 seconds."""
    settings = scenario({"ward": {"kind": "ecg", "count": 2, "link": PER_BIT, **keys}})
    (plan,) = make_plans(settings, ["ward"], "r1", 1)
    gateways = Gateways(settings, plan.layout, range(2), np.zeros(2, np.int32), 0)
    gateways.accept(Group(plan, range(2)).advance(12_000_000))
    return [payload for _, _, payload, _ in all_due(gateways, 1e13)]


@pytest.mark.parametrize("encoding", DECODERS)
def test_a_sensors_values_are_those_of_its_summary(encoding):
    keys = {"sends": "summary", "every": "1s"}
    summaries = [json.loads(payload)["summary"] for payload in played(keys)]
    assert summaries[0]["heart_rate_bpm"] is None and 40 < summaries[-1]["heart_rate_bpm"] < 140
    table = {"all": "{summary}", "hr": "{heart_rate_bpm}", "rr": "{rr_ms}"}
    found = map(DECODERS[encoding], played(keys | {"payload": table, "encoding": encoding}))
    expected = [{"all": each, "hr": each["heart_rate_bpm"], "rr": each["rr_ms"]} for each in summaries]
    assert typed(list(found)) == typed(expected)


def test_a_waveform_in_millivolts_is_the_same_in_json_and_cbor_and_follows_its_codes():
    keys = {"sends": "samples", "payload": ["{ecg_mv}", "{codes}"]}
    found = list(map(json.loads, played(keys)))
    assert found == list(map(cbor2.loads, played(keys | {"encoding": "cbor"})))
    millivolts, codes = found[3]
    assert np.corrcoef(millivolts, codes)[0, 1] > 0.9999
