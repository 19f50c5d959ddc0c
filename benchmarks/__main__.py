"""`make bench`: one table of all benchmarks, or of those named, with the machine that ran them."""

import contextlib
import json
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks import markdown

USUAL = (
    "ecg_kernel",
    "inertial_kernel",
    "radar_kernel",
    "summaries",
    "link_kernel",
    "start_up",
    "large_fleet",
    "publishing",
    "aggregator",
    "connections",
    "watch",
    "device_table",
    "long_day",
    "long_recording",
    "tui",
)
ON_REQUEST = ("soak",)

# Each runs in a process of its own, so that none inherits another's memory or threads.
_MEASURE = "import importlib, json, sys; print(json.dumps(importlib.import_module(sys.argv[1]).measure()))"


def _machine() -> str:
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].split("\n")[0].strip("\t :")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "paho-mqtt"))
    return (
        f"{processor}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB, "
        f"{platform.system()}, Python {platform.python_version()}, {packages}"
    )


def main(names: list[str]) -> int:
    if unknown := set(names) - {*USUAL, *ON_REQUEST}:
        sys.exit(f"no benchmark {min(unknown)}; there are {', '.join(USUAL + ON_REQUEST)}")
    print(_machine())
    markdown.head("What", "Result", "Target or peer")
    failed = False
    for name in names or USUAL:
        done = subprocess.run([sys.executable, "-c", _MEASURE, f"benchmarks.{name}"], stdout=subprocess.PIPE)
        failed |= done.returncode != 0
        rows = [(name, "failed", "")] if done.returncode else json.loads(done.stdout.splitlines()[-1])
        for row in rows:
            markdown.row(*row)
    return failed


sys.exit(main(sys.argv[1:]))
