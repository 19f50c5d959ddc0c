"""Every payload format, on real messages, and on anything else that might arrive."""

import json
import re
import struct
import tracemalloc
from functools import cache

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.core import Aggregator
from aggregator.wire import binary, senml, text
from aggregator.wire.control import Ledger
from aggregator.wire.fields import Durations
from aggregator.wire.limits import MOST_MESSAGE_BYTES
from emulator.firmware.plan import make_plans
from emulator.fleet.group import Group
from emulator.reports.report import build_report
from tests.running import PER_BIT, scenario, traffic

FLEET = {
    **{
        sends: {"kind": "ecg", "count": 2, "sends": sends, "link": PER_BIT}
        for sends in ("features", "decisions", "samples", "compressed")
    },
    "Gänge": {"kind": "inertial", "count": 2, "link": PER_BIT},
    "alerts": {"kind": "radar", "count": 2, "sends": "alerts", "link": PER_BIT},
    "load": traffic(2, "1s"),
}
FORMATS = ("json", "senml", "packed", "batch")
groups, formats = st.sampled_from(list(FLEET)), st.sampled_from(FORMATS)
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
    max_leaves=6,
)


@cache
def sample(name):
    group = Group(make_plans(scenario(FLEET), [name], "r1", 1)[0], range(2))
    batch = group.advance(15_000_000).batch
    batch.records["seq"] = np.arange(len(batch.records))
    for field in ("t", "due"):
        batch.records[field] = 1.8e9 + batch.records[field] / 1e6
    return group.plan.layout, batch, group.ledger()[0]


def payloads(name, form):
    layout, batch, _ = sample(name)
    if form in ("json", "senml"):
        return list(
            map({"json": text.encode, "senml": senml.encode}[form], text.to_messages(layout, batch, True))
        )
    return binary.encode(
        layout, batch, True, [1] * len(batch.records) if form == "packed" else [len(batch.records)]
    )


def aggregator_of(name):
    aggregator = Aggregator("r1")
    aggregator.describe(sample(name)[0].description)
    return aggregator


def survives(name, topic, payload):
    """It neither raises nor spoils the report, and the real messages still count afterwards."""
    aggregator = aggregator_of(name)
    aggregator.receive(topic, payload)
    aggregator.flush()
    json.dumps(build_report(aggregator.snapshot()), allow_nan=False)
    before = aggregator.received + aggregator.receivers[name].duplicates
    aggregator.receive("t", payloads(name, "batch")[0])
    aggregator.flush()
    assert aggregator.received + aggregator.receivers[name].duplicates - before == len(
        sample(name)[1].records
    )
    return aggregator


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("name", FLEET)
def test_every_format_carries_every_kind_of_message_whole(name, form):
    layout, batch, _ = sample(name)
    if form in ("json", "senml"):
        decoded = text.to_batch(
            layout, list(map({"json": text.decode, "senml": senml.decode}[form], payloads(name, form)))
        )
    else:
        assert binary.read_head(payloads(name, form)[0]) == ("r1", name, True)
        decoded = binary.decode(
            layout, [binary.read_body(layout, payload) for payload in payloads(name, form)]
        )
    assert len(batch.records) and decoded.records.tolist() == batch.records.tolist()
    assert (decoded.payload == batch.payload).all() and (decoded.episodes == batch.episodes).all()


def test_the_binary_format_reads_as_the_manual_says():
    layout, batch, _ = sample("features")
    payload = payloads("features", "packed")[3]
    magic, version, real_time, name_bytes, episodes, width, count = struct.unpack_from(
        "<3sBBBBxHxxI", payload
    )
    assert (magic, version, real_time, episodes, count, payload[16:][:name_bytes]) == (
        b"A2F",
        1,
        1,
        0,
        1,
        b"r1/features",
    )
    assert struct.unpack_from("<IIddfibB", payload, 16 + name_bytes) == batch.records[3].tolist()
    digits, codes = f"{int.from_bytes(payload[-width:]):0{8 * width}b}", []
    for bits in layout.design.modes[0]:
        codes.append(int(digits[:bits], 2))
        digits = digits[bits:]
    assert codes == json.loads(payloads("features", "json")[3])["features"]


@pytest.mark.parametrize("name", FLEET)
def test_senml_keeps_the_rules_of_rfc_8428(name):
    pack = json.loads(payloads(name, "senml")[-1])
    assert pack[0]["bt"] >= 2**28
    for record in pack:
        assert re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9:./_-]*", pack[0]["bn"] + record["n"])
        assert len(record.keys() & {"v", "vs", "vb", "vd"}) == 1 and "=" not in record.get("vd", "")


def test_repeats_are_counted_and_not_decided_twice():
    aggregator, messages = aggregator_of("features"), payloads("features", "json")
    for payload in messages + messages[:5]:
        aggregator.receive("t", payload)
    aggregator.flush()
    group = aggregator.snapshot().groups["features"]
    assert (group.messages["duplicates"], sum(group.decisions.values())) == (5, len(messages))


def test_strangers_are_counted_by_reason_and_take_no_memory():
    aggregator, good = aggregator_of("features"), json.loads(payloads("features", "json")[0])
    huge = b" " * (MOST_MESSAGE_BYTES + 1)
    tracemalloc.start()
    for index in range(500):
        for change in (
            {"run": f"r{index + 2}"},
            {"group": f"g{index}"},
            {"node": 2 + index},
            {"features": [9999]},
        ):
            aggregator.receive("t", json.dumps(good | change).encode())
        aggregator.receive(f"a2fleet/r1/_meta/group/g{index}", b"{}")
        aggregator.receive("t", huge)
        aggregator.flush()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert aggregator.rejected == {"foreign": 1000, "malformed": 1500, "oversized": 500}
    assert aggregator.received == 0 and held < 200_000


@given(groups, st.sampled_from([b"", b"{", b"[", b"A2F\x01"]), st.binary(max_size=80))
def test_noise_is_rejected(name, start, noise):
    assert sum(survives(name, "t", start + noise).rejected.values()) == 1


@given(groups, formats, st.data())
def test_damaged_messages_do_no_harm(name, form, data):
    payload = bytearray(payloads(name, form)[-1])
    for _ in range(data.draw(st.integers(1, 6))):
        payload[data.draw(st.integers(0, min(len(payload), 200) - 1))] = data.draw(st.integers(0, 255))
    survives(name, "t", bytes(payload))


@given(groups, st.sampled_from(text.Message.__struct_fields__), json_values)
def test_any_value_in_a_json_field_does_no_harm(name, field, value):
    survives(name, "t", json.dumps(json.loads(payloads(name, "json")[-1]) | {field: value}).encode())


@given(groups, st.data(), st.sampled_from(["n", "v", "vs", "vb", "vd", "bt"]), json_values)
def test_any_value_in_a_senml_record_does_no_harm(name, data, label, value):
    pack = json.loads(payloads(name, "senml")[-1])
    data.draw(st.sampled_from(pack))[label] = value
    survives(name, "t", json.dumps(pack).encode())


@given(groups, st.data(), json_values)
def test_any_value_in_a_ledger_does_no_harm(name, data, value):
    ledger = Ledger(
        format=1, run="r1", shard=0, number=1, final=False, host="h", sent=1, emulated_s=15, wall_s=15, speed=1,
        paused=False, lag=Durations({3: 1}, 0.1), lag_now_s=0, late_s={}, memory_mb=1, groups={name: sample(name)[2]},
    )  # fmt: skip
    content = json.loads(msgspec.json.encode(ledger))
    totals = content["groups"][name]
    table = data.draw(st.sampled_from([content, totals, totals["scores"] or totals]))
    table[data.draw(st.sampled_from(sorted(table)))] = value
    survives(name, "a2fleet/r1/_meta/ledger/0", json.dumps(content).encode())


@given(st.text("0123456789-x", max_size=4), st.binary(max_size=18))
def test_any_status_does_no_harm(first, payload):
    survives("features", f"a2fleet/r1/_meta/nodes/0/features/{first}", payload)
