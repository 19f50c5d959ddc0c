"""Many runs side by side."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from a2fleet._notebook import framed
from a2fleet._scenarios import AnyScenario, origin_of, plain, whole_number
from a2fleet._shadows import refuse_shadows
from emulator.sweep import driver
from emulator.sweep.files import as_line, check_results_path, write_results
from emulator.sweep.plan import Plan
from emulator.sweep.results import Results, as_typed, goal_of
from emulator.sweep.variations import Variation, is_secret, listed_variation, parse_variation
from nodes.core.errors import InputError, RunError

Values = Mapping[str, Iterable[Any] | str]


class Sweep(list[dict[str, Any]]):
    """A row for each setting, with the columns of `a2fleet sweep`'s CSV. `pandas.DataFrame` takes it."""

    def __init__(self, results: Results, call: str):
        super().__init__(as_line(results, row) for row in results.rows)
        self._results = results
        self._call = call

    @property
    def best(self) -> dict[str, Any] | None:
        """The row that `minimize`, `maximize` or `largest` chose; of several searches, the first's."""
        return next((row for row in self if row["chosen"]), None)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as CSV, as JSON or as an HTML page, by the name's ending."""
        file = Path(path).expanduser()
        check_results_path(file)
        write_results(self._results, file, self._call)

    def __repr__(self) -> str:
        meeting = sum(row["meets"] for row in self)
        return (
            f"<Sweep of {', '.join(self._results.keys) or 'seeds'}: {meeting} of {len(self)} settings pass>"
        )

    def _repr_html_(self) -> str:
        from emulator.sweep.page import sweep_page

        return framed(sweep_page(self._results, self._call))


def sweep(
    scenario: AnyScenario,
    vary: Values | None = None,
    *,
    seeds: int = 1,
    minimize: str | None = None,
    maximize: str | None = None,
    largest: Values | None = None,
    duration: str | float | None = None,
    speed: float | Literal["max"] | None = None,
    broker: str | None = None,
    workers: int | None = None,
    cluster: str | None = None,
) -> Sweep:
    """Run a scenario for each combination of values. The keywords are the options of `a2fleet sweep`.

    `vary` gives each dotted key its values, or text such as "100ms..1s:100ms"; `largest` does for one key.
    A setting that is not allowed gets a row with the reason. Raises InputError if none can run, and RunError
    if a run fails. After that or an interruption, the same call goes on where it stopped.
    """
    refuse_shadows()  # Again, for the workers: a notebook may have changed its folder.
    variations = _variations(vary, "vary")
    searched = _variations(largest, "largest")
    if len(searched) > 1:
        raise InputError("largest searches one key; give the others to vary")
    origin = origin_of(scenario)
    varied = {variation.key.lower() for variation in variations + searched}
    changes = {key: value for key, value in origin.changes.items() if key.lower() not in varied}
    flags = {"duration": duration, "speed": speed, "mqtt.broker": broker}
    changes |= {key: plain(value) for key, value in flags.items() if value is not None}
    seeds = whole_number(seeds, "seeds", 1)
    goal = goal_of(minimize, maximize)
    plan = Plan(origin.name, variations, changes, seeds, goal, next(iter(searched), None))
    if workers is not None:
        workers = whole_number(workers, "workers", 1)
    results = driver.Sweep(plan, lambda _: None).run(workers, cluster)
    if results.error:
        raise RunError(results.error)
    if not results.reports:
        raise InputError(results.rows[0].why)
    return Sweep(results, _call(plan))


def _variations(vary: Values | None, option: str) -> list[Variation]:
    if vary is None:
        return []
    if not isinstance(vary, Mapping):
        raise InputError(f'{option} should map keys to their values, as in {{"fleet.ward.count": [10, 100]}}')
    variations = []
    for key, values in vary.items():
        if isinstance(values, str):
            variations.append(parse_variation(f"{key}={values}", option))
        elif isinstance(values, range) and values:
            variations.append(Variation(key, values))
        elif isinstance(values, Iterable) and not isinstance(values, Mapping):
            variations.append(listed_variation(key, map(plain, values), option))
        else:
            raise InputError(f"{option} {key} needs a list of values, not {type(values).__name__}")
    return variations


def _call(plan: Plan) -> str:
    """The Python that repeats a sweep, without its credentials."""
    changes = {key: value for key, value in plan.changes.items() if not is_secret(key, as_typed(value))}
    arguments = [f"a2fleet.load({plan.scenario!r}, {changes!r})", repr(dict(plan.variations))]
    if plan.seeds > 1:
        arguments.append(f"seeds={plan.seeds}")
    if plan.goal:
        arguments.append(f"{plan.goal.direction}={plan.goal.key!r}")
    if plan.largest:
        arguments.append(f"largest={dict([plan.largest])!r}")
    return f"a2fleet.sweep({', '.join(arguments)})"
