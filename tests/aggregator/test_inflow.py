"""Cutting a broker's stream, against packets that paho writes."""

import itertools
import tracemalloc

import paho.mqtt.client as paho
import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from aggregator.inflow import MOST_PACKET_BYTES, Arrived, Inflow
from aggregator.wire.limits import MOST_MESSAGE_BYTES

PINGRESP = b"\xd0\x00"


class Scribe(paho.Client):
    """Gives the packets that paho would send."""

    def __init__(self, version_5):
        super().__init__(CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5 if version_5 else paho.MQTTv311)

    def _packet_queue(self, command, packet, *_):
        return bytes(packet)

    def message(self, identifier, topic, payload, qos, note=None, dup=False, retain=False):
        properties = None
        if note is not None and self.protocol == paho.MQTTv5:
            properties = Properties(PacketTypes.PUBLISH)
            properties.UserProperty = ("note", note)
        self._sock = object()
        try:
            return self._send_publish(identifier, topic, payload, qos, retain, dup, properties=properties)
        finally:
            self._sock = None


def fed(inflow, stream, cuts=()):
    whole = Arrived([], [], [], [])
    for start, end in itertools.pairwise([0, *sorted(cuts), len(stream)]):
        for so_far, more in zip(whole, inflow.feed(stream[start:end]), strict=True):
            so_far += more
    return whole


# Lengths of one, two and three bytes, and both sides of each step.
sizes = st.integers(0, 300) | st.integers(16_360, 16_390)
messages = st.fixed_dictionaries(
    {
        "topic": st.text(min_size=1, max_size=20).map(str.encode) | st.just(b"t" * 300),
        "payload": st.binary(max_size=20) | sizes.map(lambda size: b"\x30" * size),
        "qos": st.integers(0, 2),
        "note": st.none() | st.text("ab", max_size=200),
        "retain": st.booleans(),
    }
)


@given(st.booleans(), st.lists(messages | st.none(), max_size=12), st.data())
def test_any_cut_of_the_stream_gives_the_messages_and_pahos_answers(version_5, sent, data):
    scribe = Scribe(version_5)
    stream = b""
    expected = Arrived([], [], [], [])
    for identifier, message in enumerate(sent, 250):
        if message is None:
            stream += PINGRESP
            expected.others.append(PINGRESP)
            continue
        stream += scribe.message(identifier, **message)
        expected.topics.append(message["topic"])
        expected.payloads.append(message["payload"])
        if message["qos"] == 1:
            expected.answers.append(scribe._send_puback(identifier))
        elif message["qos"] == 2:
            stream += scribe._send_pubrel(identifier)
            expected.answers.extend([scribe._send_pubrec(identifier), scribe._send_pubcomp(identifier)])
    cuts = data.draw(st.lists(st.integers(0, len(stream)), max_size=30))
    assert fed(Inflow(version_5), stream, cuts) == expected
    if len(stream) < 20_000:
        assert fed(Inflow(version_5), stream, range(len(stream))) == expected


@pytest.mark.parametrize(("session_present", "again"), [(1, []), (0, [b"x"])])
def test_a_message_at_qos_2_is_handed_on_once_in_a_session(session_present, again):
    scribe = Scribe(False)
    inflow = Inflow(False)
    repeat = scribe.message(7, b"t", b"x", 2, dup=True)
    assert inflow.feed(scribe.message(7, b"t", b"x", 2) + repeat[:3]).payloads == [b"x"]
    inflow.restart()
    arrived = inflow.feed(bytes([0x20, 2, session_present, 0]) + repeat)
    assert (arrived.payloads, arrived.answers) == (again, [scribe._send_pubrec(7)])
    assert inflow.feed(scribe._send_pubrel(7) + repeat).payloads == [b"x"]


@pytest.mark.parametrize("version_5", [False, True])
@pytest.mark.parametrize("size", [MOST_MESSAGE_BYTES, MOST_MESSAGE_BYTES + 1, MOST_PACKET_BYTES, 50_000_000])
def test_a_huge_message_stays_too_large_and_is_not_kept(version_5, size):
    scribe = Scribe(version_5)
    stream = scribe.message(1, b"t", bytes(size), 1, "n") + scribe.message(2, b"u", b"next", 1)
    tracemalloc.start()
    arrived = fed(Inflow(version_5), stream, range(0, len(stream), 300_001))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert min(len(arrived.payloads[0]), MOST_MESSAGE_BYTES + 1) == min(size, MOST_MESSAGE_BYTES + 1)
    assert arrived.payloads[1:] == [b"next"]
    assert arrived.answers == [scribe._send_puback(1), scribe._send_puback(2)]
    assert peak < 4 * MOST_PACKET_BYTES


@pytest.mark.parametrize(
    "damaged",
    [
        b"\x30\xff\xff\xff\xff\x01",
        b"\x30\x03\x00\x09t",
        b"\x36\x05\x00\x01t\x00\x01",
        b"\x32\x03\x00\x01t",
        b"\x62\x00",
    ],
)
def test_what_is_not_mqtt_ends_the_stream_after_what_was(damaged):
    good = Scribe(False).message(0, b"t", b"x", 0)
    inflow = Inflow(False)
    assert inflow.feed(good + damaged + good).payloads == [b"x"]
    assert inflow.broken
    assert not inflow.feed(good).payloads


@given(
    st.booleans(), st.lists(st.sampled_from([0, 1, 2, 5, 0x20, 0x30, 0x32, 0x34, 0x62, 0x80]), max_size=40)
)
def test_noise_gives_the_same_however_it_is_cut(version_5, noise):
    stream = bytes(noise)
    assert fed(Inflow(version_5), stream) == fed(Inflow(version_5), stream, range(len(stream)))
