"""What a sweep found: a row for each setting, with its runs."""

import json
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from emulator.reports.dotted import flatten
from emulator.reports.expect import look_up
from emulator.reports.reasons import is_by_reason
from nodes.core.errors import InputError

RunFigures = dict[str, Any]
Outcome = Literal["done", "refused", "failed", "unfinished"]

_NOT_FIGURES = ("format", "seed", "settings", "expect")


class Spread(NamedTuple):
    """Of one figure over the seeds that have it. `sd` is the sample's, so one seed has none."""

    mean: float
    sd: float | None
    least: float
    most: float

    @classmethod
    def of(cls, values: list[float]) -> "Spread":
        """Of at least one value."""
        sd = statistics.stdev(values) if len(values) > 1 else None
        return cls(statistics.mean(values), sd, min(values), max(values))


class Goal(NamedTuple):
    """The number of the report by which the best setting is picked."""

    key: str
    direction: Literal["minimize", "maximize"]


def goal_of(minimize: str | None, maximize: str | None) -> Goal | None:
    """From the two options, of which at most one may be given."""
    if minimize and maximize:
        raise InputError("give --minimize or --maximize, not both")
    if minimize:
        return Goal(minimize, "minimize")
    if maximize:
        return Goal(maximize, "maximize")
    return None


@dataclass
class Row:
    """One setting, with a report for each seed that has run."""

    setting: dict[str, Any]
    outcome: Outcome = "unfinished"
    why: str | None = None
    """It was refused, or failed."""
    runs: list[RunFigures] = field(default_factory=list)

    @property
    def label(self) -> str:
        """The setting as it would be typed."""
        return ", ".join(f"{key}={as_typed(value)}" for key, value in self.setting.items())

    @property
    def misses(self) -> dict[str, str]:
        """The lines of [expect] that any seed missed."""
        lines = (item for run in self.runs for item in run["expect"].items())
        return {key: line["condition"] for key, line in lines if line["verdict"] != "pass"}

    @property
    def meets(self) -> bool:
        """Whether every seed has run and met [expect]."""
        return self.outcome == "done" and not self.misses

    @cached_property
    def figures(self) -> dict[str, Spread]:
        """Every number of the reports, by dotted key. To be read once the runs are in."""
        values: dict[str, list[float]] = {}
        for run in self.runs:
            for key, value in _numbers({name: run[name] for name in run if name not in _NOT_FIGURES}):
                values.setdefault(key, []).append(value)
        for key, found in values.items():
            if is_by_reason(key.rpartition(".")[0]):
                found += [0] * (len(self.runs) - len(found))  # A report lists only the reasons that occurred.
        return {key: Spread.of(found) for key, found in values.items()}

    def figure(self, key: str) -> Spread | None:
        """Under a key as a user types it; None unless every seed has it."""
        try:
            values = [look_up(run, key) for run in self.runs]
        except InputError:
            return None
        known = [float(value) for value in values if value is not None]
        if not known or len(known) < len(values):
            return None
        return Spread.of(known)


@dataclass
class Search:
    """For the largest value of one key, at one setting of the others."""

    setting: dict[str, Any]
    largest: Row | None = None
    beyond: Row | None = None
    """The next value up, which does not meet [expect]."""
    finished: bool = False


@dataclass
class Results:
    """A whole sweep, as far as it has come."""

    keys: list[str]
    seeds: int
    goal: Goal | None = None
    searched_key: str | None = None
    rows: list[Row] = field(default_factory=list)
    searches: list[Search] = field(default_factory=list)
    outcome: Literal["done", "interrupted", "failed"] = "done"
    error: str | None = None
    notices: list[str] = field(default_factory=list)

    @property
    def reports(self) -> list[RunFigures]:
        """Of every run, row by row."""
        return [run for row in self.rows for run in row.runs]

    @property
    def judged(self) -> bool:
        """Whether the scenario expects anything."""
        return any(report["expect"] for report in self.reports)

    @cached_property
    def best(self) -> Row | None:
        """By the goal's mean over the seeds, among the rows whose every seed meets [expect]."""
        if not self.goal:
            return None
        sign = 1 if self.goal.direction == "minimize" else -1
        scored = []
        for row in self.rows:
            if row.meets and (found := row.figure(self.goal.key)):
                scored.append((sign * found.mean, row))
        if not scored:
            return None
        return min(scored, key=lambda pair: pair[0])[1]

    def fail(self, error: str) -> None:
        """Note why the sweep has no whole answer."""
        self.outcome = "failed"
        self.error = error

    def is_chosen(self, row: Row) -> bool:
        """Whether it is the best, or the answer of a search."""
        return row is self.best or any(row is search.largest for search in self.searches if search.finished)


def as_typed(value: Any) -> str:
    """A value as it would stand after `KEY=`."""
    return value if isinstance(value, str) else json.dumps(value, default=str, ensure_ascii=False)


def _numbers(table: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    for key, value in flatten(table):
        if isinstance(value, bool):
            yield key, int(value)
        elif isinstance(value, int | float):
            yield key, value
