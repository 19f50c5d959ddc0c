"""What the gateways write, against the plain encoders beside the aggregator's decoders."""

import copy
import json
from collections import Counter
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.wire import binary, senml, text
from aggregator.wire.layout import DECISION, RECORD, Batch
from emulator.firmware.plan import make_plans
from emulator.fleet.group import Arrivals
from emulator.gateway.clock import Clock
from emulator.gateway.gateways import Gateways
from emulator.gateway.writer import DEADLINE_US, MESSAGES
from tests.running import PER_BIT, scenario, traffic

FLEET = {
    **{
        sends: {"kind": "ecg", "count": 2, "sends": sends, "link": PER_BIT}
        for sends in ("features", "decisions", "samples", "compressed")
    },
    "Gänge": {"kind": "inertial", "count": 2, "link": PER_BIT},
    "load": traffic(2, "1s"),
}
NODES = range(980, 1040)
EPOCH = 1_797_868_800.123456
seeds = st.integers(0, 2**32)


@cache
def layout_of(name):
    layout = copy.copy(make_plans(scenario(FLEET), [name], "r1", 1)[0].layout)
    layout.labels = (*layout.labels, 'a "label"\\\n\u2028é')
    return layout


def arrivals_of(layout, seed, count):
    """Messages of every kind that a group has, with any values."""
    chance = np.random.default_rng(seed)
    at_us = np.sort(chance.integers(0, 10 ** chance.integers(1, 13), count))
    records = np.zeros(count, dtype=RECORD)
    records["node"] = chance.choice(NODES, count)
    records["due"] = at_us
    records["t"] = at_us // chance.choice([1, 2, 1000], count)
    records["link_ms"] = (at_us - records["t"]) / 1e3
    records["kind"] = chance.choice(list(layout.fields), count)
    records["truth"] = chance.integers(-2, len(layout.labels), count)
    records["truth_age_ms"] = chance.choice([0, 1, -5, 2**31 - 1], count)
    highest = len(layout.design.classes) if DECISION in layout.fields else 2**16
    codes = chance.integers(0, highest, (count, layout.most_fields)).astype(np.uint16)
    episodes = chance.choice([0, 0, 0, -1500, 70], (count, layout.episode_slots, 4)).astype(np.int32)
    episodes[:, :, 0] = chance.choice([-2, -1, -1, 0, len(layout.labels) - 1], episodes.shape[:2])
    return Arrivals(Batch(records, layout.pack(codes, records["kind"]), episodes), at_us)


def stamped(arrivals, speed):
    batch = arrivals.batch.take(np.arange(len(arrivals.at_us)))
    seen = Counter()
    for record in batch.records:
        record["seq"] = seen[record["node"]]
        seen[record["node"]] += 1
    batch.records["t"] = np.round(EPOCH + batch.records["t"] / 1e6, 6)
    batch.records["due"] = np.round(EPOCH + batch.records["due"] / (speed * 1e6), 6)
    return batch


def gateways_of(name, routes=None, **mqtt):
    settings = scenario(FLEET, mqtt={"topic": "é/{group}/{gateway}-{node}", **mqtt})
    if routes is None:
        routes = np.zeros(len(NODES), dtype=np.int32)
    return Gateways(settings, layout_of(name), NODES, routes, 3)


def all_due(gateways, due_us, speed=1):
    """Each publish's route, topic, payload and row of the index."""
    found = []
    while gateways.next_deadline_us <= due_us:
        routes, publishes = gateways.take_due(due_us, Clock(EPOCH, speed))
        for route, content, row in zip(routes, publishes.contents(), publishes.index, strict=True):
            found.append((route, *content, row))
    return found


@pytest.mark.parametrize("form", ["json", "senml", "packed"])
@pytest.mark.parametrize("name", FLEET)
@given(seed=seeds, speed=st.sampled_from([1, 2.5]))
def test_payloads_equal_the_plain_encoders(name, form, seed, speed):
    layout = layout_of(name)
    arrivals = arrivals_of(layout, seed, 8)
    batch = stamped(arrivals, speed)
    gateways = gateways_of(name, payload=form)
    gateways.accept(arrivals)
    _, topics, payloads, _ = zip(*all_due(gateways, 1e13, speed), strict=True)
    per_gateway = scenario(FLEET).fleet[name].link.per_gateway
    assert list(topics) == [f"é/{name}/{node // per_gateway}-{node}" for node in batch.records["node"]]
    if form == "packed":
        expected = binary.encode(layout, batch, speed == 1, [1] * 8)
    else:
        encode = {"json": text.encode, "senml": senml.encode}[form]
        expected = [encode(message) for message in text.to_messages(layout, batch, speed == 1)]
        assert list(map(json.loads, payloads)) == list(map(json.loads, expected))
    assert list(payloads) == expected


@pytest.mark.parametrize(("connections", "size"), [("shared", 60), ("per-gateway", 20), ("per-node", 1)])
@pytest.mark.parametrize(("name", "count"), [("features", 40_000), ("samples", 4000)])
def test_a_batch_holds_one_connections_messages_of_its_time(name, count, connections, size):
    layout = layout_of(name)
    arrivals = arrivals_of(layout, 1, count)
    arrivals.at_us[:] = arrivals.batch.records["due"] = np.arange(count) * 400_000 // count
    expected = stamped(arrivals, 1)
    routes = np.arange(len(NODES), dtype=np.int32) // size
    gateways = gateways_of(name, routes, payload="batch", connections=connections)
    for part in (slice(7), slice(7, count // 2), slice(count // 2, None)):
        gateways.accept(Arrivals(arrivals.batch.take(part), arrivals.at_us[part]))
    assert not all_due(gateways, 249_999)
    found = all_due(gateways, 399_999)
    gateways.end_at(400_000)
    found += all_due(gateways, 400_000)

    wanted = []
    most = 120_000 // binary.message_bytes(layout)
    for deadline_s, in_time in ((0.25, arrivals.at_us < 250_000), (0.4, arrivals.at_us >= 250_000)):
        for route in np.unique(routes):
            rows = np.flatnonzero(in_time & (routes[expected.records["node"] - NODES.start] == route))
            counts = [len(rows[first : first + most]) for first in range(0, len(rows), most)]
            payloads = binary.encode(layout, expected.take(rows), True, counts)
            wanted += [(route, *pair, deadline_s) for pair in zip(payloads, counts, strict=True)]
    assert wanted == [
        (route, payload, row[MESSAGES], round(row[DEADLINE_US] / 1e6 - EPOCH, 4))
        for route, _, payload, row in found
    ]


@given(seeds, st.lists(st.tuples(st.floats(0, 1), st.booleans()), max_size=6))
def test_what_is_dropped_takes_no_number_and_the_rest_keep_their_order(seed, rounds):
    arrivals = arrivals_of(layout_of("load"), seed, 200)
    gateways = gateways_of("load", np.arange(len(NODES), dtype=np.int32) // 7, connections="per-gateway")
    gateways.accept(arrivals)
    found = []
    for share, full in [*sorted(rounds), (1, False)]:
        due_us = share * arrivals.at_us[-1]
        if full:
            gateways.drop_due(due_us)
        found += all_due(gateways, due_us)
        assert len(found) + gateways.dropped == (arrivals.at_us <= due_us).sum()
    seen = Counter()
    for route, _, payload, _ in found:
        message = json.loads(payload)
        assert (route, message["seq"]) == ((message["node"] - NODES.start) // 7, seen[message["node"]])
        seen[message["node"]] += 1
