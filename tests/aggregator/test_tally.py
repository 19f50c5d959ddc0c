"""The counting kernels, against plain Python and NumPy."""

from collections import Counter

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx

from aggregator import pace, tally
from aggregator.histogram import EDGES_US, Histogram
from aggregator.snapshot import NodeQuery
from aggregator.wire import binary
from aggregator.wire.layout import KEEP_ALIVE, LEAD_OFF
from tests.aggregator.test_wire import aggregator_of, sample


@given(st.lists(st.floats(0, 1e11) | st.floats(0, 2), min_size=1))
@example(np.concatenate([EDGES_US, EDGES_US + 1]) / 1e6)
def test_the_kernel_fills_a_histogram_as_add_does(seconds):
    expected = Histogram()
    expected.add(np.array(seconds))
    counts = Histogram().counts
    assert tally.count_durations(np.array(seconds), counts) == (approx(expected.sum_s), expected.max_s)
    assert (counts == expected.counts).all()


def test_nodes_alerts_and_counts_agree_with_a_walk_through_the_messages(monkeypatch):
    monkeypatch.setattr(pace, "now", lambda: 1001.0)
    layout, beats, _ = sample("features")
    design = layout.design
    random = np.random.default_rng(0)
    batch = beats.take(random.integers(len(beats.records), size=900))
    batch.payload[:] = random.integers(256, size=batch.payload.shape)
    records = batch.records
    records["seq"] = np.arange(900) // 3
    records["due"] = 1000 + random.random(900)
    records["kind"] = random.choice([0, 0, 0, KEEP_ALIVE, LEAD_OFF], 900)
    records["truth"] = random.integers(-2, len(layout.labels), 900)
    aggregator = aggregator_of("features")
    for payload in binary.encode(layout, batch, True, [50] * 18):
        aggregator.receive("t", payload)
        aggregator.flush()

    decisions = design.decide(np.zeros(900, np.int8), layout.codes(batch))
    totals_ms = {0: {}, 1: {}}
    decided = []
    for record, decision in zip(records, decisions, strict=True):
        node = int(record["node"])
        if record["seq"] not in totals_ms[node]:
            totals_ms[node][record["seq"]] = record["link_ms"] + (1001 - record["due"]) * 1e3
            if record["kind"] == 0:
                truth = layout.labels[record["truth"]] if record["truth"] >= 0 else None
                decided.append((node, design.classes[decision], truth))

    for row in aggregator.node_page(NodeQuery()).rows:
        its_ms = list(totals_ms[row.node].values())
        assert (row.received, row.latency_ms, row.worst_latency_ms) == approx(
            (len(its_ms), its_ms[-1], max(its_ms))
        )
        assert (row.node, row.decision, row.truth) == [each for each in decided if each[0] == row.node][-1]
    snapshot = aggregator.snapshot()
    ward = snapshot.groups["features"]
    assert ward.decisions == Counter(decision for _, decision, _ in decided)
    assert (
        ward.latency["total"].count == 900 - ward.messages["duplicates"] == sum(map(len, totals_ms.values()))
    )
    for truth, row in ward.quality["confusion"].items():
        assert Counter(row) == Counter(decision for _, decision, label in decided if label == truth)
    abnormal = [(node, truth) for node, decision, truth in decided if decision == "abnormal"]
    assert len(abnormal) > 60
    assert [
        (alert.node, alert.truth) for alert in snapshot.alerts if alert.what == "abnormal beat"
    ] == abnormal[-60:]
    assert len({alert.number for alert in snapshot.alerts}) == 120
