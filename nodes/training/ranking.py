"""Cheap rankings of candidate features, so that only a few need a network of their own."""

import numpy as np

_BINS = 12


def information_gain(values: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """In bits, for each column, with its range cut into 12 equal bins (equation 3 of Sensors)."""
    classes = targets.max() + 1
    gains = np.empty(values.shape[1])
    for index, column in enumerate(values.T):
        bins = np.minimum((column - column.min()) * (_BINS / (np.ptp(column) or 1)), _BINS - 1).astype(int)
        counts = np.bincount(bins * classes + targets, minlength=_BINS * classes).reshape(_BINS, classes)
        gains[index] = _entropy(counts.sum(axis=0)) + _entropy(counts.sum(axis=1)) - _entropy(counts)
    return gains


def promise(
    candidates: np.ndarray, chosen: np.ndarray, targets: np.ndarray, chances: np.ndarray
) -> np.ndarray:
    """About how much each candidate would lower the cross-entropy of a classifier that gave `chances`.

    This is Rao's score test for adding a scaled candidate, and its magnitude, to each class's logit,
    beyond what the chosen features already explain.
    """
    gains = np.zeros(candidates.shape[1])
    known = np.column_stack([np.ones(len(targets)), chosen, np.abs(chosen)])
    # Two classes share one logit.
    logits = chances.shape[1] if chances.shape[1] > 2 else 1
    for basis in (candidates, np.abs(candidates)):
        squared = basis * basis
        for index in range(logits):
            root = np.sqrt(chances[:, index] * (1 - chances[:, index]) + 0.005)
            explained = np.linalg.qr(known * root[:, None])[0]
            residual = ((targets == index) - chances[:, index]) / root
            residual -= explained @ (explained.T @ residual)
            products = (np.column_stack([residual, explained]) * root[:, None]).T.astype(np.float32) @ basis
            left = (root * root).astype(np.float32) @ squared - (products[1:] ** 2).sum(axis=0)
            gains += products[0] ** 2 / (2 * np.maximum(left, 0) + 1e-3 * (root @ root))
    return gains / len(targets)


def _entropy(counts: np.ndarray) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(-shares @ np.log2(shares))
