"""Options that several commands share."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a scenario key, such as fleet.ward.link.interval=1s."),
]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run the workers on this Dask scheduler.")]
Headless = Annotated[bool, Option("--headless", help="A progress line and a summary, without the TUI.")]
MetricsPort = Annotated[
    int | None, Option(min=0, max=65535, metavar="N", help="Serve Prometheus metrics here. [default: 9464]")
]
MetricsHost = Annotated[str, Option(metavar="ADDRESS", help="The interface that the metrics are served on.")]
Reports = Annotated[
    list[Path] | None,
    Option("--report", metavar="FILE", help="Write the report, as .json or .html. May be repeated."),
]
RecordFile = Annotated[
    Path | None, Option("--record", metavar="FILE.jsonl", help="Write every decoded message.")
]


def has_terminal() -> bool:
    """Without one, a command is headless whatever its options."""
    return bool(sys.stdin and sys.stdin.isatty() and sys.stdout.isatty())
