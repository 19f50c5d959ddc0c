import json

import numpy as np
import pytest
from pytest import approx

from nodes.core.chance import node_keys
from nodes.core.errors import InputError
from nodes.parts.design_files import load_design
from nodes.parts.hardware import load_hardware
from nodes.parts.kinds import parse_design
from radar.analog import Sca, Sda, Sigmoid, Sta, mismatch
from radar.tree import FALL, NO_FALL, Tree

CODES = np.random.default_rng(0).integers(0, 256, (2000, 10)).astype(np.uint16)
NOMINAL = mismatch(None, len(CODES))
MODE = np.zeros(len(CODES), np.int8)


def sigmoids(rising, reference_mv=-100.0, control_mv=-300.0):
    return tuple(
        Sigmoid(feature=f, rising=rising, reference_mv=reference_mv, control_mv=control_mv) for f in range(10)
    )


def with_classifier(name):
    return load_design("radar").model_copy(update={"classifier": name})


def test_a_tree_follows_its_branches():
    tree = Tree(branches=((3, 100, NO_FALL, 1), (7, 50, FALL, NO_FALL)))
    assert np.array_equal(tree.decide(CODES), (CODES[:, 3] > 100) & (CODES[:, 7] <= 50))


def test_sca_compares_sums_of_products_of_sigmoids():
    circuit = Sca(no_fall=sigmoids(False, -130, 300), fall=sigmoids(True, -70, -300))
    mv = CODES / 255 * 300 - 250
    no_fall, fall = 1 / (1 + np.exp((mv + 130) / 60)), 1 / (1 + np.exp(-(mv + 70) / 15))
    no_fall, fall = (current.reshape(-1, 5, 2).prod(axis=2).sum(axis=1) for current in (no_fall, fall))
    assert np.array_equal(circuit.decide(CODES, NOMINAL), fall > no_fall)


def test_sda_needs_six_votes():
    circuit = Sda(no_fall=sigmoids(False), fall=sigmoids(True))
    assert np.array_equal(circuit.decide(CODES, NOMINAL), (CODES > 127).sum(axis=1) >= 6)


def test_sta_counts_pairs_that_are_both_high():
    circuit = Sta(fall=sigmoids(True), threshold_na=15)
    pairs = (CODES > 127).reshape(-1, 5, 2).all(axis=2).sum(axis=1)
    assert np.array_equal(circuit.decide(CODES, NOMINAL), pairs >= 2)


@pytest.mark.parametrize("name", ["sca", "sda", "sta"])
def test_mismatch_belongs_to_the_node_and_moves_few_decisions(name):
    design, keys = with_classifier(name), node_keys(1, "chips", range(len(CODES)))
    decided = design.decide(MODE, CODES, keys)
    assert 0 < (decided != design.decide(MODE, CODES)).mean() < 0.1
    assert np.array_equal(design.decide(MODE[::-3], CODES[::-3], keys[::-3]), decided[::-3])
    assert design.decide(MODE[:0], CODES[:0], keys[:0]).dtype == np.uint8


def test_mismatch_has_the_stated_spread():
    chips = mismatch(node_keys(1, "chips", range(2000)), 2000)
    assert [errors.std() for errors in chips] == approx([3, 0.03, 0.03, 0.03], rel=0.06)


@pytest.mark.parametrize(
    ("name", "watts", "a_second"), [("sca", 791e-9, 270e3), ("sda", 598e-9, 250e3), ("sta", 495e-9, 310e3)]
)
def test_a_decision_costs_the_papers_power_over_its_rate(name, watts, a_second):
    assert with_classifier(name).decision_j(load_hardware()) / (watts / a_second) == approx(1, rel=0.005)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("tree", {"branches": [[0, 1, 0, -1]]}, "branch 0"),
        ("tree", {"branches": [[10, 1, -2, -1]]}, "branch 0"),
        ("rate_hz", 300, "must be 256"),
        ("feature_set", "paper", "ranges needs square_root_amplitude"),
        ("classes", ["fall", "no_fall"], "in this order"),
        ("sta", {"fall": [], "threshold_na": 15}, "sta.fall"),
    ],
)
def test_a_damaged_design_is_refused(key, value, message):
    with pytest.raises(InputError, match=message):
        parse_design(load_design("radar").model_dump(mode="json") | {key: value}, "mine.json")


def test_a_design_survives_a_tool_that_sorts_its_keys():
    design = load_design("radar")
    again = parse_design(json.loads(json.dumps(design.model_dump(mode="json"), sort_keys=True)), "mine.json")
    assert again == design and list(again.labels) == ["no_fall", "fall"]
