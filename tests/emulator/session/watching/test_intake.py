"""Reading in bulk, and knowing when that is not enough."""

import asyncio
import contextlib
import time

from hypothesis import given
from hypothesis import strategies as st

from aggregator import pace
from aggregator.broker import Broker
from aggregator.inflow import MOST_PACKET_BYTES
from emulator.gateway import packets
from emulator.session.watching.intake import _FlaggingInflow
from emulator.session.watching.stopwatch import Stopwatch
from emulator.session.watching.tracker import Tracker
from tests.running import scenario, traffic
from tests.scripted_broker import Message, ScriptedBroker

PINGRESP = b"\xd0\x00"


def flags_of(stream, piece_bytes):
    inflow, flags = _FlaggingInflow(True), []
    for start in range(0, len(stream), piece_bytes):
        inflow.retained.clear()
        assert len(inflow.feed(stream[start : start + piece_bytes]).payloads) == len(inflow.retained)
        flags += inflow.retained
    return flags


@given(st.lists(st.tuples(st.integers(0, 300), st.integers(0, 1), st.booleans())), st.integers(1, 999))
def test_each_message_keeps_its_retain_flag_however_the_stream_is_cut(messages, piece_bytes):
    stream = PINGRESP.join(packets.publish("t", b"1" * size, "5", qos, flag) for size, qos, flag in messages)
    assert flags_of(stream, piece_bytes) == [flag for *_, flag in messages]


def test_the_flags_go_on_after_a_message_too_long_to_keep():
    messages = [(1, False), (2 * MOST_PACKET_BYTES, False), (1, True), (1, False)]
    stream = b"".join(packets.publish("t", b"1" * size, "5", 0, flag) for size, flag in messages)
    assert flags_of(stream, 65_536) == [0, 0, 1, 0]


def test_a_watch_that_reads_late_says_that_it_is_a_limit():
    watch = {"name": "w", "group": "ward", "topic": "scored/{id}"}
    settings = scenario({"ward": traffic()}, "embedded", watch=[watch])
    stopwatch = Stopwatch(pace.origin())

    async def hold_up(broker):
        tracker = Tracker(
            settings, settings.watch[0], "r", Broker("mqtt", "127.0.0.1", broker.port), stopwatch
        )
        subscribed = asyncio.create_task(tracker.subscription.keep())
        while not tracker.subscription.up:
            await asyncio.sleep(0.01)
        assert tracker.snapshot().kept_up
        broker.route(Message("", "scored/1", b"", 0, False))
        time.sleep(0.2)
        await asyncio.sleep(0.05)
        subscribed.cancel()
        await asyncio.wait([subscribed])
        return tracker

    with ScriptedBroker() as broker, contextlib.closing(asyncio.SelectorEventLoop(stopwatch)) as loop:
        tracker = loop.run_until_complete(hold_up(broker))
    found = tracker.snapshot()
    assert not found.kept_up and "the watch itself is a limit" in tracker.remarks(found)["w behind"]
