import numpy as np
import pytest
from pytest import approx
from sklearn.metrics import mutual_info_score
from sklearn.neural_network import MLPClassifier

from nodes.core.errors import InputError
from nodes.signals.recording import Recording
from nodes.training import search as searching
from nodes.training.examples import Examples, folds_of
from nodes.training.fitting import Schedule, fit_network, out_of_fold, scaled
from nodes.training.ranking import information_gain
from nodes.training.search import Cost, Problem, search

SCHEDULE = Schedule(hidden=8, steps=150, decay=1e-3, seed=1)
NO_LIMIT = Cost(2, np.inf, np.inf, np.inf)
STRONG, SECOND, CHEAP, FEEBLE = range(4)


def planted(rows=2000):
    """Candidates of known worth, then six of noise. The two best cannot share an extractor."""
    rng = np.random.default_rng(1)
    targets = rng.integers(0, 2, rows)
    inputs = rng.normal(size=(rows, 10)) + targets[:, None] * np.r_[2.0, 1.7, 1.2, 0.4, np.zeros(6)]
    power_uw = np.r_[10, 10, 2, 0.01, np.full(6, 0.01)]

    def cost(chosen):
        return Cost(len(chosen), 1 + ({STRONG, SECOND} <= set(chosen)), power_uw[list(chosen)].sum(), 0)

    return Problem(inputs.astype(np.float32), targets, 2, np.arange(rows) % 4, cost, SCHEDULE)


def found(method, **limits):
    return search(planted(), method, NO_LIMIT._replace(**limits), lambda step: None)


def test_information_gain_is_scikit_learns_mutual_information_over_12_bins():
    problem = planted()
    bins = [np.digitize(column, np.histogram_bin_edges(column, 12)[1:-1]) for column in problem.inputs.T]
    expected = [mutual_info_score(problem.targets, column) / np.log(2) for column in bins]
    assert information_gain(problem.inputs, problem.targets) == approx(expected, abs=1e-4)


def test_the_basic_search_takes_the_best_and_the_adapted_one_keeps_to_its_extractors():
    basic = found("basic", extractors=1).best
    assert basic.chosen == (STRONG, SECOND)
    # Bayes' accuracy for two Gaussians that lie hypot(2, 1.7) apart.
    assert basic.accuracy == approx(0.905, abs=0.015)
    assert found("adapted", extractors=1).best.chosen == (STRONG, CHEAP)


def test_the_optimized_search_starves_on_cheap_features_and_the_power_aware_one_does_not():
    optimized, aware = (found(method, power_uw=13).best for method in ("optimized", "power-aware"))
    assert optimized.chosen[0] == FEEBLE and optimized.accuracy < 0.8
    assert set(aware.chosen) == {STRONG, CHEAP} and aware.accuracy > 0.86


def test_along_the_front_more_power_buys_more_accuracy_within_the_limit():
    front = found("power-aware", features=4, power_uw=15).front
    power_uw, accuracy = np.array([(step.cost.power_uw, step.accuracy) for step in front]).T
    assert len(front) >= 3 and power_uw.max() <= 15
    assert (np.diff(power_uw) > 0).all() and (np.diff(accuracy) > 0).all()


def test_a_budget_below_every_feature_is_refused():
    with pytest.raises(InputError, match=r"cheapest node draws 0\.01 µW; raise --max-power"):
        found("power-aware", power_uw=0.001)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    with_two = found("power-aware", features=3).best
    monkeypatch.setattr(searching, "THREADS", 1)
    assert found("power-aware", features=3).best[:4] == with_two[:4]


@pytest.mark.filterwarnings("ignore:Stochastic Optimizer")
def test_a_fitted_network_does_as_well_as_scikit_learns_on_a_curved_boundary():
    inputs = np.random.default_rng(1).normal(500, 100, (3000, 2))
    targets = np.digitize(np.hypot(*(inputs - 500).T), [90, 150])
    ours = fit_network(inputs[:2000], targets[:2000], 3, SCHEDULE._replace(hidden=20, steps=1000))
    theirs = MLPClassifier(20, learning_rate_init=0.02, max_iter=60, random_state=1)
    theirs.fit(scaled(inputs)[:2000], targets[:2000])
    accuracy = (ours.classify(inputs[2000:]) == targets[2000:]).mean()
    assert accuracy > max(0.9, theirs.score(scaled(inputs)[2000:], targets[2000:]) - 0.03)


def test_out_of_fold_scores_cannot_learn_what_only_the_held_fold_knows():
    fold = np.arange(2000) % 4
    targets = np.random.default_rng(1).integers(0, 2, 2000)
    # Each fold carries its labels in a column of its own.
    inputs = np.eye(4, dtype=np.float32)[fold] * (2 * targets[:, None] - 1).astype(np.float32)
    assert abs(out_of_fold(inputs[None], targets, 2, fold, SCHEDULE)[0] - 0.5).max() < 0.2
    assert (fit_network(inputs, targets, 2, SCHEDULE).classify(inputs) == targets).all()


def folds(names, subjects):
    recordings = [Recording(name, None, 50, subject) for name, subject in zip(names, subjects, strict=True)]
    track, targets = np.repeat(range(len(names)), 40), np.tile([0, 1], 20 * len(names))
    return folds_of(Examples(None, None, targets, track), targets, recordings).reshape(-1, 40)


def test_a_subject_stays_in_one_fold():
    fold = folds("abcdefgh", "12341235")
    assert not np.ptp(fold, axis=1).any() and set(fold[:, 0]) == {0, 1, 2, 3}
    np.testing.assert_array_equal(fold[:3], fold[4:7])


def test_too_few_subjects_are_cut_by_time_and_copies_stay_with_their_original():
    fold = folds("abab", "1212")
    np.testing.assert_array_equal(fold[:2].ravel(), np.repeat(range(4), 20))
    np.testing.assert_array_equal(fold[:2], fold[2:])
