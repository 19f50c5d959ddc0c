"""The part of a run that depends only on scenario and seed."""

import json
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from emulator.firmware.plan import make_plans
from emulator.fleet.group import Group
from emulator.fleet.sharding import default_workers, shard_nodes
from tests.running import PER_BIT, balanced, command, finished, lines_of, run, scenario, started, traffic

BAD_LINK = {"loss": 0.2, "per_gateway": 3, "supervision_timeout": "400ms", "queue": 4}
MIXED = {
    "ward": {"kind": "ecg", "count": 8, "link": BAD_LINK, "ramp": "1s"},
    "raw": {"kind": "ecg", "count": 2, "sends": "samples", "sample_rate": "2kHz"},
    "gym": {
        "kind": "inertial",
        "count": 4,
        "sends": "alerts",
        "keep_alive": "1s",
        "link": {"model": "advertising", "per_gateway": 2},
    },
    "rooms": {"kind": "radar", "count": 2, "keep_alive": "1s"},
    "load": traffic(7, battery="0.000001mAh", link=BAD_LINK),
}
TIMELINE = [
    {"at": "0.31s", "group": "ward", "event": "out-of-range", "share": 0.5, "duration": "0.9s"},
    {"at": "0.5s", "group": "ward", "event": "gateway-down", "share": 0.3, "duration": "1s"},
    {"at": "1.2s", "group": "ward", "event": "arrhythmia", "share": 0.5},
    {"at": "1s", "group": "raw", "event": "lead-off", "duration": "0.5s"},
]


def ecg(count=8, **keys):
    return {"kind": "ecg", "count": count, "link": PER_BIT, **keys}


def emulated(report):
    """Sums of floats may differ in their last digits with the order of adding."""
    figures = {
        name: [group[key] for key in ("samples", "messages", "energy_uj", "link", "decisions", "quality")]
        + [group["latency_ms"]["link"]]
        for name, group in report["groups"].items()
    }
    return report["digest"], json.loads(json.dumps(figures), parse_float=lambda text: f"{float(text):.9e}")


def test_speed_block_workers_and_payload_change_nothing_emulated():
    reference = run(MIXED, duration=4, timeline=TIMELINE)
    assert all(balanced(reference, name)["published"] for name in MIXED)
    for change in ({"speed": 4}, {"block": "37ms"}, {"workers": 3}, {"mqtt": {"payload": "batch"}}):
        assert emulated(run(MIXED, duration=4, timeline=TIMELINE, **change)) == emulated(reference), change
    assert run(MIXED, duration=4, timeline=TIMELINE, seed=2)["digest"] != reference["digest"]


def test_a_cpu_without_vector_extensions_gives_the_same_digest(tmp_path):
    def digest(**environment):
        options = ("--broker", "none", "--speed", "max", "--duration", "60s", "--report", tmp_path / "r.json")
        done = command("run", "demo", "--metrics-port", 0, *options, env=os.environ | environment)
        assert done.returncode == 0, done.stderr
        return json.loads((tmp_path / "r.json").read_text())["digest"]

    assert digest(NUMBA_CPU_NAME="generic") == digest()


@pytest.mark.parametrize(
    ("count", "keys", "workers"),
    [
        (200, {"speed": 1}, 1),
        (100_000, {"speed": 1}, 1),
        (1_000_000, {"speed": 1}, 4),
        (10_000_000, {"speed": 1}, 8),
        (100_000, {"speed": 4}, 2),
        (200, {"duration": "10min"}, 1),
        (100_000, {"duration": "10min"}, 8),
        (1_000_000, {"speed": 1, "mqtt": {"client_id": "the-one-gateway"}}, 1),
    ],
)
def test_workers_suit_the_fleet_and_the_machine(count, keys, workers):
    assert default_workers(scenario({"ward": ecg(count)}, **keys), cores=8) == workers


def test_the_digest_sees_one_changed_microsecond():
    digests = {
        run({"a": traffic(link=PER_BIT | {"delay": delay})})["digest"] for delay in ("1000us", "1001us")
    }
    assert len(digests) == 2


@settings(max_examples=25)
@given(
    st.sampled_from(["ble", "advertising", "per-bit"]),
    st.sampled_from(["5ms", "80ms", "1s"]),
    st.floats(0, 0.9),
    st.sampled_from(["interference", "out-of-range", "gateway-down"]),
    st.lists(st.integers(1, 3_000_000), min_size=1, max_size=6),
)
def test_every_message_is_accounted_for_at_every_moment(model, every, loss, event, steps_us):
    load = traffic(5, every, link=BAD_LINK | {"model": model, "loss": loss}, battery="0.0001mAh")
    timeline = [{"at": 1, "duration": 2, "group": "a", "event": event, "share": 0.5}]
    group = Group(make_plans(scenario({"a": load}, timeline=timeline), ["a"], "r", 1)[0], range(5))
    arrived = 0
    for until_us in np.cumsum(steps_us).tolist():
        arrived += len(group.advance(until_us).at_us)
        ledger = group.ledger()[0]
        assert ledger.produced == ledger.dropped_on_node + ledger.lost_on_link + ledger.in_flight + arrived
        assert ledger.payload_bits == 160 * ledger.produced and sum(ledger.node_states) == 5


@given(st.lists(st.tuples(st.integers(1, 90), st.integers(1, 20)), min_size=1, max_size=4), st.integers(1, 9))
def test_shards_share_out_whole_gateways_evenly(groups, shards):
    fleet = {f"g{n}": traffic(count, link={"per_gateway": size}) for n, (count, size) in enumerate(groups)}
    parts = [shard_nodes(scenario(fleet), shard, shards) for shard in range(shards)]
    sizes = {name: group["link"]["per_gateway"] for name, group in fleet.items()}
    for name, group in fleet.items():
        assert sorted(node for part in parts for node in part.get(name, ())) == list(range(group["count"]))
    assert all(nodes.start % sizes[name] == 0 for part in parts for name, nodes in part.items())
    gateways = [sum(-(-len(nodes) // sizes[name]) for name, nodes in part.items()) for part in parts]
    assert max(gateways) - min(gateways) <= 1


def test_traffic_on_the_per_bit_link_follows_from_arithmetic():
    group = run({"a": traffic(link=PER_BIT | {"rate_kbps": 16, "delay": "5ms"})})["groups"]["a"]
    assert (group["messages"]["produced"], group["bits"]["payload"]) == (2000, 2000 * 160)
    assert group["power_uw"] == approx(1600 * 3.7e-3, rel=0.01)
    assert group["battery_days"] == approx(0.22 * 3600 * 3 / (group["power_uw"] * 1e-6) / 86400)
    assert group["link"]["goodput_kbps"] == approx(1.6, rel=0.01)
    assert (
        group["latency_ms"]["link"]
        == group["latency_ms"]["total"]
        == dict.fromkeys(("p50", "p95", "p99", "max"), 15)
    )


def test_a_flat_battery_stops_its_node(tmp_path):
    # 5.92 µW from 2.5 µC at 3 V × 3.6 lasts 4.56 s.
    report = run({"a": traffic(battery="0.0025uAh")}, record=tmp_path / "r.jsonl")
    assert balanced(report)["produced"] == 20 * 50
    assert report["groups"]["a"]["node_states"]["flat"] == 20
    assert report["groups"]["a"]["power_uw"] == approx(5.92, rel=0.01)


def test_a_fleet_grows_in_stages_with_ramps(tmp_path):
    stages = [{"at": 0, "count": 2}, {"at": 5, "count": 6}]
    report = run({"a": traffic(6, stages=stages, ramp=2)}, record=tmp_path / "r.jsonl")
    nodes = [line["node"] for line in lines_of(tmp_path / "r.jsonl")]
    assert [nodes.count(node) for node in range(6)] == approx([100, 90, 50, 45, 40, 35], abs=1)
    assert report["groups"]["a"]["power_uw"] == approx(5.92, rel=0.01)


@pytest.mark.parametrize("kind", ["ecg", "inertial", "radar"])
def test_features_decisions_and_alerts_decide_alike_and_samples_nearly_so(kind):
    reports = {
        sends: run({"a": ecg(16, kind=kind, sends=sends)}, duration=120, mqtt={"payload": "batch"})["groups"][
            "a"
        ]
        for sends in ("features", "decisions", "alerts", "samples")
    }
    features, decisions, alerts, samples = reports.values()
    assert features["decisions"] == decisions["decisions"]
    assert features["quality"] == decisions["quality"] == alerts["quality"]
    assert samples["quality"]["accuracy"] == approx(features["quality"]["accuracy"], abs=0.04)
    assert samples["quality"]["scored"] == approx(features["quality"]["scored"], rel=0.04)
    assert (
        samples["bits"]["payload"]
        > features["bits"]["payload"]
        > decisions["bits"]["payload"]
        >= alerts["bits"]["payload"]
    )
    assert "classifier" in decisions["energy_uj"] and "classifier" not in features["energy_uj"]


@pytest.mark.parametrize("kind", ["ecg", "inertial"])
def test_compressed_sends_a_quarter_and_reports_its_distortion(kind):
    groups = run({sends: ecg(kind=kind, sends=sends) for sends in ("samples", "compressed")}, duration=120)[
        "groups"
    ]
    assert groups["compressed"]["bits"]["payload"] == approx(
        groups["samples"]["bits"]["payload"] / 4, rel=0.05
    )
    assert 0 < groups["compressed"]["distortion_prd"] < 0.6 and groups["samples"]["distortion_prd"] is None
    assert groups["compressed"]["quality"]["mcc"] > 0.3


def test_lost_samples_become_a_gap_and_the_beats_after_it_are_found():
    link = {"queue": 2, "supervision_timeout": "500ms"}
    timeline = [{"at": 20, "duration": 10, "group": "a", "event": "out-of-range"}]
    report = run({"a": ecg(sends="samples", link=link)}, duration=60, timeline=timeline)
    assert balanced(report)["dropped_on_node"] > 50
    assert min(report["groups"]["a"]["quality"]["detection"].values()) > 0.95


def test_alerts_send_abnormal_beats_changes_and_keep_alives(tmp_path):
    timeline = [{"at": 30, "duration": 5, "group": "a", "event": "arrhythmia"}]
    for sends in ("decisions", "alerts"):
        run({"a": ecg(1, sends=sends, keep_alive=5)}, duration=60, timeline=timeline, record=tmp_path / sends)
    every = [line["decision"] for line in lines_of(tmp_path / "decisions")]
    news = [
        now for before, now in zip([None, *every], every, strict=False) if now != before or now == "abnormal"
    ]
    sent = lines_of(tmp_path / "alerts")
    assert [line["decision"] for line in sent if line["kind"] == "decision"] == news and news.count(
        "abnormal"
    ) > 5
    assert sum(line["kind"] == "keep_alive" for line in sent) == 12


def test_a_lead_off_is_reported_by_its_share_of_nodes_and_saves_their_power(tmp_path):
    timeline = [{"at": 10, "duration": 20, "group": "a", "event": "lead-off", "share": 0.25}]
    report = run({"a": ecg(), "b": ecg()}, duration=50, timeline=timeline, record=tmp_path / "r")
    assert len({line["node"] for line in lines_of(tmp_path / "r") if line["kind"] == "lead_off"}) == 2
    touched, control = report["groups"].values()
    assert touched["power_uw"] / control["power_uw"] == approx(0.9, abs=0.03)
    assert touched["quality"]["detection"]["sensitivity"] > 0.97


@pytest.mark.parametrize("sends", ["alerts", "samples"])
def test_a_fall_is_an_alert_with_its_delay(sends):
    timeline = [{"at": 1, "group": "a", "event": "fall"}]
    group = run({"a": ecg(kind="radar", sends=sends)}, duration=9, timeline=timeline)["groups"]["a"]
    assert group["falls"]["alerts"] >= 8 and group["falls"]["false_alarms"] == 0
    assert 0 < group["falls"]["delay_s"]["p50"] < 3 and group["battery_days"] is None


def test_falls_that_break_into_clips_are_scored_alike_from_samples_and_on_the_node():
    fleet = {sends: ecg(kind="radar", sends=sends) for sends in ("samples", "alerts")}
    timeline = [{"at": at, "group": name, "event": "fall"} for name in fleet for at in (25, 70)]
    samples, alerts = run(fleet, duration=150, timeline=timeline, mqtt={"payload": "batch"})[
        "groups"
    ].values()
    assert alerts["falls"]["alerts"] >= 16
    assert samples["falls"]["false_alarms"] == approx(alerts["falls"]["false_alarms"], abs=1)
    for label, counts in alerts["quality"]["confusion"].items():
        assert samples["quality"]["confusion"][label] == approx(counts, abs=2)


def test_a_fast_run_has_a_history_that_shows_an_outage():
    timeline = [{"at": 100, "duration": 100, "group": "a", "event": "out-of-range"}]
    settings = scenario({"a": traffic(2, "1s", link={})}, duration=300, timeline=timeline)
    with started(settings, wait=False) as session:
        finished(session)
    connected = {moment.emulated_s: moment.connected for moment in session.latest.groups["a"].history}
    assert len(connected) >= 60 and [connected[at] for at in (95, 110, 195, 210)] == [2, 0, 0, 2]


def test_overlapping_outages_last_until_the_later_one_ends(tmp_path):
    timeline = [{"at": at, "duration": 3, "group": "a", "event": "out-of-range"} for at in (2, 4)]
    run(
        {"a": traffic(1, link={"model": "advertising", "interval": "20ms"})},
        timeline=timeline,
        record=tmp_path / "r",
    )
    assert np.diff([line["t"] for line in lines_of(tmp_path / "r")]).max() == approx(5.1, abs=0.15)
