"""Fitting many small networks at once.

A search compares a dozen sets of features over several folds at every step. Stacking those networks in
one array fits them in about the time that scikit-learn takes for two or three.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nodes.parts.network import Network

_BATCH = 128
_RATE = 0.03


class Schedule(NamedTuple):
    """How large a network is, and how it is fitted."""

    hidden: int
    steps: int
    decay: float  # the penalty on squared weights
    seed: int


class Stack(NamedTuple):
    """Networks as [set of features, fold, unit, input]. A layer's last input is the constant 1."""

    hidden: np.ndarray
    output: np.ndarray


def _scaling(inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's centre and spread."""
    return inputs.mean(axis=0, dtype=float), np.maximum(inputs.std(axis=0, dtype=float), 1e-3)


def scaled(inputs: np.ndarray) -> np.ndarray:
    """Each column with a mean of 0 and a variance of 1."""
    result = inputs.astype(np.float32)
    centre, spread = _scaling(result)
    result -= centre.astype(np.float32)
    result /= spread.astype(np.float32)
    return result


def fit_stack(
    inputs: np.ndarray, targets: np.ndarray, classes: int, folds: Sequence[np.ndarray], schedule: Schedule
) -> Stack:
    """Adam on the cross-entropy. `inputs` is [set, row, feature], scaled; `folds` are the rows to fit on.

    Every set starts from the same weights and sees the same batches, so differences are the features'.
    """
    sets, _, features = inputs.shape
    rng = np.random.default_rng(schedule.seed)
    hidden = rng.normal(0, features**-0.5, (1, len(folds), schedule.hidden, features + 1))
    output = rng.normal(0, 0.1, (1, len(folds), classes, schedule.hidden + 1))
    stack = Stack(*(np.repeat(layer, sets, axis=0).astype(np.float32) for layer in (hidden, output)))
    means, squares = ([np.zeros_like(layer) for layer in stack] for _ in range(2))
    biased = _with_one(inputs)
    wanted = np.eye(classes, dtype=np.float32)[targets]
    batches = np.stack([rng.choice(rows, (schedule.steps, _BATCH)) for rows in folds], axis=1)
    active = np.ones((sets, len(folds), schedule.hidden + 1, _BATCH), dtype=np.float32)
    for step, rows in enumerate(batches, 1):
        batch = biased.take(rows, axis=1)
        np.maximum(stack.hidden @ batch.mT, 0, out=active[:, :, :-1])
        error = (_softmax(stack.output @ active) - wanted[rows].mT) / _BATCH
        back = (stack.output[..., :-1].mT @ error) * (active[:, :, :-1] > 0)
        rate = _RATE * (1 - step / (schedule.steps + 1)) * (1 - 0.99**step) ** 0.5 / (1 - 0.9**step)
        for layer, slope, mean, square in zip(
            stack, (back @ batch, error @ active.mT), means, squares, strict=True
        ):
            slope[..., :-1] += schedule.decay * layer[..., :-1]
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope * slope - square)
            layer -= rate * mean / (np.sqrt(square) + 1e-7)
            # The weights of a dead unit would decay into denormal numbers, which are slow.
            layer[np.abs(layer) < 1e-6] = 0
    return stack


def out_of_fold(
    inputs: np.ndarray, targets: np.ndarray, classes: int, fold: np.ndarray, schedule: Schedule
) -> np.ndarray:
    """The chance of each class, as [set, row, class], from networks that never saw the row's fold."""
    held = [fold == number for number in np.unique(fold)]
    stack = fit_stack(inputs, targets, classes, [np.flatnonzero(~rows) for rows in held], schedule)
    chances = np.empty((*inputs.shape[:2], classes), dtype=np.float32)
    for index, rows in enumerate(held):
        active = np.maximum(_with_one(inputs[:, rows]) @ stack.hidden[:, index].mT, 0)
        chances[:, rows] = _softmax(stack.output[:, index] @ _with_one(active).mT).mT
    return chances


def fit_network(
    inputs: np.ndarray, targets: np.ndarray, classes: int, schedule: Schedule, odds: float = 1.0
) -> Network:
    """One network on all rows. The last class must be `odds` times likelier than the others to win."""
    centre, spread = _scaling(inputs)
    stack = fit_stack(scaled(inputs)[None], targets, classes, [np.arange(len(targets))], schedule)
    hidden, output = (layer[0, 0].astype(float).T for layer in stack)
    output[-1, -1] -= np.log(odds)
    parts = {
        "centre": centre,
        "spread": spread,
        "hidden_weights": hidden[:-1],
        "hidden_bias": hidden[-1],
        "output_weights": output[:-1],
        "output_bias": output[-1],
    }
    return Network.model_validate({name: (part.round(4) + 0.0).tolist() for name, part in parts.items()})


def _with_one(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values, np.ones_like(values[..., :1])], axis=-1)


def _softmax(scores: np.ndarray) -> np.ndarray:
    """Over the last axis but one."""
    raised = np.exp(np.maximum(scores - scores.max(axis=-2, keepdims=True), -30))
    return raised / raised.sum(axis=-2, keepdims=True)
