"""Starting a run, and seeing one through."""

import os
from pathlib import Path
from typing import Literal

from a2fleet._classifiers import Models, classifiers_for
from a2fleet._fleet import Fleet
from a2fleet._report import Report
from a2fleet._scenarios import AnyScenario, overridden
from a2fleet._shadows import refuse_shadows
from emulator.reports import UNATTENDED_DURATION_S
from emulator.reports.report import check_record_path
from emulator.scenario.model import Scenario
from emulator.session.monitor import Outputs
from emulator.session.session import Session


def run(
    scenario: AnyScenario = "demo",
    *,
    duration: str | float | None = None,
    speed: float | Literal["max"] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    broker: str | None = None,
    cluster: str | None = None,
    record: str | os.PathLike[str] | None = None,
    classifier: Models | None = None,
) -> Report:
    """Run a scenario to its end. The keywords are the options of `a2fleet run`.

    `classifier` is a fitted model that decides at the aggregator, or a mapping from groups to models.

    Raises InputError for wrong input, and RunError when a broker or a worker fails. A missed
    expectation raises nothing; see `Report.passed`. KeyboardInterrupt ends the run's processes.
    """
    loaded = overridden(
        scenario, "a2fleet.run", broker, duration=duration, speed=speed, seed=seed, workers=workers
    )
    loaded = loaded.model_copy(update={"duration": loaded.duration or UNATTENDED_DURATION_S})
    with _launch(loaded, cluster, record, classifier) as fleet:
        return fleet.wait()


def start(
    scenario: AnyScenario = "demo",
    *,
    duration: str | float | None = None,
    speed: float | Literal["max"] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    broker: str | None = None,
    cluster: str | None = None,
    record: str | os.PathLike[str] | None = None,
    classifier: Models | None = None,
) -> Fleet:
    """Start a scenario, and return once it runs. Use the fleet in a `with` block, or call its `stop`.

    The keywords are those of `run`. Without a duration here or in the scenario, it runs until stopped.
    """
    loaded = overridden(
        scenario, "a2fleet.start", broker, duration=duration, speed=speed, seed=seed, workers=workers
    )
    return _launch(loaded, cluster, record, classifier)


def _launch(
    scenario: Scenario, cluster: str | None, record: str | os.PathLike[str] | None, models: Models | None
) -> Fleet:
    refuse_shadows()  # Again, for the workers: a notebook may have changed its folder.
    record_path = None
    if record is not None:
        record_path = Path(record).expanduser()
        check_record_path(record_path)
    classifiers = classifiers_for(scenario, models)
    session = Session(scenario, Outputs(record=record_path), cluster=cluster, classifiers=classifiers)
    return Fleet(scenario, session, classifiers)
