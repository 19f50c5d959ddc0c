"""`a2fleet run`."""

from typing import Annotated

from typer import Argument, Option

from emulator.cli.interrupts import Interrupts
from emulator.cli.options import (
    Changes,
    Cluster,
    Headless,
    MetricsHost,
    MetricsPort,
    RecordFile,
    Reports,
    has_terminal,
)
from emulator.fleet import SHARD
from emulator.studies import UNATTENDED_DURATION_S


def run(
    scenario: Annotated[str, Argument(help="A file, or a built-in name (see a2fleet list).")] = "demo",
    duration: Annotated[
        str | None,
        Option(metavar="60s", help="Emulated time, or forever. [default: until quit; headless, 30s]"),
    ] = None,
    speed: Annotated[str | None, Option(metavar="1|N|max", help="Emulated seconds in a second.")] = None,
    seed: Annotated[int | None, Option(metavar="N")] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Processes that share the fleet.")] = None,
    cluster: Cluster = None,
    broker: Annotated[
        str | None, Option(metavar="embedded|mosquitto|none|URL", help="[default: embedded]")
    ] = None,
    no_aggregator: Annotated[
        bool, Option("--no-aggregator", help="Only publish; you bring the consumer.")
    ] = False,
    changes: Changes = None,
    headless: Headless = False,
    metrics_port: MetricsPort = None,
    metrics_host: MetricsHost = "127.0.0.1",
    reports: Reports = None,
    record: RecordFile = None,
) -> None:
    """Run a scenario; without one, the demo."""
    interrupts = Interrupts()
    from emulator.fleet.workers import collect_seldom, start_spare

    collect_seldom()
    # Imports are most of a start, so the next process begins its own before we go on with ours.
    if has_terminal() and not headless:
        start_spare("emulator.fleet.remote:serve", "emulator.fleet.session", "aggregator.metrics")
    elif not cluster and broker != "none":
        start_spare(SHARD)

    from emulator.cli.watch import Watcher
    from emulator.scenario.load import load_scenario, parse_changes

    flags = {"duration": duration, "speed": speed, "seed": seed, "workers": workers, "mqtt.broker": broker}
    given = parse_changes(changes or ()) | {key: value for key, value in flags.items() if value is not None}
    loaded = load_scenario(scenario, given)
    watcher = Watcher(interrupts, headless, reports or [], record, metrics_host, metrics_port)
    if loaded.duration is None and watcher.headless:
        loaded = loaded.model_copy(update={"duration": UNATTENDED_DURATION_S})
    watcher.watch(
        "emulator.fleet.session:Session", loaded, controls=True, cluster=cluster, aggregate=not no_aggregator
    )
