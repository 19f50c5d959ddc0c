"""Loading a scenario and seeing it through."""

import copy
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from a2fleet._report import Report
from emulator.fleet.commands import Stop
from emulator.reports import UNATTENDED_DURATION_S
from emulator.reports.report import check_record_path
from emulator.scenario.load import load_scenario
from emulator.scenario.model import Scenario
from emulator.session.monitor import Outputs
from emulator.session.session import Session
from nodes.core.errors import InputError, RunError
from nodes.core.schema import validate

_STOP_WITHIN_S = 2.0


def load(scenario: str | os.PathLike[str] = "demo", changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario file or a built-in one. `changes` has the dotted keys of `--set`.

    Raises InputError for a file, key or value that is wrong.
    """
    return load_scenario(os.fspath(scenario), copy.deepcopy(dict(changes or {})))


def run(
    scenario: Scenario | str | os.PathLike[str] = "demo",
    *,
    duration: str | float | None = None,
    speed: float | Literal["max"] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    broker: str | None = None,
    cluster: str | None = None,
    record: str | os.PathLike[str] | None = None,
) -> Report:
    """Run a scenario to its end. The keywords are the options of `a2fleet run`.

    Raises InputError for wrong input, and RunError when a broker or a worker fails. A missed
    expectation raises nothing; see `Report.passed`. KeyboardInterrupt ends the run's processes.
    """
    loaded = scenario if isinstance(scenario, Scenario) else load(scenario)
    if duration is None:
        duration = loaded.duration or UNATTENDED_DURATION_S
    loaded = _overridden(loaded, broker, duration=duration, speed=speed, seed=seed, workers=workers)
    record_path = None if record is None else Path(record).expanduser()
    if record_path:
        check_record_path(record_path)
    session = Session(loaded, Outputs(record=record_path), cluster=cluster)
    # Our matrices are small, and idle BLAS threads would spin on the cores that the fleet needs.
    with threadpool_limits(1, "blas"):
        _see_through(session)
    snapshot = session.latest
    if snapshot.error:
        raise (InputError if snapshot.outcome == "refused" else RunError)(snapshot.error)
    return Report(snapshot)


def _see_through(session: Session) -> None:
    session.start()
    try:
        # Before Python 3.13, an interrupt inside a join makes a living thread look ended.
        while not session.wait(0):
            time.sleep(0.01)
    except BaseException:
        session.send(Stop(interrupted=True))
        try:
            session.wait(_STOP_WITHIN_S)
        finally:
            session.abandon()
        raise


def _overridden(scenario: Scenario, broker: str | None, **keys: Any) -> Scenario:
    given = {key: value for key, value in keys.items() if value is not None}
    if broker is not None:
        given["mqtt"] = dict(scenario.mqtt) | {"broker": broker}
    checked = validate(Scenario, {"fleet": scenario.fleet, **given}, "a2fleet.run")
    return scenario.model_copy(update={key: getattr(checked, key) for key in given})
