"""The real command, watched from outside: its report, and the CPU and memory of all its processes."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil

A2FLEET = [sys.executable, "-P", "-m", "a2fleet"]


@dataclass
class Run:
    report: dict[str, Any]
    command_s: float
    samples: np.ndarray
    """While the fleet ran, twice a second: seconds, the CPU seconds of the aggregator and of all, and MB."""

    def cores(self) -> tuple[float, float]:
        """Used by the aggregator, and by all with the broker, once the run has settled."""
        seconds, aggregator_s, all_s, _ = self.samples[-1] - self.samples[len(self.samples) // 4]
        return aggregator_s / seconds, all_s / seconds

    def memory_mb(self, start: float, end: float) -> float:
        """The median between two shares of the run."""
        count = len(self.samples)
        return float(np.median(self.samples[int(start * count) : int(end * count), 3]))

    def missing(self) -> int:
        counts = [group["messages"] for group in self.report["groups"].values()]
        return sum(count["missing"] + count["dropped_at_gateway"] for count in counts)


def settings(**keys: object) -> list[str]:
    """`--set` options, with __ for each dot."""
    return [f"--set={key.replace('__', '.')}={value}" for key, value in keys.items()]


def run(*arguments: str) -> Run:
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w+") as log:
        path, began = Path(folder, "report.json"), time.monotonic()
        command = [*A2FLEET, "run", *arguments, "--metrics-port", "0", "--report", str(path)]
        process, samples = subprocess.Popen(command, stdout=log, stderr=log), []
        try:
            while True:
                with contextlib.suppress(psutil.Error):
                    main = psutil.Process(process.pid)
                    family = [main, *main.children(recursive=True)]
                    cpu_s = [sum(each.cpu_times()[:2]) for each in family]
                    memory_mb = sum(each.memory_info().rss for each in family) / 1e6
                    samples.append((time.monotonic(), cpu_s[0], sum(cpu_s), memory_mb))
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(0.5)
                    break
        finally:
            process.kill()
        if process.returncode not in (0, 3):
            log.seek(0)
            raise RuntimeError(log.read())
        report, ended = json.loads(path.read_text()), time.monotonic()
    table = np.array(samples)
    running = (table[:, 0] > ended - report["wall_s"]) & (table[:, 0] < ended - 1)
    return Run(report, ended - began, table[running])


def warm_up(*arguments: str) -> None:
    """Have a scenario's kernels compiled."""
    run(*arguments, "--duration", "1s")
