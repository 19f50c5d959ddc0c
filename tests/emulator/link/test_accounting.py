"""`drive` checks at every cut that the counts add up, that order holds and that queues are bounded."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from emulator.link.base import Messages, Trouble
from emulator.link.models import open_link
from emulator.link.settings import LinkSettings
from tests.emulator.link.bench import (
    SECOND,
    SILENCE,
    STOP,
    drive,
    load_for,
    messages_at,
    payload_of,
    periodic,
    run,
)
from tests.emulator.link.random_cases import BAD, CLEAN, SLIGHTLY_LOSSY, random_case

every_model = pytest.mark.parametrize("model", ["ble", "advertising", "per-bit"])
PROPAGATIONS = 3 * CLEAN + 2 * SLIGHTLY_LOSSY + BAD


@every_model
@given(seed=st.integers(0, 2**31), cuts=st.integers(1, 150))
def test_results_do_not_depend_on_how_time_is_cut(model, seed, cuts):
    settings, load, meta, end_us, timeline = random_case(seed, PROPAGATIONS, model)
    timeline.append((end_us * 3 // 4, [0], STOP, True))
    rng = np.random.default_rng(seed)
    whole = drive(settings, load, meta, end_us, timeline=timeline)
    # Cuts also fall on the very moments at which something happens.
    moments_us = np.concatenate([rng.integers(1, end_us, cuts), meta["t_us"][:10], whole.at_us[:10]])
    cut = drive(settings, load, meta, end_us, moments_us[moments_us < end_us].tolist(), timeline)
    np.testing.assert_equal(tuple(cut), tuple(whole))


@every_model
def test_results_do_not_depend_on_how_gateways_are_split(model):
    settings = LinkSettings(
        model=model, interval="20ms", per_gateway=12, loss=0.1, distance_m=50, shadowing_db=4
    )
    meta = periodic(41, 20, 37_000, 3)
    whole = drive(settings, load_for(settings, 41, 20), meta, 3 * SECOND)
    parts = []
    for nodes in (range(24), range(24, 41)):
        own = meta[np.isin(meta["row"], nodes)]
        own["row"] -= nodes.start
        parts.append(drive(settings, load_for(settings, nodes, 20), own, 3 * SECOND))
    assert np.concatenate([part.at_us for part in parts]).tolist() == whole.at_us.tolist()
    assert tuple(np.add(parts[0].counts, parts[1].counts)) == whole.counts
    for name, joules in whole.energy_j.items():
        assert np.concatenate([part.energy_j[name] for part in parts]).tolist() == joules.tolist()


@every_model
def test_memory_stays_flat_through_overload_and_outages(model):
    settings = LinkSettings(model=model, packets_per_event=1, rate_kbps=2, supervision_timeout="1s")
    link = open_link(settings, load_for(settings, 40, 20), Path())
    block = periodic(40, 20, 10_000, 1)
    block = block[np.argsort(block["row"], kind="stable")]
    messages, held = Messages(block, payload_of(block, 20)), {}
    link.carry(Messages(SILENCE, payload_of(SILENCE, 20)), 0)  # compiles
    link.set_trouble(np.arange(20), Trouble.OUT_OF_RANGE, False)
    tracemalloc.start()
    for second in range(1, 201):
        link.carry(messages, second * SECOND)
        link.set_trouble(np.arange(20), Trouble.OUT_OF_RANGE, second % 10 > 5)
        block["t_us"] += SECOND
        if second in (20, 200):
            # Arrays alone: other tests' threads may still make objects in this process.
            arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
            held[second] = sum(
                trace.size for trace in tracemalloc.take_snapshot().filter_traces([arrays]).traces
            )
    tracemalloc.stop()
    assert link.counts().dropped_on_node > 600_000
    assert held[200] <= 1.1 * held[20] and held[20] > 0


@every_model
def test_a_stopped_node_drops_its_queue_and_spends_nothing_more(model):
    meta, keys = periodic(2, 20, 10_000, 4), {"model": model, "packets_per_event": 1, "rate_kbps": 2}
    until_then = run(meta, 2, nodes=2, **keys)
    outcome = run(meta, 4, nodes=2, timeline=[(2 * SECOND, [0], STOP, True)], **keys)
    assert outcome.connected.tolist() == [False, True]
    assert (outcome.meta["row"] == 0).sum() == (until_then.meta["row"] == 0).sum()
    for part, joules in outcome.energy_j.items():
        assert joules[0] == until_then.energy_j[part][0]


@pytest.mark.parametrize("model", ["ble", "advertising"])
def test_a_node_spends_nothing_before_it_starts(model):
    start_us = np.array([0, 30, 90]) * SECOND
    outcome = run(SILENCE, 60, nodes=3, start_us=start_us, model=model)
    joules = sum(outcome.energy_j.values())
    assert joules / joules[0] == approx([1, 0.5, 0], abs=0.005)
    assert outcome.connected.tolist() == [True, True, False]


@every_model
@pytest.mark.parametrize("rows", [[1, 0], [0, 3], [-1, 0]])
def test_rows_out_of_order_or_unknown_are_refused(model, rows):
    settings = LinkSettings(model=model)
    link = open_link(settings, load_for(settings, 3, 8), Path())
    meta = messages_at([10, 20], 8, rows)
    with pytest.raises(ValueError, match="out of order or not one of 3"):
        link.carry(Messages(meta, payload_of(meta, 8)), SECOND)


@every_model
def test_a_queued_message_outlives_the_arrays_that_it_came_in(model):
    settings = LinkSettings(model=model, rate_kbps=0.1)
    link = open_link(settings, load_for(settings, 1, 8), Path())
    meta = messages_at([SECOND - 2, SECOND - 1], 4)
    narrow = payload_of(meta, 4)
    early = link.carry(Messages(meta, narrow), SECOND)
    meta["t_us"] = narrow[:] = 0
    late = link.carry(Messages(SILENCE, payload_of(SILENCE, 8)), 3 * SECOND)
    assert [*early.messages.meta["t_us"], *late.messages.meta["t_us"]] == [SECOND - 2, SECOND - 1]
    assert late.messages.payload[-1].tolist() == [1, 2, 3, 4, 0, 0, 0, 0]
