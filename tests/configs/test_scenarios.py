"""The built-in scenarios teach what they say."""

import itertools
import re

import pytest
from pytest import approx
from typer.testing import CliRunner

import a2fleet
from emulator.cli.app import app
from nodes.core.files import built_in


def groups(name, duration=None, **changes):
    report = a2fleet.run(a2fleet.load(name, changes), duration=duration)
    assert report.passed, report["expect"]
    return report["groups"]


def test_the_papers_energy_for_ten_seconds_of_ecg():
    found = groups("paper-energy", "30s", **{"fleet.nyquist.count": 2, "fleet.compressed.count": 2})
    uj = {name: group["energy_uj"]["total"] / 3 for name, group in found.items()}
    assert uj["nyquist"] == approx(800.4, rel=0.01) and uj["compressed"] == approx(194, rel=0.01)
    assert 0 < uj["features"] <= 39.6
    assert found["features"]["quality"]["accuracy"] > found["features"]["quality"]["majority_baseline"]


def test_a_nyquist_channel_of_activity_costs_the_papers_80_microwatts():
    found = groups("paper-activity", "30s", **{"fleet.*.count": 3})
    channels = round(found["nyquist"]["bits"]["payload"] / 3 / 30 / 20_000)
    assert found["nyquist"]["power_uw"] == approx(80.04 * channels, rel=0.01)
    assert found["compressed"]["power_uw"] == approx(19.4 * channels, rel=0.01)
    assert 0 < found["features"]["power_uw"] < found["nyquist"]["power_uw"]


def test_the_lowest_power_is_a_fifteenth_of_nyquists_at_the_designs_accuracy(data):
    changes = {"fleet.*.source": data / "mitdb", "fleet.*.signal.split": "test"}
    found = groups("lowest-power", "5min", **changes, **{"fleet.nyquist-2k.count": 1})
    lowest, nyquist = found["lowest"], found["nyquist-2k"]
    assert 15 * lowest["power_uw"] <= nyquist["power_uw"] and lowest["messages"]["lost_on_link"] == 0
    assert lowest["quality"]["accuracy"] == approx(found["nyquist-360"]["quality"]["accuracy"], abs=0.005)
    assert lowest["quality"]["accuracy"] > lowest["quality"]["majority_baseline"]


def test_each_chain_sends_and_draws_less_than_the_one_before():
    found = list(groups("chains", "2min", **{"fleet.*.count": 4}).values())
    assert [group["sends"] for group in found] == ["samples", "compressed", "features", "decisions", "alerts"]
    for more, less in itertools.pairwise(found):
        assert more["bits"]["payload"] > less["bits"]["payload"] and more["power_uw"] > less["power_uw"]
        assert less["quality"]["accuracy"] == approx(more["quality"]["accuracy"], abs=0.02)


def test_a_crowded_gateway_is_late_and_then_drops():
    crowded = groups("crowded-gateway", **{"fleet.roomy.count": 10})["crowded"]
    assert crowded["latency_ms"]["total"]["p99"] > 2000 and crowded["messages"]["dropped_on_node"] > 0


def test_a_bad_radio_costs_a_connection_time_and_advertising_messages():
    found = groups("bad-radio", "100s")
    assert found["wifi"]["latency_ms"]["link"]["p99"] > 2 * found["avoiding"]["latency_ms"]["link"]["p99"]
    assert found["beacons"]["messages"]["lost_on_link"] > 0 and found["roaming"]["link"]["disconnects"] > 0


def test_list_names_everything_that_is_built_in():
    shown = CliRunner().invoke(app, ["list"]).stdout
    for folder in ("scenarios", "designs", "hardware", "radios"):
        for name in built_in(folder):
            assert f"\n  {name} " in shown
    assert a2fleet.load("chains").about in shown


@pytest.mark.parametrize("name", built_in("scenarios"))
def test_init_writes_a_scenario_that_loads_and_replaces_none(name, tmp_path):
    arguments = ["init", str(tmp_path / "mine"), "--from", name]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    assert a2fleet.load(tmp_path / "mine.toml").public() == a2fleet.load(name).public()
    (tmp_path / "mine.toml").write_text("edited")
    assert "--force" in str(CliRunner().invoke(app, arguments).exception)
    assert (tmp_path / "mine.toml").read_text() == "edited"


def test_the_starters_commented_tables_work(tmp_path):
    text = built_in("scenarios")["starter"].read_text(encoding="utf-8")
    (tmp_path / "s.toml").write_text(re.sub(r"(?m)^# (\[|\w+ = )", r"\1", text), encoding="utf-8")
    report = a2fleet.run(tmp_path / "s.toml", speed="max", broker="none")
    assert report.passed and report["groups.strap.messages.received"] > 0 and report["settings.timeline"]
