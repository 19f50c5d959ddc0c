"""Duplicates, late and swapped messages and wrong clocks, against a plain model of one node at a time."""

import json
from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregator.wire import binary
from emulator.fleet.commands import Inject
from emulator.gateway.disorder import some
from emulator.gateway.gateways import Gateways
from emulator.gateway.writer import DEADLINE_US, MESSAGES
from emulator.scenario.chosen import chosen_rows
from emulator.scenario.load import load_scenario
from nodes.core.errors import InputError
from tests.emulator.gateway.test_payloads import EPOCH, all_due, arrivals_of, layout_of, seeds
from tests.running import balanced, finished, run, scenario, started, subscribed, traffic, until

NODES = range(6)
END_US = 1_000_000
AMOUNTS = {"late": "delay", "wrong-clock": "offset"}


@st.composite
def entries(draw):
    event = draw(st.sampled_from(["duplicates", "late", "out-of-order", "wrong-clock"]))
    entry = {"event": event, "group": "load", "at": draw(st.integers(0, 8)) / 10}
    entry["share"] = draw(st.sampled_from([0.3, 1.0]))
    entry["duration"] = draw(st.sampled_from([None, 0.01, 0.2, 0.5]))
    if event in AMOUNTS:
        entry[AMOUNTS[event]] = draw(st.sampled_from([0.01, 0.15, 0.4])) * (1 if event == "late" else -1)
    return entry


def arrivals(seed, count=150):
    """On a coarse grid of times, so that many coincide with each other and with an event's edges."""
    messages = arrivals_of(layout_of("load"), seed, count)
    chance = np.random.default_rng(seed)
    records = messages.batch.records
    records["node"] = chance.choice(NODES, count)
    messages.at_us[:] = records["t"] = records["due"] = np.sort(chance.integers(0, 100, count)) * 10_000
    records["link_ms"] = 0
    return messages


def gateways_of(timeline, routes=(0,) * 6, **mqtt):
    loaded = scenario({"load": traffic(len(NODES))}, mqtt=mqtt, timeline=timeline)
    return loaded, Gateways(loaded, layout_of("load"), NODES, np.array(routes), 0)


def modelled(loaded, node, arrived_us):
    """One node's publishes, each as its number, its `t` and `due` since the start, and its wait, in µs."""

    def spells(event):
        for index, entry in enumerate(loaded.timeline):
            if entry.event == event and node in chosen_rows(loaded, index, NODES):
                start = round(entry.at * 1e6)
                yield (
                    start,
                    start + round((entry.duration or 99) * 1e6),
                    round((entry.delay or entry.offset or 0) * 1e6),
                )

    due_us = [
        max([at, *(min(at, stop) + delay for start, stop, delay in spells("late") if start <= at)])
        for at in arrived_us
    ]
    order = [seq for seq, due in enumerate(due_us) if due <= END_US]
    for seq in order[::2]:
        limits = [
            min(stop, END_US) for start, stop, _ in spells("out-of-order") if start <= due_us[seq] < stop
        ]
        if limits and seq + 1 < len(order) and due_us[seq + 1] < max(limits):
            due_us[seq] = due_us[seq + 1]
            order[seq : seq + 2] = seq + 1, seq
        elif limits:
            due_us[seq] = max(limits)
    expected = []
    for seq in order:
        at = arrived_us[seq]
        clocks = sorted(spells("wrong-clock"), key=lambda spell: spell[0])
        offsets = [0, *(offset for start, stop, offset in clocks if start <= at < stop)]
        twice = any(start <= due_us[seq] < stop for start, stop, _ in spells("duplicates"))
        expected += [(seq, at + offsets[-1], due_us[seq], due_us[seq] - at)] * (1 + twice)
    return expected


def play(gateways, messages, cuts_us, at_once=None):
    """In blocks, as a shard does."""
    found = []
    if at_once:
        gateways._at_once = at_once
    start = 0
    for until_us in [*sorted(cuts_us), END_US]:
        stop = int(messages.at_us.searchsorted(until_us))
        gateways.accept(some(messages, np.arange(start, stop)))
        start = stop
        if until_us == END_US:
            gateways.end_at(END_US)
        found += all_due(gateways, until_us)
    return found


@given(
    st.lists(entries(), min_size=1, max_size=4),
    seeds,
    st.lists(st.integers(0, 199).map(lambda step: step * 5000), max_size=8),
    st.sampled_from([None, 7]),
    st.sampled_from([(0,) * 6, NODES]),
)
@settings(max_examples=40)
def test_each_node_publishes_what_the_model_says_however_time_is_cut(
    timeline, seed, cuts_us, at_once, routes
):
    loaded, gateways = gateways_of(timeline, routes)
    messages = arrivals(seed)
    sighted = []
    gateways.sighted = lambda records: sighted.extend(records[["node", "seq", "due"]].tolist())
    found = play(gateways, messages, cuts_us, at_once)
    by_node = defaultdict(list)
    distinct = set()
    for route, _, payload, row in found:
        message = json.loads(payload)
        times_us = [round((message[key] - EPOCH) * 1e6) for key in ("t", "due")]
        by_node[message["node"]].append((message["seq"], *times_us, round(message["link_ms"] * 1e3)))
        distinct.add((message["node"], message["seq"], message["due"]))
        assert route == routes[message["node"]]
        assert row[DEADLINE_US] == pytest.approx(message["due"] * 1e6, abs=1)
    for node in NODES:
        arrived_us = messages.at_us[messages.batch.records["node"] == node].tolist()
        assert by_node[node] == modelled(loaded, node, arrived_us)
    assert sorted(sighted) == sorted(distinct)
    assert sum(row[MESSAGES] for *_, row in found) == len(distinct) == len(found) - gateways.duplicated


@given(st.lists(entries(), min_size=1, max_size=3), seeds, st.sampled_from([(0,) * 6, NODES]))
@settings(max_examples=15)
def test_batches_hold_the_same_messages(timeline, seed, routes):
    single = play(gateways_of(timeline, routes, payload="packed")[1], arrivals(seed), [])
    _, gateways = gateways_of(timeline, routes, payload="batch")
    batches = play(gateways, arrivals(seed), [300_000])
    size = binary.message_bytes(layout_of("load"))
    head = len(single[0][2]) - size

    def rows(found):
        return Counter(
            payload[at : at + size] for _, _, payload, _ in found for at in range(head, len(payload), size)
        )

    assert rows(batches) == rows(single)
    assert sum(row[MESSAGES] for *_, row in batches) == len(rows(single))


def test_a_share_of_connections_is_a_share_of_gateways_where_each_has_one():
    entry = {"at": 0, "event": "vanish", "group": "load", "share": 0.3}
    fleet = {"load": traffic(100, link={"per_gateway": 10})}
    rows = chosen_rows(scenario(fleet, mqtt={"connections": "per-gateway"}, timeline=[entry]), 0, range(100))
    assert list(Counter(rows // 10).values()) == [10, 10, 10]


def test_late_messages_beyond_the_buffer_are_dropped_and_counted():
    _, gateways = gateways_of([{"at": 0, "event": "late", "group": "load", "delay": "1h"}], buffer=1000)
    assert not play(gateways, arrivals(1), [500_000])
    assert 0 < 150 - gateways.dropped <= 1000 // 50


def test_an_injected_event_befalls_its_node_from_then_on():
    _, gateways = gateways_of([])
    gateways.inject("duplicates", 2, 500_000)
    messages = arrivals(1)
    play(gateways, messages, [])
    assert (
        gateways.duplicated == ((messages.batch.records["node"] == 2) & (messages.at_us >= 500_000)).sum() > 0
    )


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"event": "late"}, "late needs delay"),
        ({"event": "wrong-clock"}, "wrong-clock needs offset"),
        ({"event": "duplicates", "delay": "1s"}, "delay is for the event late"),
        ({"event": "wrong-clock", "offset": "--1h"}, "offset"),
    ],
)
def test_an_event_needs_its_amount_and_takes_no_other(entry, message):
    with pytest.raises(InputError, match=message):
        load_scenario("demo", {"timeline": [{"at": 1, "group": "ward", **entry}]})


def test_the_books_and_the_latency_hold_on_any_number_of_workers(tmp_path):
    timeline = [
        {"at": "1s", "duration": "2s", "event": "duplicates", "share": 0.5},
        {"at": "2s", "duration": "2s", "event": "late", "delay": "1500ms", "share": 0.25},
        {"at": "0s", "event": "out-of-order", "share": 0.25},
        {"at": "0s", "event": "wrong-clock", "offset": "-1h", "share": 0.5},
    ]
    timeline = [entry | {"group": "load"} for entry in timeline]
    fleet = {"load": traffic(40, "20ms")}
    reports = [run(fleet, timeline=timeline, duration=6, workers=workers) for workers in (1, 2)]
    one, two = (report["groups"]["load"] for report in reports)
    counts = balanced(reports[0])
    assert counts == two["messages"] and one["latency_ms"]["link"] == pytest.approx(two["latency_ms"]["link"])
    assert counts["duplicates"] == counts["duplicated"] == pytest.approx(20 * 100, rel=0.2)
    assert counts["missing"] == 0
    assert 1500 <= one["latency_ms"]["total"]["max"] < 1600


def test_a_broker_gets_a_templates_messages_and_their_injected_copies(mosquitto, program, tmp_path):
    broker = mosquitto()
    keys = {"sends": "summary", "every": "200ms", "topic": "beds/{id}", "qos": 1, "if_unknown": "hold"}
    ward = {"kind": "ecg", "count": 5, "payload": ["{id}", "{seq}", "{heart_rate_bpm}"], **keys}
    with subscribed(program("mosquitto_sub"), broker, "beds/+", tmp_path) as seen:
        with started(scenario({"ward": ward}, broker.url, duration=9, speed=6)) as session:
            session.send(Inject("duplicates", "ward", 2))
            counts = balanced(finished(session))
        until(lambda: len(seen()) == counts["published"] + counts["duplicated"], 10)
        times = Counter(tuple(json.loads(payload)) for _, payload in seen())
    assert counts["acknowledged"] == counts["published"] == len(times)
    assert counts["held_back"] > 0 and all(rate is not None for *_, rate in times)
    assert {node for (node, *_), count in times.items() if count == 2} == {2}
