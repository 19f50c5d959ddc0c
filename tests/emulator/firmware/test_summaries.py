"""`sends = "summary"`: what nodes work out, what that costs, and what becomes of it."""

from collections import defaultdict

import numpy as np
import pytest
import wfdb
from pydantic import ValidationError
from pytest import approx

from aggregator.wire import text
from emulator.firmware.plan import make_plans
from emulator.fleet.group import Group
from nodes.core.chance import node_keys, uniform_for
from nodes.core.errors import InputError
from nodes.scoring.quality import summary_quality
from tests.running import PER_BIT, balanced, lines_of, run, scenario

BEAT_SYMBOLS = list("NLRejAaJSVEF/fQ")
FLEET = {
    "ward": {"kind": "ecg", "count": 6, "sends": "summary", "every": "700ms", "battery": "0.0005mAh"},
    "gym": {"kind": "inertial", "count": 3, "sends": "summary", "every": "1s", "ramp": "2s"},
    "rooms": {"kind": "radar", "count": 2, "sends": "summary", "every": "2s"},
}
TIMELINE = [
    {"at": "8.3s", "group": "ward", "event": "lead-off", "share": 0.5, "duration": "3s"},
    {"at": "6s", "group": "ward", "event": "arrhythmia", "share": 0.3},
    {"at": "1s", "group": "rooms", "event": "fall"},
]


def patches(count=4, every="1s", **keys):
    return {"kind": "ecg", "count": count, "sends": "summary", "every": every, "link": PER_BIT, **keys}


def play(settings, seconds, block_s=10, events=()):
    """The group at the end, and each node's summaries with their times."""
    timeline = [{"group": "group", **event} for event in events]
    (plan,) = make_plans(scenario({"group": settings}, timeline=timeline), ["group"], "run", 1)
    group = Group(plan, range(settings["count"]))
    summaries = defaultdict(list)
    for until_s in np.append(np.arange(block_s, seconds, block_s), seconds):
        for message in text.to_messages(plan.layout, group.advance(round(until_s * 1e6)).batch, True):
            summaries[message.node].append({"t": message.t / 1e6, **message.summary})
    return group, dict(summaries)


def between(summaries, since_s, until_s):
    found = [summary for summary in summaries if since_s <= summary["t"] < until_s]
    assert found
    return found


def steady_heart(folder, interval_s, gap=slice(0)):
    """A minute of narrow pulses."""
    time_s = np.arange(60 * 360) / 360
    signal = np.exp(-0.5 * ((time_s % interval_s - 0.2) / 0.012) ** 2)
    signal[gap] = np.nan
    np.save(folder / "steady.npy", signal)
    return {"source": str(folder / "steady.npy"), "signal": {"rate": 360, "unit": "mV"}}


def annotated_beats_s(file, place):
    """From the .atr file, by wfdb alone: the beats of a node that starts at this share of the record."""
    record = str(file.with_suffix(""))
    length = wfdb.rdheader(record).sig_len
    annotations = wfdb.rdann(record, "atr")
    beats = annotations.sample[np.isin(annotations.symbol, BEAT_SYMBOLS)]
    return (np.append(beats, beats + length) - int(place * length)) / 360


def test_published_rates_agree_with_the_annotations_of_mit_bih(data, tmp_path):
    files = sorted((data / "mitdb").glob("*.hea"))
    nodes = range(len(files))
    periods_s = {"often": 1, "seldom": 30}
    fleet = {
        name: patches(len(files), every_s, source=str(data / "mitdb")) for name, every_s in periods_s.items()
    }
    report = run(fleet, duration=180, workers=1, record=tmp_path / "r.jsonl")
    places = uniform_for(node_keys(1, "", nodes), "start")
    annotated = list(map(annotated_beats_s, files, places))
    for name, every_s in periods_s.items():
        lines = [line for line in lines_of(tmp_path / "r.jsonl") if line["group"] == name]
        phases_s = node_keys(1, name, nodes) % np.uint64(every_s * 10**6) / 1e6
        errors_bpm = []
        errors_ms = []
        for line in lines:
            summary = line["summary"]
            beats_s = annotated[line["node"]]
            now_s = phases_s[line["node"]] + line["seq"] * every_s
            if summary["heart_rate_bpm"] is not None:
                since_s = max(now_s - max(every_s, 10), 0)
                passed = np.interp([since_s, now_s], beats_s, np.arange(len(beats_s)))
                errors_bpm.append(summary["heart_rate_bpm"] - np.ptp(passed) * 60 / (now_s - since_s))
            if summary["rr_ms"]:
                latest = np.searchsorted(beats_s, now_s - 0.15) - 1
                errors_ms.append(summary["rr_ms"][-1] - 1e3 * (beats_s[latest] - beats_s[latest - 1]))
        assert len(errors_bpm) > 0.95 * len(lines)
        assert np.abs(errors_bpm).mean() < 2
        assert np.median(np.abs(errors_ms)) < 6
        quality = report["groups"][name]["quality"]
        assert quality["heart_rate_error_bpm"] == approx(np.abs(errors_bpm).mean(), rel=0.03)
        assert quality["heart_rate_baseline_bpm"] > 10


@pytest.mark.parametrize("every", ["100ms", "1s", "20s"])
def test_a_steady_heart_is_told_exactly_and_each_interval_once(tmp_path, every):
    _, summaries = play(patches(3, every, **steady_heart(tmp_path, 0.75)), 45)
    for own in summaries.values():
        assert {summary["heart_rate_bpm"] for summary in between(own, 7, 45)} == {80}
        intervals = [interval for summary in own for interval in summary["rr_ms"] or ()]
        assert intervals == approx([750] * len(intervals), abs=15)
        # The start takes up to three, and the recording's seam two.
        assert 0 < own[-1]["t"] / 0.75 - len(intervals) < 6


def test_the_t_waves_of_a_paced_heart_are_not_counted(data):
    group, _ = play(patches(4, source=str(data / "mitdb" / "217.hea")), 450, 450)
    scores = group.sender.scores()
    assert scores.false_triggers > scores.found_beats / 3
    quality = summary_quality(group.plan.layout.design, scores, group.plan.layout.outputs)
    assert quality["heart_rate_error_bpm"] < 6


def test_no_interval_spans_a_gap_that_may_hide_a_beat(tmp_path):
    _, summaries = play(patches(1, **steady_heart(tmp_path, 0.75, slice(10840, 10910))), 130)
    late = between(summaries[0], 7, 130)
    assert {summary["heart_rate_bpm"] for summary in late} == {80}
    assert max(interval for summary in late for interval in summary["rr_ms"]) < 800


def test_a_flat_line_has_no_rate(tmp_path):
    keys = steady_heart(tmp_path, 0.75)
    signal = np.load(keys["source"])
    signal[: 20 * 360] = 0
    np.save(keys["source"], signal)
    _, summaries = play(patches(1, **keys), 130)
    rates = [summary["heart_rate_bpm"] for summary in between(summaries[0], 65, 125)]
    assert 14 <= rates.count(None) <= 19


def test_values_are_unknown_at_first_and_while_the_lead_is_off():
    _, summaries = play(patches(8), 40, events=[{"at": 15, "event": "lead-off", "duration": 10}])
    for own in summaries.values():
        for summary in between(own, 0, 2) + between(own, 16.5, 25.5):
            assert summary["heart_rate_bpm"] is summary["rr_ms"] is None
            assert summary["battery_percent"] == 100
        assert between(own, 15.5, 16.5)[0]["heart_rate_bpm"] is None
        assert all(
            35 < summary["heart_rate_bpm"] < 180 for summary in between(own, 8, 15) + between(own, 32, 40)
        )


def test_the_link_carries_only_the_intervals_that_there_are():
    group, summaries = play(patches(), 20.5)
    every = [summary for own in summaries.values() for summary in own]
    ledger, _ = group.ledger()
    # A flag for each of three values; 8 bits of rate, 7 of battery and 3 of count; 13 for each interval.
    assert ledger.delivered_bits == sum(21 + 13 * len(summary["rr_ms"] or ()) for summary in every)
    assert ledger.energy_j["summary"] == approx(ledger.produced * group.plan.hardware.classifier_nj * 1e-9)
    assert "classifier" not in ledger.energy_j
    assert len({own[0]["t"] for own in summaries.values()}) == 4


def test_the_battery_falls_as_the_ledger_says():
    group, summaries = play(patches(1, battery="0.0001mAh"), 30)
    ledger, _ = group.ledger()
    share_a_second = sum(ledger.energy_j.values()) / 30 / group.plan.layout.description.battery_j
    assert 0.005 < share_a_second < 0.03
    for summary in summaries[0]:
        assert summary["battery_percent"] == approx(100 * (1 - share_a_second * int(summary["t"])), abs=1.5)


def test_the_screen_is_given_a_traced_nodes_latest_summary():
    group, _ = play(patches(), 10)
    group.sender.traced_row = 2
    messages = []
    for until_us in range(10_200_000, 14_000_000, 200_000):
        messages += text.to_messages(group.plan.layout, group.advance(until_us).batch, True)
    summaries = [message.summary for message in messages if message.node == 2]
    intervals = [interval for summary in summaries for interval in summary["rr_ms"]]
    assert group.traces[-1].reading.outputs == summaries[-1] | {"rr_ms": intervals[-1]}


def test_activity_is_the_latest_decision():
    settings = {"kind": "inertial", "count": 3, "link": PER_BIT}
    _, summaries = play(settings | {"sends": "summary", "every": "1s"}, 120)
    (plan,) = make_plans(scenario({"group": settings | {"sends": "decisions"}}), ["group"], "run", 1)
    decisions = text.to_messages(plan.layout, Group(plan, range(3)).advance(121_000_000).batch, True)
    for node, own in summaries.items():
        for summary in own:
            before = [
                each.decision for each in decisions if each.node == node and each.t / 1e6 <= summary["t"]
            ]
            assert summary["activity"] == (before[-1] if before else None)
    assert len({summary["activity"] for own in summaries.values() for summary in own}) > 3


@pytest.mark.parametrize("name", FLEET)
def test_blocks_change_no_summary_and_no_score(name):
    events = [{**event, "group": "group"} for event in TIMELINE if event["group"] == name]
    results = [play(FLEET[name], 25, block_s, events) for block_s in (25, 0.113)]
    ledgers = [group.ledger()[0] for group, _ in results]
    assert results[0][1] == results[1][1]
    assert (ledgers[0].digest, ledgers[0].scores) == (ledgers[1].digest, ledgers[1].scores)


def test_every_payload_and_any_number_of_workers_tell_the_same(tmp_path):
    told = []
    for payload, workers in (("batch", 2), ("json", 1), ("senml", 1), ("packed", 1)):
        keys = {"mqtt": {"payload": payload}, "workers": workers, "record": tmp_path / f"{payload}.jsonl"}
        report = run(FLEET, duration=25, timeline=TIMELINE, **keys)
        assert not any(report["rejected"].values()) and balanced(report)["missing"] == 0
        lines = lines_of(keys["record"])
        summaries = {(line["group"], line["node"], line["seq"]): line["summary"] for line in lines}
        figures = [(group["outputs"], group["quality"]) for group in report["groups"].values()]
        told.append((report["digest"], summaries, figures))
    for other in told[1:]:
        assert other == told[0]

    ward, gym, rooms = ([line["summary"] for line in lines if line["group"] == name] for name in FLEET)
    outputs = report["groups"]["ward"]["outputs"]
    rates = [summary["heart_rate_bpm"] for summary in ward if summary["heart_rate_bpm"]]
    assert outputs["heart_rate_bpm"]["count"] == len(rates)
    assert outputs["heart_rate_bpm"]["mean"] == approx(np.mean(rates))
    assert outputs["rr_ms"]["count"] == sum(len(summary["rr_ms"] or ()) for summary in ward)
    assert sum(report["groups"]["gym"]["decisions"].values()) == sum(bool(each["activity"]) for each in gym)
    falls = [summary["fall"] for summary in rooms]
    assert falls[0] is None and falls.count(True) == report["groups"]["rooms"]["falls"]["alerts"] >= 2
    assert {summary["battery_percent"] for summary in rooms} == {None}


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"every": None}, "a summary needs every"),
        ({"every": "1ms"}, "10 ms or more"),
        ({"sends": "features"}, 'every is for traffic and for sends = "summary"'),
        ({"design": "ecg-paper"}, "told of each beat by the labels"),
    ],
)
def test_what_cannot_be_summarised_is_refused(change, complaint):
    with pytest.raises((ValidationError, InputError), match=complaint):
        play(patches() | change, 1)
