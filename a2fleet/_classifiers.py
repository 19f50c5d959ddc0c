"""A user's fitted model, such as scikit-learn's, as the classifier of a design."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from a2fleet._readings import code_columns
from aggregator.snapshot import Snapshot
from emulator.scenario.model import Scenario
from nodes.core.errors import InputError
from nodes.core.schema import suggestion
from nodes.parts.design import Design
from nodes.parts.design_files import load_design


class Model(Protocol):
    """A fitted classifier, as scikit-learn's are."""

    def predict(self, codes: Any, /) -> Any:
        """A class for each row of [reading, feature]."""


Models = Model | Mapping[str, Model]


class UserClassifier:
    """Gives a model the codes as the training table has them, and turns its answers into a design's classes."""

    def __init__(self, model: Model, design: Design):
        """Raises InputError if the model cannot decide this design's readings."""
        if not design.classes:
            raise InputError(f"the design {design.name} has no classes, so it has no use for a classifier")
        self.name = type(model).__name__
        self.failure: Exception | None = None
        """What the model raised."""
        self._model = model
        self._design = design
        self._features = len(design.modes[0])
        self._indices = _class_indices(design)
        _check_fitted(model)
        self._columns = [str(name) for name in getattr(model, "feature_names_in_", ())]
        own_columns = {"mode", *code_columns(self._features)}
        self._takes_by_name = bool(self._columns) and own_columns.issuperset(self._columns)
        if not self._takes_by_name:
            self._check_features(getattr(model, "n_features_in_", self._features))
        for answer in getattr(model, "classes_", ()):
            self._index_of(answer)

    def decide(self, mode: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """The index of each reading's class. Raises InputError if the model fails or answers otherwise."""
        inputs = self._inputs(mode, codes)
        try:
            answers = np.asarray(self._model.predict(inputs))
        except Exception as error:
            self.failure = error
            raise InputError(
                f"your {self.name} failed in predict: {type(error).__name__}: {error}"
            ) from error
        if answers.shape not in ((len(mode),), (len(mode), 1)):
            raise InputError(
                f"your {self.name} must predict one class for each reading, "
                f"but gave the shape {answers.shape} for {len(mode)}"
            )
        return np.array([self._index_of(answer) for answer in answers.ravel().tolist()], dtype=np.uint8)

    def _inputs(self, mode: np.ndarray, codes: np.ndarray) -> Any:
        # Signed, so that a pipeline's own arithmetic does not wrap round.
        inputs = codes[:, : self._features].astype(np.int64)
        if not self._columns:
            return inputs
        import pandas

        if not self._takes_by_name:
            return pandas.DataFrame(inputs, columns=self._columns)
        table = pandas.DataFrame(inputs, columns=code_columns(self._features))
        return table.assign(mode=mode.astype(np.int64))[self._columns]

    def _check_features(self, fitted: int) -> None:
        if fitted != self._features:
            raise InputError(
                f"your {self.name} was fitted on {fitted} features, but a reading of the design "
                f"{self._design.name} has {self._features}; fit it on the codes of a2fleet.examples"
            )

    def _index_of(self, answer: Any) -> int:
        try:
            return self._indices[answer]
        except (KeyError, TypeError):
            classes = self._design.classes
            raise InputError(
                f"your {self.name} has the class {answer}, which the design {self._design.name} has not; "
                f"use the names {', '.join(classes)}, or the numbers 0 to {len(classes) - 1} for them in that order"
            ) from None


def classifiers_for(scenario: Scenario, models: Models | None) -> dict[str, UserClassifier]:
    """By group. A lone model takes every group that the aggregator decides."""
    if models is None:
        return {}
    from aggregator.core import check_decided_here

    if not isinstance(models, Mapping):
        models = dict.fromkeys(_groups_for_one_model(scenario), models)
    classifiers = {}
    for name, model in models.items():
        if name not in scenario.fleet:
            raise InputError(f"classifier: there is no group {name}; {suggestion(str(name), scenario.fleet)}")
        check_decided_here(name, _sends(scenario, name))
        classifiers[name] = UserClassifier(model, _design(scenario, name))
    return classifiers


def classifier_notices(classifiers: Mapping[str, UserClassifier], snapshot: Snapshot) -> Iterator[str]:
    """What the reader of a report must know about who decided."""
    for name, classifier in classifiers.items():
        yield f"{name}: the user's classifier ({classifier.name}) decided, not the design's own."
        group = snapshot.groups.get(name)
        if group and group.falls and group.falls["false_alarms"] is not None and not group.quality:
            yield (
                f"{name}: there is no quality, since missed events are counted beside the node, which does not "
                'have that classifier. Its alerts and false alarms are true; a2fleet.evaluate or sends = "samples" '
                "scores it in full."
            )


def _groups_for_one_model(scenario: Scenario) -> list[str]:
    from aggregator.core import DECIDED_HERE

    names = [name for name in scenario.fleet if _sends(scenario, name) in DECIDED_HERE]
    designs = [_design(scenario, name) for name in names]
    if any(design != designs[0] for design in designs):
        raise InputError(
            f"classifier: the groups {', '.join(names)} have different designs, so say which it is for, "
            f'as in classifier={{"{names[0]}": model}}'
        )
    # Where the aggregator decides none, each group has a reason to tell.
    return names or list(scenario.fleet)


def _sends(scenario: Scenario, name: str) -> str:
    group = scenario.fleet[name]
    return "traffic" if group.kind == "traffic" else group.sends


def _design(scenario: Scenario, name: str) -> Design:
    group = scenario.fleet[name]
    return load_design(group.design or group.kind, scenario.base)


def _class_indices(design: Design) -> dict[Any, int]:
    """A model may answer with a label of the recordings, a class, or a class's index."""
    indices: dict[Any, int] = dict(zip(design.labels, design.right_classes.tolist(), strict=True))
    for index, name in enumerate(design.classes):
        indices[name] = index
        indices[index] = index
    return indices


def _check_fitted(model: Any) -> None:
    if isinstance(model, type):
        raise InputError(f"the classifier is the class {model.__name__}; give a fitted instance of it")
    name = type(model).__name__
    if "sklearn" in sys.modules:
        from sklearn.base import BaseEstimator, is_regressor
        from sklearn.exceptions import NotFittedError
        from sklearn.utils.validation import check_is_fitted

        # A user's own estimator need not mark itself as fitted, so it is left to fail in `predict`.
        if isinstance(model, BaseEstimator) and type(model).__module__.startswith("sklearn."):
            try:
                check_is_fitted(model)
            except NotFittedError:
                raise InputError(f"your {name} is not fitted; call its fit first") from None
            if is_regressor(model):
                raise InputError(f"your {name} is a regressor, and a classifier is needed")
    if not callable(getattr(model, "predict", None)):
        raise InputError(
            f"the classifier must be a fitted model with a predict method, which a {name} has not"
        )
