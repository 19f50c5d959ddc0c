"""The state machine and the WebSocket layer, against byte streams that are cut anywhere."""

import contextlib
import itertools
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from wsproto import ConnectionType, WSConnection, events

from aggregator.broker import parse_broker
from emulator.gateway.client import Client, Dismissed
from emulator.gateway.packets import ProtocolError
from emulator.gateway.websocket import WebSocket
from tests.emulator.gateway.parts import Witness, cut, numbered, split_packets

CONNACK = b"\x20\2\0\0"
cuts = st.lists(st.integers(0, 10_000), max_size=12)


def connack(receive_maximum):
    return b"\x20\6\0\0\3\x21" + receive_maximum.to_bytes(2)


def reason_for(number, refusing):
    if refusing and number % 10 == 3:
        return 0x97
    return 0


def answer(first_byte, identifier, reason, form):
    """In one of the forms that MQTT 5 allows; the last has a reason string of 200 letters."""
    if form == 3:
        return bytes([first_byte, 0xD0, 1, *identifier, reason, 0xCB, 1, 0x1F, 0, 200]) + b"x" * 200
    body = identifier + bytes([reason, 0])[: max(form, reason > 0)]
    return bytes([first_byte, len(body)]) + body


@given(
    qos=st.integers(1, 2),
    counts=st.lists(st.integers(1, 60), min_size=1, max_size=8),
    windows=st.lists(st.sampled_from([1, 3, 20, 1000]), min_size=1, max_size=4),
    form=st.integers(0, 3),
    refusing=st.booleans(),
    disorderly=st.booleans(),
    seed=st.integers(),
)
def test_each_publish_gets_its_own_answer_once_whatever_the_broker_does(
    qos, counts, windows, form, refusing, disorderly, seed
):
    chance = random.Random(seed)
    witness = Witness()
    client = Client("5", witness)
    client._next_id = chance.choice([1, 250, 65_500])
    total = 0
    for count in counts:
        assert client.publish(numbered(total, count, qos, "5")) is None
        total += count
    seen = set()
    for connections_left, window in reversed(list(enumerate(windows))):
        client.lose_connection()
        owed = [connack(window)]
        open_ids = set()
        numbers = []
        while owed and not (connections_left and chance.random() < 0.2):
            if disorderly:
                chance.shuffle(owed)
            now = owed[: chance.randint(1, len(owed))]
            del owed[: len(now)]
            for packet in now:
                first_byte, body = split_packets(packet)[0][0]
                if first_byte in (0x40, 0x70) or body[2:3] == b"\x97":
                    open_ids.remove(body[:2])
            stream = b""
            for piece in cut(b"".join(now), [chance.randrange(10_000) for _ in range(chance.randrange(5))]):
                stream += client.receive(piece)
            while data := client.pull():
                stream += data
            for first_byte, body in split_packets(stream)[0]:
                if first_byte == 0x62:
                    assert body in open_ids
                    owed.append(answer(0x70, body, 0, form))
                    continue
                identifier = body[3:5]
                number = int(body[6:])
                assert first_byte == 0x30 | qos << 1 | 8 * (number in seen)
                assert identifier not in {*open_ids, b"\0\0"}
                assert number not in dict(witness.reasons)
                seen.add(number)
                numbers.append(number)
                open_ids.add(identifier)
                owed.append(answer(0x30 + 0x10 * qos, identifier, reason_for(number, refusing), form))
            assert len(open_ids) == client.in_flight <= window
        assert disorderly or numbers == sorted(numbers)
    assert witness.numbers_sent == list(range(total))
    assert sorted(witness.reasons) == [(number, reason_for(number, refusing)) for number in range(total)]


@given(
    count=st.integers(1, 40),
    poison=st.sets(st.integers(0, 39), max_size=4),
    window=st.sampled_from([1, 3, 1000]),
    loses_answers=st.booleans(),
)
def test_exactly_the_poison_is_given_up_even_if_a_hang_up_takes_answers_with_it(
    count, poison, window, loses_answers
):
    witness = Witness()
    client = Client("5", witness)
    client.publish(numbered(0, count, 1, "5"))
    for _ in range(4 * len(poison) + 1):
        if not client.up:
            client.receive(connack(window))
        while data := client.pull():
            bodies = [body for _, body in split_packets(bytes(data))[0]]
            good = list(itertools.takewhile(lambda body: int(body[6:]) not in poison, bodies))
            if good == bodies or not loses_answers:
                client.receive(b"".join(b"\x40\2" + body[3:5] for body in good))
            if good != bodies:
                client.lose_connection(suspicious=True)
    assert witness.reasons == [(number, "abandoned" if number in poison else 0) for number in range(count)]


@pytest.mark.parametrize("present", [False, True])
def test_a_kept_session_releases_what_the_broker_has_and_a_lost_one_sends_it_again(present):
    witness = Witness()
    client = Client("3.1.1", witness, persistent=True)
    client.receive(CONNACK)
    client.publish(numbered(0, 2, 2))
    client.receive(b"\x50\2\0\1")
    client.lose_connection()
    stream = client.receive(bytes([0x20, 2, present, 0])) + client.pull()
    if present:
        assert split_packets(stream)[0] == [(0x62, b"\0\1"), (0x3C, b"\0\1t\0\x021")]
    else:
        assert split_packets(stream)[0] == [(0x3C, b"\0\1t\0\x030"), (0x3C, b"\0\1t\0\x041")]
    assert client.in_flight == 2


def test_an_identifier_that_was_never_answered_is_not_used_again():
    witness = Witness()
    client = Client("3.1.1", witness)
    client.receive(CONNACK)
    client.publish(numbered(0, 70_000, 1))
    identifiers = []
    while data := client.pull():
        new = [body[3:5] for _, body in split_packets(bytes(data))[0]]
        identifiers += new
        client.receive(b"".join(b"\x40\2" + each for each in new if each != b"\0\5"))
    assert [int.from_bytes(each) for each in identifiers] == [*range(1, 65_536), 1, 2, 3, 4]
    client.receive(b"\x40\2\0\5\x40\2\0\5")
    assert len(witness.reasons) == 65_539 and client.pull()


def test_a_dismissal_has_its_reason_and_unasked_messages_are_acknowledged():
    client = Client("5", Witness())
    with pytest.raises(Dismissed, match="Server busy"):
        client.receive(b"\x20\3\0\x89\0")
    client.lose_connection()
    unasked = b"\x30\4\0\1t\0" + b"\x32\6\0\1t\1\2\0" + b"\x34\6\0\1t\1\3\0" + b"\x62\2\1\3"
    assert client.receive(connack(5) + unasked) == b"\x40\2\1\2" + b"\x50\2\1\3" + b"\x70\2\1\3"
    with pytest.raises(Dismissed, match="Session taken over"):
        client.receive(b"\xe0\1\x8e")


@given(
    st.lists(st.sampled_from(b"\0\1\2\3\x20\x32\x40\x50\x62\x70\x80\xd0\xe0\xff")).map(bytes) | st.binary(),
    cuts,
)
def test_nonsense_is_at_worst_a_protocol_error(nonsense, places):
    for greeting in (b"", connack(9)):
        witness = Witness()
        client = Client("5", witness)
        client.publish(numbered(0, 5, 2, "5"))
        with contextlib.suppress(ProtocolError, Dismissed):
            for piece in cut(greeting + nonsense, places):
                client.receive(piece)
                client.pull()
        assert client.in_flight == len(witness.numbers_sent) - len(witness.reasons)


@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 4, 5, 125, 126, 70_000]), st.integers(1, 5), st.booleans()),
        max_size=6,
    ),
    st.sampled_from([1, 200, 150_000]),
    cuts,
)
def test_websocket_frames_agree_with_wsproto(runs, size, places):
    chance = random.Random(size)
    ours = WebSocket(parse_broker("ws://[::1]:9001/path"))
    server = WSConnection(ConnectionType.SERVER)
    early = chance.randbytes(size)
    server.receive_data(ours.wrap(early))
    (request,) = server.events()
    assert (request.host, request.target, request.subprotocols) == ("[::1]:9001", "/path", ["mqtt"])
    stream = server.send(events.AcceptConnection("mqtt"))
    expected = b""
    for frame_bytes, count, finished in runs:
        for _ in range(count):
            data = chance.randbytes(frame_bytes)
            expected += data
            stream += server.send(events.BytesMessage(data, message_finished=finished))
    stream += server.send(events.Ping(b"there?"))
    assert (
        b"".join(ours.unwrap(piece) for piece in cut(stream, places + [place % 200 for place in places]))
        == expected
    )
    assert ours.wants_to_write
    server.receive_data(ours.wrap(b"late"))
    heard = list(server.events())
    assert events.Pong(b"there?") in heard
    assert (
        b"".join(event.data for event in heard if isinstance(event, events.BytesMessage)) == early + b"late"
    )


@pytest.mark.parametrize(
    "response", [b"HTTP/1.1 404 Not Found\r\n\r\n", b"\x20\2\0\1\r\n\r\n", b"x" * 70_000]
)
def test_a_server_that_is_no_websocket_is_a_protocol_error(response):
    with pytest.raises(ProtocolError):
        WebSocket(parse_broker("ws://localhost")).unwrap(response)
