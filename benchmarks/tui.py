"""The TUI over 100,000 nodes: how fast keys answer, what it costs, and whether it delays the fleet.

It drives the real command through a pseudo-terminal of 160×50. A key has answered when the text that
it asks for has been written to the terminal. POSIX only. `python -m benchmarks.tui 1000` tries a smaller fleet,
and `python -m benchmarks.tui tables` compares our table with Textual's DataTable.
"""

import asyncio
import contextlib
import json
import os
import pty
import re
import select
import signal
import statistics
import subprocess
import sys
import tempfile
import termios
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import psutil

from benchmarks.running import A2FLEET

_SCENARIO = """
[mqtt]
payload = "batch"

[fleet.gym]
kind = "inertial"
count = NODES
design = "inertial-low-power"
sends = "decisions"
link = { interval = "1s" }

[fleet.ward]
kind = "ecg"
count = 10

[fleet.rooms]
kind = "radar"
count = 10
"""
_ESCAPES = re.compile(r"\x1b\[[0-9;?<>=$]*[a-zA-Z]")
_ROUNDS = 10
_SETTLE_S = 0.23
_WATCH_S = 8
_LAG_RUN_S = 20
_FROZEN_S = 10

# Each key with a text that only its answer shows.
_PAGE_KEYS = (("4", "Power per node"), ("5", "of each sort"), ("3", "gym node 0"), ("\x1b[C", "gym node 1"))
_PAGE_KEYS_BACK = (("\x1b[D", "gym node 0"), ("?", "Figures"), ("1", "Groups"))


class Terminal:
    """An a2fleet command on a pseudo-terminal."""

    def __init__(self, *arguments: str, size: tuple[int, int] = (160, 50), **environment: str):
        self.near, self.far = pty.openpty()
        termios.tcsetwinsize(self.far, size[::-1])
        self.modes = termios.tcgetattr(self.far)
        self.written = b""
        inherited = {k: v for k, v in os.environ.items() if k not in ("COLUMNS", "LINES", "NO_COLOR")}
        self.process = subprocess.Popen(
            [*A2FLEET, *arguments],
            stdin=self.far,
            stdout=self.far,
            stderr=self.far,
            env=inherited | {"TERM": "xterm-256color", "COLORTERM": "truecolor"} | environment,
        )

    def read(self, seconds: float, until: str | None = None) -> str:
        """Take what is written for so long, or until a text comes, and give it without its escapes."""
        self.written = b""
        deadline = time.monotonic() + seconds
        while (left_s := deadline - time.monotonic()) > 0:
            if select.select([self.near], [], [], min(left_s, 0.1))[0]:
                self.written += os.read(self.near, 1 << 16)
                if until and until in self._text():
                    return self._text()
            elif self.process.poll() is not None:
                break
        if until:
            raise TimeoutError(f"{until!r} did not come; the last output was {self._text()[-2000:]!r}")
        return self._text()

    def press(self, key: str, until: str) -> float:
        """The seconds until a key's answer."""
        began = time.perf_counter()
        os.write(self.near, key.encode())
        self.read(30, until)
        return time.perf_counter() - began

    def close(self) -> None:
        """End the command, whatever it is doing."""
        self.process.kill()
        self.process.wait()
        os.close(self.near)
        os.close(self.far)

    def _text(self) -> str:
        return _ESCAPES.sub("", self.written.decode(errors="replace"))


@contextlib.contextmanager
def _running(folder: Path, *options: str) -> Iterator[Terminal]:
    arguments = [
        "run",
        str(folder / "fleet.toml"),
        "--metrics-port",
        "0",
        "--report",
        str(folder / "run.json"),
    ]
    with contextlib.closing(Terminal(*arguments, *options)) as terminal:
        terminal.read(300, "0:02")
        yield terminal


def _answers_s(terminal: Terminal, keys: tuple[tuple[str, str], ...]) -> list[float]:
    seconds = []
    for key, answer in keys * _ROUNDS:
        terminal.read(_SETTLE_S)
        seconds.append(terminal.press(key, answer))
    return seconds


def _cpu_share(terminal: Terminal, key: str, answer: str) -> float:
    terminal.press(key, answer)
    terminal.read(_WATCH_S / 2)
    process = psutil.Process(terminal.process.pid)
    process.cpu_percent()
    terminal.read(_WATCH_S)
    return process.cpu_percent() / 100


def _lag_p99_ms(folder: Path, *options: str, frozen: bool = False) -> float:
    with _running(folder, "--duration", f"{_LAG_RUN_S}s", *options) as terminal:
        if frozen:
            terminal.process.send_signal(signal.SIGSTOP)
            time.sleep(_FROZEN_S)
            terminal.process.send_signal(signal.SIGCONT)
        terminal.read(300, "Report written")
    return json.loads((folder / "run.json").read_text())["clock"]["lag_p99_ms"]


def _spread(seconds: list[float]) -> str:
    return f"median {statistics.median(seconds) * 1e3:.0f} ms, slowest {max(seconds) * 1e3:.0f} ms of {len(seconds)}"


def measure(nodes: int = 100_000) -> list[tuple[str, str, str]]:
    """Rows of what was measured, the figure, and its target or peer."""
    row_keys = (("\x1b[F", f"{nodes:,} of {nodes:,}"), ("\x1b[H", " 1–43 of"), ("\x1b[6~", "44–86 of"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "fleet.toml").write_text(_SCENARIO.replace("NODES", str(nodes - 20)))
        with _running(folder) as terminal:
            pages_s = _answers_s(terminal, _PAGE_KEYS + _PAGE_KEYS_BACK)
            terminal.press("2", "1–43 of")
            terminal.press("s", "worst latency")
            terminal.press("\x1b[6~", "44–86 of")
            rows_s = _answers_s(terminal, row_keys)
            tour = {
                "overview": ("1", "Groups"),
                "nodes": ("2", "sort:"),
                "inertial node": ("3", "Extractors"),
                "ECG node": ("j", "ECG (mV)"),
                "radar node": ("j", "Doppler"),
            }
            shares = {page: _cpu_share(terminal, *step) for page, step in tour.items()}
        headless_ms = _lag_p99_ms(folder, "--headless")
        drawn_ms = _lag_p99_ms(folder)
        frozen_ms = _lag_p99_ms(folder, frozen=True)
    peer = f"headless: {headless_ms:.1f} ms"
    return [
        (
            f"TUI, {nodes:,} nodes, mostly inertial: a key that changes page or node",
            _spread(pages_s),
            "under 100 ms",
        ),
        ("TUI: a key that fetches rows sorted by latency", _spread(rows_s), "under 100 ms"),
        *((f"TUI's share of a core: {page}", f"{share:.1%}", "under 15%") for page, share in shares.items()),
        ("Publishing lag p99 with the TUI", f"{drawn_ms:.1f} ms", peer),
        (f"Publishing lag p99 with the TUI frozen for {_FROZEN_S} s", f"{frozen_ms:.1f} ms", peer),
    ]


def compare_tables(rows: int = 43, columns: int = 12, changing: int = 4) -> list[tuple[str, str, str]]:
    """The CPU time to show new figures in a page of nodes, as happens four times a second."""
    from textual.app import App
    from textual.coordinate import Coordinate
    from textual.widget import Widget
    from textual.widgets import DataTable

    from emulator.tui.sheet import Sheet
    from emulator.tui.table import Column, table
    from emulator.tui.view import View

    sheet = Sheet(View(controls=False), id="ours")
    data_table: DataTable[str] = DataTable(cursor_type="row")

    def cells(turn: int) -> list[list[str]]:
        figures = [[f"{turn}.{row}{column}" for column in range(changing)] for row in range(rows)]
        return [row + ["still"] * (columns - changing) for row in figures]

    def fill_ours(turn: int) -> None:
        sheet.show(table([Column("title", 7)] * columns, cells(turn), 160, cursor=0))

    def fill_theirs(turn: int) -> None:
        if not data_table.columns:
            for _ in range(columns):
                data_table.add_column("title", width=7)
            data_table.add_rows(cells(turn))
        for y, row in enumerate(cells(turn)):
            for x in range(changing):
                data_table.update_cell_at(Coordinate(y, x), row[x])

    async def refresh_ms(widget: Widget, fill: Callable[[int], None]) -> float:
        app: App[None] = App()
        widget.styles.height = "100%"
        async with app.run_test(size=(160, 50)):
            await app.mount(widget)
            fill(0)
            await asyncio.sleep(0.5)
            began = time.process_time()
            for turn in range(1, _ROUNDS + 1):
                fill(turn)
                await asyncio.sleep(0.25)
            return (time.process_time() - began) / _ROUNDS * 1e3

    ours_ms = asyncio.run(refresh_ms(sheet, fill_ours))
    theirs_ms = asyncio.run(refresh_ms(data_table, fill_theirs))
    return [
        (f"CPU to refresh {rows} rows of {columns}", f"{ours_ms:.0f} ms", f"DataTable: {theirs_ms:.0f} ms")
    ]


if __name__ == "__main__":
    results = compare_tables() if sys.argv[1:] == ["tables"] else measure(*map(int, sys.argv[1:]))
    for row in results:
        print(*row, sep=" | ")
