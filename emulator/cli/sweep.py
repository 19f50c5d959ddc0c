"""`a2fleet sweep`."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from emulator.cli.options import Changes, Cluster
from emulator.workers.interrupts import Interrupts


def sweep(
    scenario: Annotated[str, Argument(help="A file, or a built-in name (see a2fleet list).")],
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=a,b,c", help="A key's values, or a range LOW..HIGH:STEP. May be repeated."),
    ] = None,
    seeds: Annotated[int, Option(min=1, metavar="N", help="Run each setting with so many seeds.")] = 1,
    minimize: Annotated[
        str | None, Option(metavar="KEY", help="Pick the setting that meets [expect] with the least of this.")
    ] = None,
    maximize: Annotated[str | None, Option(metavar="KEY", help="The same, with the most.")] = None,
    largest: Annotated[
        str | None,
        Option(metavar="KEY=LOW..HIGH", help="Search for the largest value that still meets [expect]."),
    ] = None,
    changes: Changes = None,
    duration: Annotated[
        str | None, Option(metavar="60s", help="Of each run. [default: the scenario's, or 30s]")
    ] = None,
    speed: Annotated[
        str | None, Option(metavar="1|N|max", help="[default: max; with a watch, the scenario's]")
    ] = None,
    broker: Annotated[
        str | None,
        Option(metavar="embedded|mosquitto|none|URL", help="[default: none; with a watch, the scenario's]"),
    ] = None,
    workers: Annotated[
        int | None,
        Option(
            min=1,
            max=1024,
            metavar="N",
            help="Runs at once. [default: one a core; with a clock or broker, 1]",
        ),
    ] = None,
    cluster: Cluster = None,
    reports: Annotated[
        list[Path] | None,
        Option(
            "--report", metavar="FILE", help="Write the results, as .csv, .json or .html. May be repeated."
        ),
    ] = None,
) -> None:
    """Run a scenario for each combination of values, and compare them."""
    interrupts = Interrupts()
    from emulator.cli.sweep_screen import SweepProgress, conclude
    from emulator.scenario.load import parse_changes
    from emulator.sweep.driver import Sweep
    from emulator.sweep.files import check_results_path
    from emulator.sweep.plan import Plan
    from emulator.sweep.results import goal_of
    from emulator.sweep.variations import parse_variation

    goal = goal_of(minimize, maximize)
    flags = {"duration": duration, "speed": speed, "mqtt.broker": broker}
    sets = [*(changes or ()), *(f"{key}={value}" for key, value in flags.items() if value is not None)]
    plan = Plan(
        scenario,
        [parse_variation(text) for text in vary or ()],
        parse_changes(sets),
        seeds,
        goal,
        parse_variation(largest, "--largest") if largest else None,
    )
    for path in reports or ():
        check_results_path(path)
    with SweepProgress(interrupts) as progress:
        results = Sweep(plan, progress.show).run(workers, cluster)
    options: dict[str, Sequence[str | None]] = {
        "--vary": vary or [],
        "--largest": [largest],
        "--set": [text for text in sets if not _holds_secret(text)],
        "--seeds": [str(seeds)] * (seeds > 1),
        "--minimize": [minimize],
        "--maximize": [maximize],
    }
    words = [
        word for option, values in options.items() for value in values if value for word in (option, value)
    ]
    command = shlex.join(["a2fleet", "sweep", scenario, *words])
    raise Exit(conclude(results, reports or [], command))


def _holds_secret(assignment: str) -> bool:
    from emulator.scenario.load import parse_changes
    from emulator.sweep.variations import is_secret

    [key] = parse_changes([assignment])
    return is_secret(key, assignment)
