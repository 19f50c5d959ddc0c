"""A user's scikit-learn model as the classifier."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

import a2fleet
from tests.running import lines_of

QUICK = {"speed": "max", "broker": "none", "duration": "10s"}
FEW = {"fleet.ward.count": 4}


@pytest.fixture(scope="module")
def train():
    return a2fleet.examples("ecg", "synthetic")


def tree(inputs, answers):
    return DecisionTreeClassifier(max_depth=3, random_state=0).fit(inputs, answers)


def always(answer, features):
    return DummyClassifier().fit(np.zeros((1, features)), [answer])


class Answering:
    def __init__(self, answer):
        self.predict = answer


def test_each_decision_of_a_run_over_mqtt_is_the_models(train, tmp_path):
    # The parity of a code is nothing that the design's own classifier would decide.
    answers = np.where(train.code_0 % 2, "abnormal", "normal")
    model = make_pipeline(StandardScaler(), DecisionTreeClassifier(random_state=0)).fit(train.codes, answers)
    report = a2fleet.run("starter", speed="max", duration=10, classifier=model, record=tmp_path / "r.jsonl")
    lines = [line for line in lines_of(tmp_path / "r.jsonl") if line["kind"] == "features"]
    decided = [line["decision"] for line in lines]
    assert decided == model.predict([line["features"] for line in lines]).tolist()
    assert 0 < decided.count("abnormal") == report["groups.ward.decisions.abnormal"] < len(decided)
    assert "user's classifier" in report["groups.ward.design"]
    assert "user's classifier (Pipeline)" in report["notices"][-1] and "(Pipeline)" in report._repr_html_()


def test_one_model_takes_every_group_that_the_aggregator_decides(train):
    scenario = a2fleet.load("chains", {"fleet.*.count": 2})
    report = a2fleet.run(scenario, **QUICK, classifier=always("abnormal", train.codes.shape[1]))
    for group in report.groups:
        mine = group["sends"] in ("samples", "compressed", "features")
        assert ("user's" in group["design"]) == mine == (group["quality.specificity"] == 0)


@pytest.mark.parametrize("answers", ["truth", "truth_index", "label"])
@pytest.mark.parametrize("columns", [None, ["code_3", "mode", "code_0"]])
@pytest.mark.filterwarnings("error::UserWarning")
def test_evaluate_agrees_with_the_model_on_the_test_examples(train, answers, columns):
    def inputs(table):
        return pd.DataFrame(table)[columns] if columns else table.codes

    model = tree(inputs(train), train[answers])
    test = a2fleet.examples("ecg", "synthetic", "test")
    normal = np.isin(model.predict(inputs(test)).astype(str), ["normal", "0", "N"])
    accuracy = np.mean(normal == (test.truth == "normal"))
    assert a2fleet.evaluate("ecg", "synthetic", classifier=model)["quality.accuracy"] == approx(accuracy)


def test_stream_uses_it_in_every_mode_of_a_node():
    signal = np.tile([1.0, 0, 0, 0, 0, 0], (3000, 1))
    own = a2fleet.stream("inertial-low-power", signal, 50)
    mine = a2fleet.stream("inertial-low-power", signal, 50, classifier=always("upstairs", own.codes.shape[1]))
    assert set(mine.mode) == {0, 1} and set(mine.decision) == {"upstairs"} != set(own.decision)


def test_a_radars_quality_is_not_passed_off_as_the_models():
    changes = {"fleet.ward": {"kind": "radar", "count": 4, "sends": "features"}}
    report = a2fleet.run(
        a2fleet.load("starter", changes), **QUICK | {"duration": 60}, classifier=always(1, 10)
    )
    assert report["groups.ward.quality"] is None and "there is no quality" in report["notices"][-1]
    assert report["groups.ward.falls.false_alarms"] > report["groups.ward.decisions.no_fall"] == 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda _: LogisticRegression(), "not fitted"),
        (lambda _: make_pipeline(StandardScaler(), LogisticRegression()), "not fitted"),
        (lambda _: LogisticRegression, "a fitted instance"),
        (lambda _: "model.pkl", "predict method"),
        (lambda train: LinearRegression().fit(train.codes, train.truth_index), "regressor"),
        (lambda train: tree(train.codes[:, :3], train.truth), "fitted on 3 features"),
        (lambda train: tree(train.codes, train.truth + "!"), "class abnormal!.*normal, abnormal"),
        (lambda train: tree(train.codes, train.truth_index - 1), "class -1"),
        (lambda train: {"wart": tree(train.codes, train.truth)}, "did you mean ward"),
        (lambda _: Answering(lambda codes: [0.5] * len(codes)), "class 0.5"),
        (lambda _: Answering(lambda codes: codes), "one class for each reading"),
    ],
)
def test_a_model_that_does_not_fit_is_named(train, make, message):
    with pytest.raises(a2fleet.InputError, match=message):
        a2fleet.run(a2fleet.load("starter", FEW), **QUICK, classifier=make(train))


@pytest.mark.parametrize("broker", ["none", "embedded"])
def test_an_exception_in_predict_ends_the_run_and_is_its_cause(broker):
    with pytest.raises(a2fleet.InputError, match="failed in predict: ZeroDivisionError") as caught:
        a2fleet.run(
            "starter", duration="forever", speed="max", broker=broker, classifier=Answering(lambda _: 1 / 0)
        )
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


@pytest.mark.parametrize(
    ("scenario", "changes", "message"),
    [
        ("starter", {"fleet.ward.sends": "alerts"}, "decides on the node"),
        ("starter", {"fleet.ward": {"kind": "traffic", "count": 1, "bytes": 1, "every": 1}}, "plain traffic"),
        ("demo", {"fleet.*.sends": "features"}, "say which it is for"),
    ],
)
def test_a_group_that_it_cannot_decide_is_named(scenario, changes, message):
    with pytest.raises(a2fleet.InputError, match=message):
        a2fleet.start(a2fleet.load(scenario, changes), classifier=Answering(len))
