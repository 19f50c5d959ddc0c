"""Our packets against paho's, and a template's slots against Python's own formatting."""

import base64
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from emulator.gateway import packets
from emulator.gateway.publishes import Publishes
from emulator.gateway.template import Base64, Bytes, Codes, Delivery, Number, Template, Text, Unsigned, When
from tests.emulator.gateway.parts import VERSIONS, Paho

versions = st.sampled_from(list(VERSIONS))
levels = st.integers(0, 2)
topics = st.text(st.characters(codec="utf-8", exclude_characters="+#"), min_size=1, max_size=300)
names = st.text(min_size=1, max_size=200)
# Around the sizes at which a packet's length takes another byte.
sizes = st.integers(0, 140) | st.integers(16_300, 16_400)
integers = st.integers(-(2**63), 2**63 - 1) | st.integers(-2000, 2000)


def written(pieces, blob=b"", **values):
    """One payload, which must keep to the room that its template asks for."""
    template = Template("a", [b"t"], pieces, Delivery("5", 1, False))
    publishes = template.write(1, values, np.frombuffer(bytearray(blob), dtype=np.uint8))
    assert len(publishes.data) <= template.most_bytes + len(blob) * isinstance(pieces[0], Bytes)
    return publishes.contents()[0][1]


@given(
    versions, levels, st.booleans(), topics, st.lists(sizes, min_size=1, max_size=6), st.integers(1, 65_530)
)
@example("5", 1, False, "t", [2_097_144, 2_097_145, 0], 255)
def test_publishes_equal_pahos(version, qos, retain, topic, sizes, first_id):
    blob = np.random.default_rng(first_id).integers(0, 256, sum(sizes), dtype=np.uint8)
    starts = np.cumsum(sizes) - sizes
    contents = [(f"{topic}{n}", blob[starts[n] : starts[n] + size].tobytes()) for n, size in enumerate(sizes)]
    template = Template(
        "a", [topic.encode(), Number("n")], [Bytes("at", "size")], Delivery(version, qos, retain)
    )
    together = template.write(len(sizes), {"n": np.arange(len(sizes)), "at": starts, "size": sizes}, blob)
    singles = [Publishes.single(*content, version, qos, retain) for content in contents]
    for duplicate in (False, True) if qos else (False,):
        peer = Paho(version)
        for identifier, content in enumerate(contents, first_id):
            peer.write_publish(identifier, *content, qos, retain, duplicate)
        for identifier, publishes in [(first_id, together), *enumerate(singles, first_id)]:
            if qos:
                publishes.identify(identifier)
            if duplicate:
                publishes.repeat()
        assert together.data == b"".join(single.data for single in singles) == peer.written
    assert together.contents() == [single.contents()[0] for single in singles] == contents
    assert together.part(len(sizes) // 2, len(sizes)).contents() == contents[len(sizes) // 2 :]


@given(
    versions,
    names,
    st.none() | names,
    st.none() | names,
    st.none() | st.builds(packets.Will, topics, st.binary(), levels, st.booleans()),
    st.integers(0, 65_535),
)
def test_connects_equal_pahos(version, client_id, username, password, will, keep_alive_s):
    peer = Paho(version, client_id)
    peer.username_pw_set(username, password)
    if will:
        peer.will_set(*will)
    peer.connect_async("localhost")
    peer._send_connect(keep_alive_s)
    identity = packets.Identity(client_id, username, password, will)
    assert packets.connect(identity, version, keep_alive_s) == peer.written
    assert "password=" not in repr(packets.Identity("a", username, password))


def test_a_connacks_limits_and_reasons_are_read():
    properties = Properties(PacketTypes.CONNACK)
    properties.ReceiveMaximum = 3
    properties.ServerKeepAlive = 5
    properties.MaximumQoS = 1
    properties.MaximumPacketSize = 2000
    properties.RetainAvailable = 0
    assert packets.read_connack(b"\0\0" + properties.pack(), "5") == (0, (3, 5, 1, 2000, False))
    assert packets.read_connack(b"\0\0\0", "5") == (0, (65_535, None, 2, None, True))
    reasons = [
        packets.read_connack(body, version)[0] for body, version in [(b"\0\1", "5"), (b"\0\3", "3.1.1")]
    ]
    assert [packets.reason_name(packets.CONNACK, reason) for reason in [*reasons, 0xFE]] == [
        "Unsupported protocol version",
        "Server unavailable",
        "Reason 0xFE",
    ]
    with pytest.raises(packets.ProtocolError):
        packets.read_connack(b"\0\0\3\x21\0\0", "5")  # A Receive Maximum of 0.


@given(integers, st.integers(0, 18))
@example(-(2**63), 3)
@example(-(2**63), 18)
@example(10**18, 0)
def test_numbers_are_exact_and_short(value, places):
    expected = format(Decimal(value).scaleb(-places), "f")
    if places:
        expected = expected.rstrip("0")
        expected += "0" * expected.endswith(".")
    assert written([Number("x", places)], x=value).decode() == expected


@given(st.binary(max_size=40), st.integers(0, 20), st.integers(0, 20))
def test_base64_is_the_standard_one(blob, start, size):
    part = blob[start : start + size]
    assert written([Base64("at", len(part))], blob, at=start) == base64.b64encode(part)


@given(st.lists(st.tuples(st.integers(1, 16), st.integers(0, 65_535)), max_size=12))
def test_codes_of_any_width_are_unpacked(fields):
    bits = "".join(format(code, "016b")[-width:] for width, code in fields) + "0" * 8
    blob = b"\xff" + bytes(int(bits[start : start + 8], 2) for start in range(0, len(bits) - 7, 8))
    text = written([Codes("at", [width for width, _ in fields])], blob, at=1)
    assert text.decode() == "".join(f"{code % 2**width}," for width, code in fields)


@given(integers | st.integers(-1, 4))
def test_a_value_out_of_range_writes_nothing(value):
    texts = [b"a", b"", b"ccc"]
    assert written([Text("x", texts)], x=value) == dict(enumerate(texts)).get(value, b"")
    assert written([Bytes("x", "size")], b"abcd", x=value, size=2) == {0: b"ab", 1: b"bc", 2: b"cd"}.get(
        value, b""
    )
    nested = [When("x", 0, 3, [b"<", When("x", 2, 2, [b"2"]), b">"]), Unsigned("x", 8)]
    chosen = {0: b"<>", 1: b"<>", 2: b"<2>", 3: b"<>"}.get(value, b"")
    assert written(nested, x=value) == chosen + value.to_bytes(8, "little", signed=True)
