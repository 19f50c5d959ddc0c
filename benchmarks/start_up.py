"""How soon the command answers, shows a first message, and ends on Ctrl-C. The worst of a few tries."""

import os
import re
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

from benchmarks.running import A2FLEET
from benchmarks.tui import Terminal
from emulator.session.brokers import LOOPBACK

_POLL_S = 0.02
_PATIENCE_S = 180.0


def measure() -> list[tuple[str, str, str]]:
    with tempfile.TemporaryDirectory() as cache:
        cold_s, _ = _demo(None, cache)
        runs = [_demo(None, cache) for _ in range(5)]
        on_screen_s = max(_demo_on_a_terminal(cache) for _ in range(3))
        ends_s = [_demo(after_s, cache)[1] for after_s in (0.5, 0.8, 1.2)]
    with tempfile.TemporaryDirectory() as cache:
        ends_s.append(_demo(5, cache)[1])
    ends_s += [end_s for _, end_s in runs]
    return [
        ("`a2fleet --help`", f"{max(_help() for _ in range(3)):.2f} s", "under 0.5 s"),
        ("The demo's first message", f"{max(first_s for first_s, _ in runs):.2f} s", "under 2 s"),
        ("The same with the TUI", f"{on_screen_s:.2f} s", "under 2 s"),
        ("The first message with an empty cache", f"{cold_s:.1f} s", "under 15 s"),
        ("Ctrl-C to exit, while starting, compiling or running", f"{max(ends_s):.1f} s", "under 3 s"),
    ]


def _help() -> float:
    began = time.monotonic()
    subprocess.run([*A2FLEET, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.monotonic() - began


def _demo(after_s: float | None, cache: str) -> tuple[float, float]:
    """Interrupt it after so long, or at its first message. Gives when that was, and how long it then took."""
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        log = Path(folder, "log")
        command = [*A2FLEET, "run", "--metrics-port", "0", "--report", str(report)]
        began = time.monotonic()
        with log.open("w") as out, subprocess.Popen(command, stdout=out, stderr=out, env=environment) as run:
            try:
                if after_s is None:
                    _await_message(run, log)
                else:
                    time.sleep(after_s)
            finally:
                interrupted = time.monotonic()
                run.send_signal(signal.SIGINT)
        if run.returncode != 130 or not report.exists():
            raise RuntimeError(f"the demo ended with status {run.returncode}: {log.read_text()}")
    return interrupted - began, time.monotonic() - interrupted


def _demo_on_a_terminal(cache: str) -> float:
    """When the TUI has drawn the fleet, and the first message has come."""
    began = time.monotonic()
    with closing(Terminal("run", "--metrics-port", "0", NUMBA_CACHE_DIR=cache)) as terminal:
        screen = terminal.read(_PATIENCE_S, "ward")
        while not _has_received(screen):
            if terminal.process.poll() is not None or time.monotonic() - began > _PATIENCE_S:
                raise RuntimeError("the TUI showed no message")
            screen += terminal.read(_POLL_S)
        first_s = time.monotonic() - began
        os.write(terminal.near, b"q")
        terminal.read(10)
    return first_s


def _await_message(run: subprocess.Popen, log: Path) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while run.poll() is None and not _has_received(log.read_text()):
        if time.monotonic() > deadline:
            raise RuntimeError(f"the demo showed no message in {_PATIENCE_S:g} s")
        time.sleep(_POLL_S)


def _has_received(output: str) -> bool:
    """Each look at the metrics costs the run some time, so there is none until it has said where they are."""
    if not (address := re.search(r":(\d+)/metrics", output)):
        return False
    port = int(address[1])
    with suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=5) as connection:
        connection.sendall(b"GET /metrics HTTP/1.0\r\n\r\n")
        with connection.makefile("rb") as answer:
            lines = answer.readlines()
        return any(b'outcome="received"' in line and float(line.split()[-1]) for line in lines)
    return False
