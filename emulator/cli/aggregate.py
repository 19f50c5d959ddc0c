"""`a2fleet aggregate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from emulator.cli.options import Headless, MetricsHost, MetricsPort, RecordFile, Reports
from emulator.workers.interrupts import Interrupts
from nodes.core.errors import InputError


def aggregate(
    broker: Annotated[str, Option(metavar="URL", help="Such as mqtt://localhost:1883.")],
    run: Annotated[
        str | None, Option(metavar="ID", help="Only this run. [default: the first live one]")
    ] = None,
    shard: Annotated[list[int] | None, Option(min=0, metavar="N", help="Only this worker's nodes.")] = None,
    group: Annotated[list[str] | None, Option(metavar="NAME", help="Only this group.")] = None,
    duration: Annotated[
        str | None,
        Option(metavar="60s", help="Stop after this; forever follows run after run. [default: one run]"),
    ] = None,
    changes: Annotated[
        list[str] | None,
        Option("--set", metavar="mqtt.KEY=VALUE", help="How to connect, such as mqtt.ca_file=ca.pem."),
    ] = None,
    headless: Headless = False,
    metrics_port: MetricsPort = None,
    metrics_host: MetricsHost = "127.0.0.1",
    reports: Reports = None,
    record: RecordFile = None,
) -> None:
    """Watch a run from another terminal or machine, even one that has begun."""
    interrupts = Interrupts()
    import re

    from aggregator.wire.limits import NAME_RULE
    from emulator.cli.watch import Watcher
    from emulator.scenario.load import parse_changes
    from emulator.scenario.mqtt import Mqtt
    from emulator.scenario.values import parse_duration
    from emulator.session.announcing import terms_of
    from emulator.session.listener import REMEDY, Interest
    from nodes.core.schema import validate

    table = {key.removeprefix("mqtt."): value for key, value in parse_changes(changes or ()).items()}
    mqtt = validate(Mqtt, table | {"broker": broker}, "--set", "mqtt")
    if mqtt.own_broker:
        raise InputError(
            "aggregate needs the URL of the broker that the run uses, such as mqtt://localhost:1883"
        )
    if run is not None and not re.match(NAME_RULE, run):
        raise InputError(f"--run {run} is not a run's id, which looks like 3fa94c1e")
    try:
        limit = duration and parse_duration(duration)
    except ValueError as error:
        raise InputError(f"--duration {duration} {error}") from None
    seconds = limit if isinstance(limit, float) else None
    interest = Interest(run, tuple(sorted(set(shard or ()))), tuple(group or ()), limit == "forever", seconds)
    watcher = Watcher(interrupts, headless, reports or [], record, metrics_host, metrics_port)
    watcher.watch(
        "emulator.session.listener:Listener",
        mqtt.remote_broker(Path()),
        interest,
        controls=False,
        terms=terms_of(mqtt, REMEDY),
    )
