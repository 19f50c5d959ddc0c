"""How soon the command answers, shows a first message, and ends on Ctrl-C. The worst of a few tries."""

import os
import signal
import subprocess
import tempfile
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

from benchmarks.running import A2FLEET, warm_up
from emulator.mqtt.brokers import LOOPBACK, free_port


def measure() -> list[tuple[str, str, str]]:
    warm_up("demo")
    with tempfile.TemporaryDirectory() as cache:
        cold_s, _ = _demo(None, NUMBA_CACHE_DIR=cache)
    with tempfile.TemporaryDirectory() as cache:
        ends_s = [_demo(5, NUMBA_CACHE_DIR=cache)[1], *(_demo(after_s)[1] for after_s in (0.3, 1, 2))]
    runs = [_demo(None) for _ in range(3)]
    ends_s += [end_s for _, end_s in runs]
    return [
        ("`a2fleet --help`", f"{max(_help() for _ in range(3)):.2f} s", "under 0.5 s"),
        ("The demo's first message", f"{max(first_s for first_s, _ in runs):.1f} s", "under 5 s"),
        ("The same with nothing compiled yet", f"{cold_s:.0f} s", ""),
        ("Ctrl-C to exit, while starting, compiling or running", f"{max(ends_s):.1f} s", "under 3 s"),
    ]


def _help() -> float:
    began = time.monotonic()
    subprocess.run([*A2FLEET, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.monotonic() - began


def _demo(after_s: float | None, **environment: str) -> tuple[float, float]:
    """Interrupt it after so long, or at its first message. Gives when that was, and how long it then took."""
    port, began = free_port(), time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        command = [*A2FLEET, "run", "--metrics-port", str(port), "--report", str(report)]
        quiet = subprocess.DEVNULL
        with subprocess.Popen(command, stdout=quiet, stderr=quiet, env=os.environ | environment) as process:
            time.sleep(after_s or 0)
            while after_s is None and process.poll() is None and not _has_received(port):
                time.sleep(0.1)
            interrupted = time.monotonic()
            process.send_signal(signal.SIGINT)
        if process.returncode != 130 or not report.exists():
            raise RuntimeError(f"the demo ended with status {process.returncode}, or wrote no report")
    return interrupted - began, time.monotonic() - interrupted


def _has_received(port: int) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(OSError), direct.open(f"http://{LOOPBACK}:{port}/metrics", timeout=5) as answer:
        return any(b'outcome="received"' in line and float(line.split()[-1]) for line in answer)
    return False
