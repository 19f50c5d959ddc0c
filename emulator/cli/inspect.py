"""`a2fleet inspect`."""

import json
import shutil
import sys
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

from nodes.core.errors import InputError


class InspectCommand(TyperCommand):
    """Asks the sensors for the choices of --kind only when help is wanted."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from nodes.signals.inspection import file_kinds

        option = next(param for param in self.params if param.name == "kind")
        option.metavar = "|".join(file_kinds())
        super().format_help(ctx, formatter)


def inspect(
    file: Annotated[str, Argument(help="A recording: WFDB, EDF, a table, NumPy, WAV or BVH.")],
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    channel: Annotated[
        str | None, Option(metavar="NAME", help="By name or number. For motion sensors: X,Y,Z or six.")
    ] = None,
    rate: Annotated[str | None, Option(metavar="HZ", help="The sample rate, such as 250Hz.")] = None,
    unit: Annotated[
        str | None, Option("--unit", metavar="UNIT", help="Such as uV, 4.88uV or g,deg/s.")
    ] = None,
    time_unit: Annotated[str | None, Option(metavar="s|ms|us|ns", help="Of a table's times.")] = None,
    kind: Annotated[str | None, Option(help="Where the file leaves it open.")] = None,
) -> None:
    """Show how a recording is read, and why."""
    from emulator.reports.terminal_plot import sketch
    from nodes.core.jit import when_compiling
    from nodes.core.schema import validate
    from nodes.signals.inspection import inspect_file
    from nodes.signals.reading import find_recordings
    from nodes.signals.recording import ReadOptions

    given = {"channel": channel, "rate": rate, "unit": unit, "time_unit": time_unit}
    options = validate(ReadOptions, {key: value for key, value in given.items() if value}, "inspect")
    paths = find_recordings(file, Path())
    if len(paths) > 1:
        raise InputError(f"{file} holds {len(paths)} recordings; name one, such as {paths[0]}")
    with when_compiling(cache(lambda: print("Compiling kernels; this happens once.", file=sys.stderr))):
        facts, title, curves, marks, own_rows = inspect_file(paths[0], options, kind)
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    print(
        paths[0], *(f"  {name:<11}{text}" for name, text in _describe(facts, own_rows)), "", title, sep="\n"
    )
    width = min(max(shutil.get_terminal_size().columns, 40), 120)
    dots = (sys.stdout.encoding or "").lower().startswith("utf")
    for name, values in curves.items():
        print(*sketch(values, name, width, 8 if len(curves) == 1 else 4, marks, dots), sep="\n")


def _describe(facts: dict[str, Any], own_rows: tuple[tuple[str, str], ...]) -> list[tuple[str, str]]:
    rows = [
        ("kind", f"{facts['kind']} ({facts['file_format']})"),
        ("channels", ", ".join(facts["channels"])),
        ("rate", f"{facts['sample_rate_hz']:g} Hz"),
        ("duration", f"{facts['duration_s']:,g} s"),
        ("unit", facts["unit"]),
    ]
    if facts.get("gaps"):
        rows.append(("gaps", f"{facts['gaps']:,}, of {facts['gaps_s']:g} s in all"))
    rows += own_rows
    labels = [f"{name} {count:,}" for name, count in (facts.get("labels") or {}).items()]
    labels += [f"{name} {seconds:,g} s" for name, seconds in (facts.get("labels_s") or {}).items()]
    rows.append(("labels", ", ".join(labels) or facts.get("label") or "none"))
    return rows + [("" if index else "because", reason) for index, reason in enumerate(facts["reasons"])]
