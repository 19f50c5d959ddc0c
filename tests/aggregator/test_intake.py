"""Decoding many payloads at once, against `json.loads`, and against taking them one by one."""

import json

from hypothesis import given
from hypothesis import strategies as st

from aggregator.intake import Intake
from aggregator.snapshot import NodeQuery
from aggregator.wire import text
from tests.aggregator.test_wire import aggregator_of, formats, groups, json_values, payloads, sample

WIDTHS = (5, 5, 5, 5, 6, 6, 6, 6, 6)
beats = st.fixed_dictionaries(
    {
        "format": st.just(1),
        "run": st.sampled_from(["r1", "r1", "r2"]),
        "group": st.just("features"),
        "node": st.integers(0, 2**32 - 1),
        "seq": st.integers(0, 2**32 - 1),
        "t": st.floats(0, 2e9) | st.integers(0, 2 * 10**9),
        "due": st.floats(0, 2e9),
        "link_ms": st.floats(0, 1e6, width=32),
        "kind": st.just("features"),
        "features": st.lists(st.integers(0, 33), min_size=8, max_size=10)
        | st.tuples(*(st.integers(0, 2**bits - 1) for bits in WIDTHS)).map(list),
    },
    optional={"truth": st.sampled_from(["N", "V", "unheard of"]), "unknown": st.text() | st.lists(st.none())},
)


def fits(beat, labels):
    codes = beat["features"]
    narrow = len(codes) == len(WIDTHS) and all(
        code < 2**bits for code, bits in zip(codes, WIDTHS, strict=True)
    )
    return narrow and beat.get("truth", "N") in labels


@given(st.lists(beats, max_size=8), st.randoms(), st.sampled_from([None, 0, 2]), st.booleans())
def test_json_in_any_order_and_spacing_reads_as_json_loads_does(sent, random, indent, escaped):
    layout = sample("features")[0]
    assert layout.fields[0] == WIDTHS
    shuffled = [dict(random.sample(list(beat.items()), len(beat))) for beat in sent]
    written = [f" {json.dumps(beat, indent=indent, ensure_ascii=escaped)}\n".encode() for beat in shuffled]
    rejected = {"malformed": 0, "oversized": 0, "foreign": 0}
    intake = Intake("r1", rejected)
    intake.expect(layout)
    intake.add(written)
    found = [
        (*record[:5], layout.labels[record[6]] if record[6] >= 0 else None, codes)
        for _, _, batch in intake.batches()
        for record, codes in zip(batch.records.tolist(), layout.codes(batch).tolist(), strict=True)
    ]
    ours = [beat for beat in map(json.loads, written) if beat["run"] == "r1"]
    keys = ("node", "seq", "t", "due", "link_ms", "truth", "features")
    assert found == [tuple(map(beat.get, keys)) for beat in ours if fits(beat, layout.labels)]
    assert rejected == {"malformed": len(ours) - len(found), "oversized": 0, "foreign": len(sent) - len(ours)}


@st.composite
def spoiled(draw, payload):
    place = draw(st.integers(0, min(len(payload), 200) - 1))
    changes = [
        payload,
        payload,
        payload[:place],
        payload + draw(st.binary(max_size=2)),
        payload[:place] + draw(st.binary(min_size=1, max_size=1)) + payload[place + 1 :],
    ]
    if payload.startswith(b"{"):
        field = draw(st.sampled_from(text.Message.__struct_fields__))
        changes.append(json.dumps(json.loads(payload) | {field: draw(json_values)}).encode())
    return draw(st.sampled_from(changes))


def counts_of(aggregator, name):
    group = aggregator.snapshot().groups[name]
    nodes = [(row.received, row.missing, row.decision) for row in aggregator.node_page(NodeQuery()).rows]
    return aggregator.rejected, group.messages, group.decisions, group.latency["link"].counts.tolist(), nodes


@given(groups, formats.filter(lambda form: form != "batch"), st.data())
def test_a_damaged_or_repeated_message_does_not_touch_its_neighbours(name, form, data):
    sent = data.draw(st.lists(st.sampled_from(payloads(name, form)[:6]).flatmap(spoiled), max_size=10))
    together = aggregator_of(name)
    together.receive_data(sent)
    together.flush()
    apart = aggregator_of(name)
    for payload in sent:
        apart.receive("t", payload)
        apart.flush()
    assert counts_of(together, name) == counts_of(apart, name)
    assert sum(together.rejected.values()) + together.received + together.receivers[name].duplicates == len(
        sent
    )
