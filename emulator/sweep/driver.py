"""Carrying out a sweep."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import SecretStr

from emulator.reports.expect import look_up
from emulator.scenario.model import Scenario
from emulator.sweep.journal import Journal
from emulator.sweep.plan import Plan, has_back_end, is_offline
from emulator.sweep.pool import Pool
from emulator.sweep.results import Results, Row, RunFigures, Search, as_typed
from emulator.sweep.search import Bracket
from emulator.workers.processes import usable_cores
from nodes.core.errors import InputError, RunError


class Interrupted(Exception):
    """Raised by a sweep's observer to end it."""


class Headway(NamedTuple):
    """How far a sweep has come."""

    finished: int
    underway: float  # in runs
    total: int | None  # None for a search
    compiling: bool


class _Run(NamedTuple):
    row: Row
    scenario: Scenario
    entry: Path | None  # in the journal; None for a run that is never taken from there


class _OpenSearch(NamedTuple):
    search: Search
    bracket: Bracket
    allowed: list[Any]  # the values that the bracket's indices stand for

    def next_setting(self, key: str) -> dict[str, Any]:
        """The one to try."""
        return self.search.setting | {key: self.allowed[self.bracket.next]}


class Sweep:
    """Runs a plan, and tells the observer often how far it has come."""

    def __init__(self, plan: Plan, observer: Callable[[Headway], None]):
        self._plan = plan
        self._observer = observer
        self._journal = Journal()
        self._results = Results(plan.keys, plan.seeds, plan.goal, plan.largest.key if plan.largest else None)
        self._pool: Pool | None = None
        self._finished = 0
        self._resumed = 0
        self._kept = 0
        self._total: int | None = None

    def run(self, workers: int | None = None, cluster: str | None = None) -> Results:
        """Raises InputError before the first run if no setting can run. Later troubles are in the results."""
        results = self._results
        try:
            self._carry_out(workers, cluster)
        except Interrupted:
            results.outcome = "interrupted"
        except RunError as error:
            results.fail(str(error))
        self._conclude()
        return results

    def _carry_out(self, workers: int | None, cluster: str | None) -> None:
        largest = self._plan.largest
        settings = list(self._plan.settings())
        first_settings = settings
        if largest:
            first_settings = [setting | {largest.key: largest.values[0]} for setting in settings]
        runs = self._prepare(first_settings)
        if not runs:
            raise InputError(self._results.rows[0].why)
        if largest and not runs[0].scenario.expect:
            raise InputError('--largest needs an [expect] table to meet, or --set "expect.KEY=< 250"')
        if not largest:
            self._total = len(runs)
        offline = all(is_offline(run.scenario) for run in runs)
        if (workers or 1) > 1 and any(run.scenario.watch for run in runs):
            raise InputError(
                "runs with a watch would share the back end and its answers; leave out --workers"
            )
        size = workers or _usual_workers(offline, cluster)
        with contextlib.closing(Pool(size, len(runs), cluster)) as self._pool:
            self._pool.start()
            self._rehearse(runs)
            if not offline and self._pool.size > 1:
                self._results.notices.append(
                    "Runs were side by side, so each one's load may show in another's latency."
                )
            if largest:
                self._search(settings, runs)
            else:
                self._measure(runs)

    def _prepare(self, settings: list[dict[str, Any]]) -> list[_Run]:
        """Add a row for each setting. Gives the runs of those that are not refused."""
        runs = []
        for setting in settings:
            self._tick()
            row = Row(setting)
            self._results.rows.append(row)
            try:
                runs += [_Run(row, each, self._entry(each)) for each in self._plan.scenarios(setting)]
            except InputError as error:
                row.outcome = "refused"
                row.why = str(error)
        return runs

    def _entry(self, scenario: Scenario) -> Path | None:
        entry = self._journal.entry(scenario)  # It also checks the profiles.
        return None if has_back_end(scenario) else entry

    def _rehearse(self, runs: list[_Run]) -> None:
        """Run an instant, which compiles the kernels once, and shows what keys a report has."""
        assert self._pool
        problems = []
        for scenario in _with_a_new_value(runs):
            [(_, ended)] = self._pool.run([_instant(scenario)], self._tick)
            if ended.report is None:
                if not ended.refused:
                    raise RunError(ended.error)
                problems.append(ended.error)
                continue
            goal = self._plan.goal
            if not goal:
                return
            try:
                look_up(ended.report, goal.key)
                return
            except InputError as error:
                problems.append(f"--{goal.direction} {error}")
        raise InputError(problems[0])

    def _measure(self, runs: list[_Run]) -> None:
        assert self._pool
        new = []
        for run in runs:
            if run.entry and (report := self._journal.find(run.entry)):
                self._resumed += 1
                self._take(run.row, report)
            else:
                new.append(run)
        for index, ended in self._pool.run([run.scenario for run in new], self._tick):
            row, _, entry = new[index]
            if ended.report:
                self._keep(entry, ended.report)
                self._take(row, ended.report)
            else:
                self._finished += 1
                row.outcome = "refused" if ended.refused else "failed"
                row.why = ended.error

    def _keep(self, entry: Path | None, report: RunFigures) -> None:
        if entry:
            self._journal.keep(entry, report)
            self._kept += 1

    def _take(self, row: Row, report: RunFigures) -> None:
        self._finished += 1
        row.runs = sorted([*row.runs, report], key=lambda run: run["seed"])
        if len(row.runs) == self._plan.seeds:
            row.outcome = "done"

    def _search(self, settings: list[dict[str, Any]], runs: list[_Run]) -> None:
        """A round tries one value for each search that is still open. `runs` are the first round's."""
        assert self._plan.largest
        key, values = self._plan.largest
        results = self._results
        results.searches = [Search(setting) for setting in settings]
        open_ones = [_OpenSearch(search, Bracket(len(values)), list(values)) for search in results.searches]
        while open_ones:
            self._measure(runs)
            rows = results.rows[-len(open_ones) :]
            for open_one, row in zip(open_ones, rows, strict=True):
                self._narrow(open_one, key, row)
            open_ones = [each for each in open_ones if not each.bracket.closed]
            runs = self._prepare([each.next_setting(key) for each in open_ones])

    def _narrow(self, open_one: _OpenSearch, key: str, row: Row) -> None:
        search, bracket, allowed = open_one
        if row.outcome == "failed":
            bracket.abandon()
            return
        bracket.learn(row.meets)
        if row.meets:
            search.largest = row
        else:
            search.beyond = row
        # A value that is not allowed, such as one off Bluetooth's steps, says nothing about larger ones.
        # A count does: it is past the end of the device table, or the limit of a fleet.
        is_count = key.lower().endswith(".count")
        while not is_count and not bracket.closed and not self._allows(open_one.next_setting(key)):
            del allowed[bracket.next]
            bracket.skip()
        search.finished = bracket.closed

    def _allows(self, setting: dict[str, Any]) -> bool:
        self._tick()
        try:
            return bool(self._plan.scenarios(setting))
        except InputError:
            return False

    def _tick(self) -> None:
        underway = list(self._pool.underway.values()) if self._pool else []
        shares = sum(run.share for run in underway)
        compiling = any(run.compiling for run in underway)
        self._observer(Headway(self._finished, shares, self._total, compiling))

    def _conclude(self) -> None:
        results = self._results
        plan = self._plan
        if plan.largest:
            axes = [*plan.variations, plan.largest]
            results.rows.sort(key=lambda row: [values.index(row.setting[key]) for key, values in axes])
        failed = [row for row in results.rows if row.outcome == "failed"]
        if results.outcome == "done" and failed:
            results.fail(f"{failed[0].label or 'a run'} failed: {failed[0].why}")
        results.notices += _unfilled_gateways(results)
        if self._resumed:
            results.notices.append(f"Taken from an earlier, unfinished sweep: {self._resumed} of the runs.")
        if results.outcome == "done":
            self._journal.clear()
        elif not self._journal.writable:
            results.notices.append(f"The finished runs could not be kept in {self._journal.folder}.")
        elif self._kept or self._resumed:
            results.notices.append("The finished runs are kept; give the same command again to go on.")


def _instant(scenario: Scenario) -> Scenario:
    """The shortest run that has the same keys in its report. It has a broker only if it needs one."""
    update: dict[str, Any] = {"duration": 0.001, "workers": 1}
    if scenario.watch or scenario.mqtt.devices_only:
        update["watch"] = [watch.model_copy(update={"within": 0.001, "quiet": 0}) for watch in scenario.watch]
    else:
        update["speed"] = "max"
        update["mqtt"] = scenario.mqtt.model_copy(update={"broker": SecretStr("none")})
    return scenario.model_copy(update=update)


def _usual_workers(offline: bool, cluster: str | None) -> int | None:
    """None leaves it to the cluster."""
    if not offline:
        return 1
    if cluster:
        return None
    return usable_cores()


def _unfilled_gateways(results: Results) -> Iterator[str]:
    if not results.reports:
        return
    meeting = [row for row in results.rows if row.meets]
    for name, group in results.reports[0]["groups"].items():
        tried = [row.setting.get(f"fleet.{name}.link.per_gateway", 0) for row in meeting]
        if any(isinstance(count, int) and count > group["nodes"] for count in tried):
            yield f"{name} has only {group['nodes']} nodes, so no gateway had more; raise its count."


def _with_a_new_value(runs: list[_Run]) -> Iterator[Scenario]:
    """The first run, and each that has a value which none before it had."""
    seen: set[tuple[str, str]] = set()
    for run in runs:
        values = {("", ""), *((key, as_typed(value)) for key, value in run.row.setting.items())}
        if not values <= seen:
            seen |= values
            yield run.scenario
