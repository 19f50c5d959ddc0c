"""Fitting the software tree and the three analog circuits to the same weighted events."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer
from sklearn.tree import DecisionTreeRegressor

from radar.analog import CONTROL_MV, HIGH_NA, INPUT_MV, WIDTH_MV, Sca, Sda, Sigmoid, Sta, millivolts
from radar.features import FEATURE_COUNT, TOP_CODE
from radar.tree import FALL, NO_FALL, Tree

_LEAVES = 1000
_JITTERED_EVENTS = 300_000
_JITTER_CODES = 7.0
_SHARPEST_SCA = 12.0
"""Log-odds for each unit of high current between the classes. More would lean on what mismatch blurs."""
_RESTARTS = 4


class Examples(NamedTuple):
    """Labelled events to fit a classifier to, with how much each counts."""

    codes: np.ndarray  # [event, feature]
    fall: np.ndarray
    weight: np.ndarray


def fit_tree(examples: Examples, chance: np.random.Generator) -> Tree:
    """A tree that copies a smooth additive model, on jittered events (Breiman and Shang, 1996).

    Grown on the labels themselves, a tree follows the few subjects too closely.
    """
    codes, fall, weight = examples
    # Threefold weights cut the penalty to a third; scikit-learn's own parameter for that changes its name.
    splines = SplineTransformer(n_knots=6, degree=1)
    teacher = make_pipeline(splines, LogisticRegression(solver="newton-cholesky"))
    teacher.fit(codes, fall, logisticregression__sample_weight=3 * weight)
    # Most copies are of events near the boundary, where the tree needs its detail.
    doubt = weight * (0.02 + teacher.predict_proba(codes).prod(axis=1))
    drawn = codes[chance.choice(len(codes), _JITTERED_EVENTS, p=doubt / doubt.sum())]
    jittered = np.rint(np.clip(drawn + chance.normal(0, _JITTER_CODES, drawn.shape), 0, TOP_CODE))
    pupil = DecisionTreeRegressor(max_leaf_nodes=_LEAVES, random_state=0)
    grown = pupil.fit(jittered, teacher.predict_proba(jittered)[:, 1]).tree_
    branches: list[tuple[int, int, int, int]] = []

    def add(node: int) -> int:
        """Children first, without the splits whose sides decide alike."""
        if grown.children_left[node] < 0:
            return FALL if grown.value[node, 0, 0] > 0.5 else NO_FALL
        below = add(grown.children_left[node])
        above = add(grown.children_right[node])
        if below == above:
            return below
        branches.append((int(grown.feature[node]), int(grown.threshold[node]), below, above))
        return len(branches) - 1

    if (only := add(0)) < 0:
        return Tree(branches=((0, 0, only, only),))
    # A Tree starts at its root, which was added last.
    place = {index: len(branches) - 1 - index for index in range(len(branches))}
    place |= {FALL: FALL, NO_FALL: NO_FALL}
    from_root = [
        (feature, code, place[below], place[above]) for feature, code, below, above in branches[::-1]
    ]
    return Tree(branches=tuple(from_root))


def correlated_order(codes: np.ndarray) -> list[int]:
    """The features in pairs, the most correlated pair first, as the paper wires them."""
    with np.errstate(all="ignore"):
        correlation = np.nan_to_num(np.abs(np.corrcoef(codes.T)))
    order: list[int] = []
    for pair in sorted(combinations(range(FEATURE_COUNT), 2), key=lambda pair: -correlation[pair]):
        if not set(pair) & set(order):
            order += pair
    return order


def fit_sca(examples: Examples) -> Sca:
    """Every V_r and V_c by gradient descent on the log loss, within the circuit's ranges."""
    order = correlated_order(examples.codes)
    input_mv = millivolts(examples.codes[:, order].T).astype(np.float32)
    weight = (examples.weight / examples.weight.sum()).astype(np.float32)
    fall = examples.fall
    trend = LogisticRegression(solver="newton-cholesky")
    trend.fit(input_mv.T / 100, fall, sample_weight=weight * 1e4)
    side = np.array([-1, 1], dtype=np.float32)[:, None, None]
    polarity = side * np.where(trend.coef_[0] < 0, -1, 1).astype(np.float32)[:, None]
    partner = np.arange(FEATURE_COUNT) ^ 1

    def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        reference_mv, width_mv = 100 * parameters[:-1].reshape(2, 2, FEATURE_COUNT, 1).astype(np.float32)
        reach = (input_mv - reference_mv) * (polarity / width_mv)
        high = 0.5 + 0.5 * np.tanh(reach / 2)
        products = side * high * high[:, partner]
        margin = products.sum(axis=(0, 1), dtype=float) / 2
        odds = parameters[-1] * margin
        error = weight * (expit(odds) - fall)
        pull = products * (1 - high) * (parameters[-1] * error).astype(np.float32)
        gradient = -100 * np.stack([pull.sum(axis=2) * polarity[..., 0], (pull * reach).sum(axis=2)])
        value = weight @ (np.logaddexp(0, odds) - odds * fall)
        return value, np.append(gradient / width_mv[..., 0], error @ margin)

    count = 2 * FEATURE_COUNT
    start = np.r_[np.tile(np.median(input_mv, axis=1), 2) / 100, np.full(count, WIDTH_MV[1] / 150), 3]
    bounds = [np.divide(INPUT_MV, 100)] * count + [np.divide(WIDTH_MV, 100)] * count + [(1, _SHARPEST_SCA)]
    best = minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B", options={"maxiter": 150}).x
    reference_mv, width_mv = 100 * best[:-1].reshape(2, 2, FEATURE_COUNT)
    no_fall, falls = (
        tuple(map(_sigmoid, order, polarity[row, :, 0] > 0, reference_mv[row], width_mv[row]))
        for row in (0, 1)
    )
    return Sca(no_fall=no_fall, fall=falls)


def fit_sda(examples: Examples, chance: np.random.Generator) -> Sda:
    """Mirrored sigmoids that cross at a threshold. A fall needs six of the ten votes."""
    order = list(range(FEATURE_COUNT))
    _, cuts = _fit_cuts(examples, order, 1, FEATURE_COUNT / 2 + 0.5, chance)
    fall = tuple(_step(feature, *cut) for feature, cut in zip(order, cuts, strict=True))
    return Sda(no_fall=tuple(s.model_copy(update={"rising": not s.rising}) for s in fall), fall=fall)


def fit_sta(examples: Examples, chance: np.random.Generator) -> Sta:
    """The cuts, and the number of pairs that a fall must pass, with the least loss."""
    order = correlated_order(examples.codes)
    fits = {pairs: _fit_cuts(examples, order, 2, pairs, chance) for pairs in (1.5, 2.5, 3.5, 4.5)}
    pairs = min(fits, key=lambda pairs: fits[pairs][0])
    fall = tuple(_step(feature, *cut) for feature, cut in zip(order, fits[pairs][1], strict=True))
    return Sta(fall=fall, threshold_na=pairs * HIGH_NA)


def _fit_cuts(
    examples: Examples, order: list[int], together: int, needed: float, chance: np.random.Generator
) -> tuple[float, list[tuple[int, bool]]]:
    """A cut for each feature, so that falls pass more than `needed` groups of `together` cuts.

    Sets one cut at a time to its exact best, while the loss sharpens from soft to nearly a count.
    """
    codes = examples.codes[:, order].T.astype(np.int64)
    fall = examples.fall
    weight = examples.weight
    against = np.where(fall, 0, 1) * (FEATURE_COUNT + 1)
    votes = np.arange(FEATURE_COUNT + 1) - needed
    fits = []
    for _ in range(_RESTARTS):
        passed = (chance.random(codes.shape) < 0.7).astype(np.int8)
        cuts = [(0, True)] * FEATURE_COUNT
        for sharpness in (0.5, 1, 1, 2, 2, 3, 3, 3):
            losses = np.logaddexp(0, sharpness * np.r_[-votes, votes])
            for place in chance.permutation(FEATURE_COUNT):
                passed[place] = 0
                groups_passed = passed.reshape(-1, together, len(fall)).min(axis=1)
                others = against + groups_passed.sum(axis=0, dtype=np.int8)
                mate = passed[place ^ 1] if together == 2 else 1
                cost_of_passing = weight * (losses[others + mate] - losses[others])
                up_to = np.cumsum(np.bincount(codes[place], cost_of_passing, TOP_CODE + 1))
                options = np.stack([up_to[:-1], up_to[-1] - up_to[:-1]])
                rising, code = np.unravel_index(options.argmin(), options.shape)
                passed[place] = (codes[place] > code) == rising
                cuts[place] = (int(code), bool(rising))
        fits.append((float(weight @ losses[others] + options.min()), cuts))
    return min(fits)


def _step(feature: int, code: int, rising: bool) -> Sigmoid:
    return _sigmoid(feature, rising, float(millivolts(np.array(code + 0.5))), WIDTH_MV[0])


def _sigmoid(feature: int, rising: bool, reference_mv: float, width_mv: float) -> Sigmoid:
    control_mv = float(np.interp(width_mv, WIDTH_MV, CONTROL_MV))
    return Sigmoid(
        feature=feature,
        rising=bool(rising),
        reference_mv=round(reference_mv, 1),
        control_mv=round(control_mv, 1),
    )
