"""Sequential forward search for features: the papers' three kinds, and a power-aware one.

basic        adds the feature that gives the best accuracy
adapted      the same, within the limit on extractors
optimized    adds the feature with the most accuracy gained per µW
power-aware  adds the feature that lowers the cross-entropy most for its share of the limits, and then
             tries to exchange each chosen feature for a better one

The optimized search starves when some features cost almost nothing: it fills every place with them. The
power-aware search also charges a feature for the place that it takes, so cheap ones must earn theirs.

Unlike the papers, a step fits networks only for a shortlist (see `ranking.promise`), and every score is
on subjects that the network was not fitted on.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from nodes.core.errors import InputError
from nodes.training.fitting import Schedule, out_of_fold, scaled
from nodes.training.ranking import information_gain, promise

Method = Literal["basic", "adapted", "optimized", "power-aware"]

PRESELECTED = 100
_SHORTLIST = 12
THREADS = 2
_MOST_RANKED_VALUES = 20_000_000
_EXCHANGE_ROUNDS = 3
_ALIKE = 0.97
_WORTHWHILE = 0.015


class Cost(NamedTuple):
    """Of a set of features, or the most that one may cost."""

    features: float
    extractors: float
    power_uw: float
    bits: float

    def within(self, limits: "Cost") -> bool:
        """Whether no part of it is above its limit."""
        return all(value <= limit for value, limit in zip(self, limits, strict=True))


class Step(NamedTuple):
    """A set of candidates and its out-of-fold scores."""

    chosen: tuple[int, ...]
    cost: Cost
    accuracy: float
    loss: float
    chances: np.ndarray | None = None  # [row, class]


@dataclass(frozen=True)
class Problem:
    """Labelled rows to choose columns for, and what a choice costs."""

    inputs: np.ndarray  # [row, candidate], as the classifier would see them
    targets: np.ndarray
    classes: int
    fold: np.ndarray
    cost: Callable[[Sequence[int]], Cost]
    schedule: Schedule
    given: tuple[int, ...] = ()  # columns that the classifier always sees

    def on(self, rows: np.ndarray) -> "Problem":
        """The same problem with only these rows."""
        return replace(self, inputs=self.inputs[rows], targets=self.targets[rows], fold=self.fold[rows])


class Found(NamedTuple):
    """What a search gives."""

    best: Step
    path: list[Step]  # the set after each addition
    front: list[Step]  # of all sets that were scored, those that no cheaper one matches


def search(problem: Problem, method: Method, limits: Cost, report: Callable[[Step], None]) -> Found:
    """Choose features within the limits, reporting each step. Raises InputError if none fits."""
    if method == "basic":
        limits = limits._replace(extractors=np.inf)
    with threadpool_limits(1), ThreadPoolExecutor(THREADS) as pool:
        searcher = _Searcher(problem, method, limits, pool)
        start = searcher.score([()])[0]
        path = searcher.grow(start, report)
        if not path and problem.given and problem.cost(()).features:
            return Found(start, [], [])
        if not path:
            cheapest = min(problem.cost([index]).power_uw for index in searcher.offered)
            raise InputError(
                f"no feature fits in {limits.power_uw:g} µW: the cheapest node draws {cheapest:.3g} µW; "
                "raise --max-power"
            )
        if method == "power-aware":
            best = path[-1]
            for _ in range(_EXCHANGE_ROUNDS):
                before = best
                best = searcher.exchange(best, report)
                best = [best, *searcher.grow(best, report)][-1]
                if best is before:
                    break
        else:
            best = max(path, key=lambda step: step.accuracy)
    return Found(best, path, front_of(searcher.scored))


def assess(problem: Problem, sets: Sequence[tuple[int, ...]]) -> list[Step]:
    """Score these sets, without searching."""
    with threadpool_limits(1), ThreadPoolExecutor(THREADS) as pool:
        return list(
            pool.map(lambda chosen: _score_together(problem, [chosen])[0]._replace(chances=None), sets)
        )


class _Searcher:
    def __init__(self, problem: Problem, method: Method, limits: Cost, pool: ThreadPoolExecutor):
        self._problem = problem
        self._method = method
        self._limits = limits
        self._pool = pool
        self.scored: list[Step] = []
        self.offered = np.setdiff1d(np.arange(problem.inputs.shape[1]), problem.given)
        if method != "power-aware":
            gains = information_gain(problem.inputs, problem.targets)[self.offered]
            self.offered = self.offered[np.argsort(-gains, kind="stable")[:PRESELECTED]]
        stride = 1 + len(problem.targets) * len(self.offered) // _MOST_RANKED_VALUES
        self._ranked_rows = slice(None, None, stride)
        self._ranked = scaled(problem.inputs[self._ranked_rows, self.offered])

    def grow(self, step: Step, report: Callable[[Step], None]) -> list[Step]:
        path: list[Step] = []
        while options := self._options(step, self._price, _SHORTLIST):
            best = max(options, key=lambda option: self._merit(step, option))
            if self._method == "power-aware" and step.chosen and best.loss > (1 - _WORTHWHILE) * step.loss:
                break
            step = best
            path.append(step)
            report(step)
        return path

    def exchange(self, step: Step, report: Callable[[Step], None]) -> Step:
        for leaving in step.chosen:
            without = self.score([tuple(index for index in step.chosen if index != leaving)])[0]
            options = self._options(without, lambda before, after: 1.0, _SHORTLIST * 2 // 3, leaving)
            if without.chosen:
                options.append(without)
            best = min(options, key=lambda option: option.loss, default=step)
            if best.loss < (1 - _WORTHWHILE) * step.loss or (best is without and best.loss <= step.loss):
                step = best
                report(step)
        return step

    def score(self, sets: list[tuple[int, ...]]) -> list[Step]:
        """Score sets of the same size. How they are dealt to threads does not change the result."""
        shares = [sets[thread::THREADS] for thread in range(min(THREADS, len(sets)))]
        steps = [
            step
            for share in self._pool.map(partial(_score_together, self._problem), shares)
            for step in share
        ]
        self.scored += [step._replace(chances=None) for step in steps if step.chosen]
        return steps

    def _options(
        self, step: Step, price: Callable[[Cost, Cost], float], most: int, barred: int = -1
    ) -> list[Step]:
        """The scored shortlist of sets with one more feature."""
        if step.cost.features >= self._limits.features:
            return []
        assert step.chances is not None
        problem = self._problem
        rows = self._ranked_rows
        chosen = scaled(problem.inputs[rows, problem.given + step.chosen])
        worth = promise(self._ranked, chosen, problem.targets[rows], step.chances[rows])
        for place, index in enumerate(self.offered.tolist()):
            cost = problem.cost((*step.chosen, index))
            if cost.within(self._limits):
                worth[place] = worth[place] / price(step.cost, cost)
            else:
                worth[place] = -1
        worth[np.isin(self.offered, [*step.chosen, barred])] = -1
        shortlist: list[int] = []
        for place in np.argsort(-worth, kind="stable")[: (worth >= 0).sum()]:
            likeness = np.abs(self._ranked[:, place] @ self._ranked[:, shortlist]) / len(self._ranked)
            if (likeness < _ALIKE).all():
                shortlist.append(place)
            if len(shortlist) == most:
                break
        return self.score([(*step.chosen, int(self.offered[place])) for place in shortlist])

    def _price(self, before: Cost, after: Cost) -> float:
        added_uw = after.power_uw - before.power_uw
        if self._method == "optimized":
            return max(added_uw, 1e-6)
        if self._method == "power-aware":
            return added_uw / self._limits.power_uw + 1 / self._limits.features
        return 1.0

    def _merit(self, step: Step, option: Step) -> tuple[float, float]:
        """Where no option gains accuracy, as at the start with a large majority, the loss decides."""
        price = self._price(step.cost, option.cost)
        gained = 0.0 if self._method == "power-aware" else max(option.accuracy - step.accuracy, 0.0)
        return gained / price, (step.loss - option.loss) / price


def _score_together(problem: Problem, sets: list[tuple[int, ...]]) -> list[Step]:
    targets = problem.targets
    if sets[0] or problem.given:
        inputs = np.stack([scaled(problem.inputs[:, problem.given + chosen]) for chosen in sets])
        chances = out_of_fold(inputs, targets, problem.classes, problem.fold, problem.schedule)
    else:
        shares = np.bincount(targets, minlength=problem.classes) / len(targets)
        chances = np.tile(shares, (1, len(targets), 1))
    accuracies = (chances.argmax(axis=2) == targets).mean(axis=1)
    # The floor keeps one odd subject's confident errors from deciding the search.
    losses = -np.log(0.98 * chances[:, np.arange(len(targets)), targets] + 0.02).mean(axis=1, dtype=float)
    return [
        Step(chosen, problem.cost(chosen), float(accuracy), float(loss), chance)
        for chosen, accuracy, loss, chance in zip(sets, accuracies, losses, chances, strict=True)
    ]


def front_of(steps: list[Step]) -> list[Step]:
    """By rising power, the sets that are more accurate than every cheaper one."""
    front: list[Step] = []
    for step in sorted(steps, key=lambda step: (step.cost.power_uw, -step.accuracy)):
        if not front or step.accuracy > front[-1].accuracy + 0.001:
            front.append(step)
    return front
