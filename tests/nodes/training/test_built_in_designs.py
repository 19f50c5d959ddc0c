"""The shipped designs repeat the figures that their files and the manual state."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from nodes.ecg import banks as ecg
from nodes.ecg import train as ecg_training
from nodes.ecg.synthetic import synthetic_ecgs
from nodes.ecg.variation import irregular
from nodes.inertial import train as inertial_training
from nodes.parts.design_files import load_design
from nodes.parts.hardware import load_hardware
from nodes.parts.kinds import sensor
from nodes.parts.sensor import Source
from nodes.signals.recording import ReadOptions
from nodes.training.evaluation import evaluate, stream
from tests.conftest import ROOT
from tests.running import PER_BIT, run

NAMES = ["ecg", "ecg-paper", "inertial", "inertial-low-power", "inertial-paper"]
REAL = load_hardware()
MANUAL = (ROOT / "docs/nodes.md").read_text(encoding="utf-8")


@cache
def figures(name, source, account="full", context=True):
    design = load_design(name)
    design = design if context else design.model_copy(update={"context": False})
    banks = sensor(design.kind).test_banks(design, Source(str(source), Path(), ReadOptions(), 1))
    return evaluate(banks, REAL, account=account)


def real(data, name, **keywords):
    return figures(name, data / ("mitdb" if name.startswith("ecg") else "hapt"), **keywords)


@pytest.mark.parametrize("name", NAMES)
def test_the_file_and_the_manual_state_what_streaming_the_test_split_gives(data, name):
    stated = load_design(name).measured["test"]
    result = real(data, name, account=stated["account"])
    for key in ("accuracy", "majority_baseline", "mcc"):
        assert result["quality"][key] == approx(stated["quality"][key], abs=5e-4)
    assert result["sensing_power_uw"] == approx(stated["sensing_power_uw"], rel=1e-3)
    shares = (f"{stated['quality'][key]:.1%}" for key in ("accuracy", "majority_baseline"))
    assert re.search(rf"\| `{name}` \|.*" + r" \| ".join(shares), MANUAL)


@pytest.mark.parametrize("name", NAMES)
def test_designs_mk_holds_the_settings_that_a_design_was_trained_with(name):
    design = load_design(name)
    (options,) = re.findall(rf"/{name}\.json(.*)", (ROOT / "configs/designs.mk").read_text(encoding="utf-8"))
    given = {key.replace("-", "_"): value or True for key, value in re.findall(r"--(\S+) ?(\w\S*)?", options)}
    training = {"ecg": ecg_training, "inertial": inertial_training}[design.kind]
    assert training.recipe_for(name, **given).model_dump(exclude={"name"}) == design.training["settings"]


def test_ecg_finds_the_beats_of_ds2_and_its_ventricular_ones(data):
    result = real(data, "ecg", account="papers")
    quality = result["quality"]
    assert result["causal"] and result["extractors"] <= 3 and result["bits_per_decision"] <= 64
    assert quality["detection"]["sensitivity"] >= 0.995 and quality["detection"]["ppv"] >= 0.99
    assert quality["sensitivity_by_class"]["V"] >= 0.9 and quality["ppv"] >= 0.8
    assert quality["accuracy"] >= 0.94


@pytest.mark.parametrize("record", [202, 210, 219, 221, 222])
def test_atrial_fibrillation_does_not_read_as_constant_alarms(data, record):
    assert figures("ecg", data / "mitdb" / f"{record}.hea")["quality"]["specificity"] > 0.96


def test_nor_does_a_synthetic_irregular_rhythm():
    design, rng = load_design("ecg"), np.random.default_rng(1)
    wearers = [irregular(wearer, rng) for wearer in synthetic_ecgs(6, 1, 360, 300)]
    assert all(np.std(np.log(np.diff(wearer.beats.sample))) > 0.1 for wearer in wearers)
    assert stream(design, ecg.bank_of(design, wearers, ""), REAL).decisions.mean() < 0.04


@pytest.mark.parametrize(
    ("name", "accuracy", "most_uw"), [("inertial", 0.925, 50.4), ("inertial-low-power", 0.87, 25)]
)
def test_inertial_designs_keep_their_accuracy_and_save_a_quarter_by_resting(data, name, accuracy, most_uw):
    resting, always = real(data, name, account="full"), real(data, name, context=False)
    assert resting["extractors"] <= 8 and resting["sensing_power_uw"] <= most_uw
    assert resting["quality"]["accuracy"] >= max(accuracy, always["quality"]["accuracy"] - 0.01)
    assert resting["sensing_power_uw"] <= 0.75 * always["sensing_power_uw"]
    assert ("gyroscope" in resting["power_uw"]) == (name == "inertial")


@pytest.mark.parametrize("name", NAMES)
def test_designs_from_real_data_work_on_the_synthetic_wearers(name):
    quality = figures(name, "synthetic")["quality"]
    assert quality["accuracy"] >= max(0.85, quality["majority_baseline"])


@pytest.mark.parametrize("name", NAMES)
def test_the_aggregator_decides_from_features_as_the_node_would(name):
    group = {"kind": name.partition("-")[0], "count": 8, "design": name, "link": PER_BIT | {"delay": "0s"}}
    features, decisions = (
        run({"a": group | {"sends": sends}}, duration=120, mqtt={"payload": "batch"})["groups"]["a"]
        for sends in ("features", "decisions")
    )
    assert min(features["decisions"].values()) > 0
    assert (features["decisions"], features["quality"]) == (decisions["decisions"], decisions["quality"])
