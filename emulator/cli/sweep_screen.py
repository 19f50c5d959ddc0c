"""A sweep on the screen: its progress, its table and its exit status."""

import contextlib
import sys
import time
from pathlib import Path
from typing import Self

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from emulator.sweep import table
from emulator.sweep.driver import Headway, Interrupted
from emulator.sweep.files import write_results
from emulator.sweep.results import Results
from emulator.workers.interrupts import Interrupts
from nodes.core.errors import InputError

_LOG_EVERY_S = 5.0
_WIDEST = 1000
_STYLES = {"pass": "green", "FAIL": "bold red", "failed": "bold red"}
_COMPILING = "Compiling kernels; this happens once"


class SweepProgress:
    """On standard error: a bar on a terminal, a line now and then in a log."""

    def __init__(self, interrupts: Interrupts):
        self._interrupts = interrupts
        self._logged_at = time.monotonic()
        self._bar = progress.Progress(
            *progress.Progress.get_default_columns(),
            console=Console(stderr=True),
            transient=True,
            disable=not sys.stderr.isatty(),
        )
        self._task = self._bar.add_task("Starting", total=None)

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):
            self._bar.live.stop()

    def show(self, headway: Headway) -> None:
        """The sweep's observer. After Ctrl-C it raises Interrupted."""
        if self._interrupts.at:
            raise Interrupted
        words = f"Runs finished: {headway.finished}"
        if headway.total:
            words += f" of {headway.total}"
        if headway.compiling:
            words = _COMPILING
        completed = headway.finished + headway.underway
        self._bar.update(self._task, description=words, total=headway.total, completed=completed)
        if self._bar.disable and time.monotonic() - self._logged_at >= _LOG_EVERY_S:
            self._logged_at = time.monotonic()
            with contextlib.suppress(OSError):
                print(words, file=sys.stderr, flush=True)


def conclude(results: Results, reports: list[Path], command: str) -> int:
    """Write the files, print the results, and give the exit status."""
    status = _status(results)
    problems = [results.error] if results.error else []
    written = []
    # A sweep that measured nothing leaves older results as they were.
    for path in reports if results.reports else ():
        try:
            write_results(results, path, command)
            written.append(path)
        except InputError as error:
            status = status or 1
            problems.append(str(error))
    with contextlib.suppress(OSError):  # The terminal may be gone.
        if results.reports or results.outcome == "done":
            _print(results)
        for path in written:
            print(f"Results written to {path}")
        for problem in problems:
            print(f"a2fleet: {problem}", file=sys.stderr)
    return status


def _status(results: Results) -> int:
    if results.outcome == "interrupted":
        return 130
    if results.outcome == "failed":
        return 1
    if not results.reports:
        return 2
    answered = any(row.meets for row in results.rows)
    if results.goal:
        answered = results.best is not None
    return 0 if answered else 3


def _print(results: Results) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = _WIDEST
        console.soft_wrap = True
    found = table.tabulate(results)
    # A reason is long, so it stands once, below the table.
    details = dict.fromkeys(line.detail for line in found.lines if line.detail)
    reasons = {why: number for number, why in enumerate(details, 1)}
    grid = _grid(found, reasons, narrow=False)
    if console.measure(grid, options=console.options.update_width(_WIDEST)).maximum > console.width:
        grid = _grid(found, reasons, narrow=True)
    console.print(grid)
    for why, number in reasons.items():
        console.print(f"({number}) {why}", style="yellow")
    if unfinished := sum(line.verdict == "unfinished" for line in found.lines):
        console.print(f"Settings not finished: {unfinished}.", style="yellow")
    for note in table.footnotes(results):
        console.print(note, style="dim")
    for conclusion in table.conclusions(results):
        console.print(conclusion, style="bold")


def _grid(found: table.Table, reasons: dict[str, int], narrow: bool) -> Table:
    """A narrow one has each deviation below its mean."""
    keys, headings, lines = found
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, int(not narrow), 0, 0))
    for heading in (*keys, *headings, ""):
        left = heading in (*keys, "group", "")
        title = heading.replace(" ", "\n").replace(".", ".\n") if narrow else heading
        grid.add_column(title, justify="left" if left else "right", overflow="fold")
    for line in lines:
        verdict = Text(line.verdict, _STYLES.get(line.verdict, "yellow"))
        if line.chosen:
            verdict.append(" ◀")
        elif line.detail:
            verdict.append(f" ({reasons[line.detail]})")
        rows = line.cells
        if narrow:
            rows = [[cell.replace(" ± ", "\n±") for cell in cells] for cells in rows]
        first, *others = rows or [[""] * len(headings)]
        if line.verdict != "unfinished":
            grid.add_row(*line.values, *first, verdict, style="bold" if line.chosen else None)
        for cells in others:
            grid.add_row(*[""] * len(keys), *cells)
    return grid
