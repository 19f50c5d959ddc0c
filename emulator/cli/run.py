"""`a2fleet run`."""

from typing import Annotated

from typer import Argument, Option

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
from emulator.reports import UNATTENDED_DURATION_S
from emulator.workers.interrupts import Interrupts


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
    from emulator.session.head_start import start_remote_session, start_shard
    from emulator.workers.processes import collect_seldom

    collect_seldom()
    with_shard = not cluster and broker != "none"
    if has_terminal() and not headless:
        start_remote_session(with_shard)
    elif with_shard:
        start_shard()

    from emulator.cli.watch import Watcher
    from emulator.scenario.load import load_scenario, parse_changes

    flags = {"duration": duration, "speed": speed, "seed": seed, "workers": workers, "mqtt.broker": broker}
    given = parse_changes(changes or ()) | {key: value for key, value in flags.items() if value is not None}
    loaded = load_scenario(scenario, given)
    watcher = Watcher(interrupts, headless, reports or [], record, metrics_host, metrics_port)
    if loaded.duration is None and watcher.headless:
        loaded = loaded.model_copy(update={"duration": UNATTENDED_DURATION_S})
    watcher.watch(
        "emulator.session.session:Session",
        loaded,
        controls=True,
        cluster=cluster,
        aggregate=not no_aggregator,
    )
