"""The values that templates are offered, as columns."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from aggregator.wire import senml, text
from aggregator.wire.layout import RECORD, SUMMARY, Batch
from emulator.firmware.plan import make_plans
from emulator.fleet.group import Group
from emulator.gateway.offered import Offered, offers, why_not_offered
from nodes.parts.offers import UNKNOWN
from nodes.parts.outputs import Output
from nodes.scoring.truth import UNSCORED
from tests.running import PER_BIT, scenario, traffic


def plan_of(settings, **keys):
    (plan,) = make_plans(scenario({"group": {"count": 2, **settings}}, **keys), ["group"], "run", 1)
    return plan


def columns(plan, names, seconds):
    """Of all messages in that time, with their records."""
    nodes = range(plan.settings.count)
    group = Group(plan, nodes)
    batch = group.advance(round(seconds * 1e6)).batch
    return batch.records, Offered(plan.scenario, plan.layout, nodes).columns(names, batch)


def test_a_waveform_is_the_recording_in_millivolts_with_its_gap(tmp_path):
    time_s = np.arange(3600) / 360
    signal = 1.5 * np.sin(2 * np.pi * 10 * time_s)
    signal[1000:1100] = np.nan
    np.save(tmp_path / "sine.npy", signal)
    source = {
        "source": str(tmp_path / "sine.npy"),
        "signal": {"rate": 360, "unit": "mV"},
        "hardware": "ideal",
    }
    plan = plan_of({"kind": "ecg", "count": 1, "sends": "samples", "link": PER_BIT, **source})
    records, found = columns(plan, ["ecg_mv"], 11)
    items, counts = found["ecg_mv"]
    assert set(counts) == {items.shape[1]}
    sent_mv = np.where(
        items == UNKNOWN, np.nan, items / 10 ** offers(plan.layout)["ecg_mv"].item.places
    ).ravel()
    last = round(records["t"][-1] * 360 / 1e6)
    offset = Group(plan, range(1)).sender.player.advance(np.array([1])).first[0]
    played_mv = plan.bank.signal[(offset + np.arange(last + 1 - len(sent_mv), last + 1)) % 3600, 0]
    assert np.isnan(sent_mv).sum() >= 100
    assert sent_mv == approx(played_mv, abs=5 / 1024 + 0.0006, nan_ok=True)


def test_an_accelerometer_shows_gravity():
    plan = plan_of({"kind": "inertial", "count": 12, "sends": "samples", "link": PER_BIT})
    names = ["acc_x_g", "acc_y_g", "acc_z_g"]
    _, found = columns(plan, names, 10)
    axes_g = [found[name].items / 10 ** offers(plan.layout)[name].item.places for name in names]
    assert np.median(np.linalg.norm(axes_g, axis=0)) == approx(1, abs=0.05)


def test_the_received_power_is_that_of_free_space_or_unknown():
    link = {"distance_m": 10, "path_loss_exponent": 2, "tx_power_dbm": 0, "shadowing_db": 0}
    for settings, expected in ((link, -60), ({}, UNKNOWN), (PER_BIT, UNKNOWN)):
        _, found = columns(plan_of(traffic(2, link=settings)), ["rssi_dbm"], 1)
        assert set(found["rssi_dbm"]) == {expected}


@pytest.mark.parametrize(
    ("link", "battery"), [("ble", "0.0001mAh"), ("per-bit", "0.00001mAh"), ("advertising", "0.0001mAh")]
)
def test_any_node_tells_its_battery_whatever_the_blocks(link, battery):
    settings = traffic(3, "300ms", battery=battery, payload={"b": "{battery_percent}"}, link={"model": link})
    plan = plan_of(settings | {"bytes": 10})
    told = []
    for block_us in (5_000_000, 50_000):
        group = Group(plan, range(3))
        batches = [group.advance(until).batch for until in range(block_us, 5_000_001, block_us)]
        told.append(np.concatenate([batch.battery for batch in batches]).tolist())
    assert told[0] == told[1]
    assert told[0][0] == 100 > told[0][-1]


@pytest.mark.parametrize(
    ("settings", "name", "reason"),
    [
        ({"kind": "ecg"}, "heart_rate_bpm", 'needs sends = "summary"'),
        ({"kind": "ecg", "sends": "compressed"}, "ecg_mv", 'needs sends = "samples"'),
        ({"kind": "ecg", "sends": "summary", "every": 1}, "rhythm", "single beats but not rhythms"),
        ({"kind": "inertial"}, "steps", "does not count steps"),
        (
            {"kind": "inertial", "sends": "samples", "design": "inertial-low-power"},
            "gyro_x_rad_s",
            "not sample",
        ),
    ],
)
def test_a_value_that_is_not_offered_has_a_reason(settings, name, reason):
    layout = plan_of(settings).layout
    assert name not in offers(layout) and reason in why_not_offered(layout, name)


@pytest.mark.parametrize(
    ("output", "places"),
    [
        (Output("", 0, 100, 1), 0),
        (Output("", 30, 45, 0.05), 2),
        (Output("", 0.5, 9.5, 1), 1),
        (Output("", 0, 1, 1 / 3), 2),
    ],
)
def test_a_number_has_the_places_that_its_step_needs(output, places):
    assert output.places == places


@pytest.fixture(scope="module")
def summary_plan():
    return plan_of({"kind": "ecg", "sends": "summary", "every": "1s"})


@given(
    st.fixed_dictionaries(
        {
            "heart_rate_bpm": st.none() | st.integers(0, 240),
            "rr_ms": st.none() | st.lists(st.integers(0, 6000), max_size=7),
            "battery_percent": st.none() | st.integers(0, 100),
        }
    )
)
def test_a_summary_survives_its_bits_json_and_senml(summary_plan, summary):
    layout = summary_plan.layout
    records = np.zeros(1, dtype=RECORD)
    records["kind"] = SUMMARY
    records["truth"] = UNSCORED
    fields = np.array([layout.summary.to_fields(summary)], dtype=np.uint16)
    batch = Batch(records, layout.pack(fields, records["kind"]), np.zeros((1, 0, 4), dtype=np.int32))
    (message,) = text.to_messages(layout, batch, True)
    assert message.summary == summary
    for codec in (text, senml):
        assert np.array_equal(
            text.to_batch(layout, [codec.decode(codec.encode(message))]).payload, batch.payload
        )
    found = Offered(summary_plan.scenario, layout, range(2)).columns(summary, batch)
    items, (count,) = found["rr_ms"]
    assert (None if count == UNKNOWN else items[0, :count].tolist()) == summary["rr_ms"]
    assert found["heart_rate_bpm"][0] == (
        UNKNOWN if summary["heart_rate_bpm"] is None else summary["heart_rate_bpm"]
    )


@pytest.mark.parametrize(
    "summary",
    [
        {"pulse": 60},
        {"heart_rate_bpm": "60"},
        {"heart_rate_bpm": -5},
        {"heart_rate_bpm": 1e300},
        {"rr_ms": [800] * 8},
        {"rr_ms": 800},
    ],
)
def test_a_summary_that_its_group_could_not_send_is_left_out(summary_plan, summary):
    message = text.Message(1, "run", "group", 0, 0, 0.0, 0.0, 0.0, "summary", summary=summary)
    assert not len(text.to_batch(summary_plan.layout, [message]).records)
