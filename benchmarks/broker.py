"""A Mosquitto that is not one of a run's processes, so that its CPU and ours are counted apart."""

import contextlib
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil

from emulator.session.brokers import LOOPBACK, find_mosquitto, free_port


class Mosquitto(NamedTuple):
    port: int
    process: psutil.Process

    @property
    def url(self) -> str:
        return f"mqtt://{LOOPBACK}:{self.port}"

    @property
    def address(self) -> list[str]:
        """As options of Mosquitto's own clients."""
        return ["-h", LOOPBACK, "-p", str(self.port)]


@contextlib.contextmanager
def mosquitto() -> Iterator[Mosquitto]:
    """Start one on a free loopback port."""
    port = free_port()
    lines = [
        f"listener {port} {LOOPBACK}",
        "allow_anonymous true",
        "log_dest none",
        "set_tcp_nodelay true",
        "max_inflight_messages 1000",
        "max_queued_messages 100000",
    ]
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder, "mosquitto.conf")
        settings.write_text("\n".join(lines) + "\n")
        with background(find_mosquitto(), "-c", str(settings)) as process:
            for _ in range(500):
                with socket.socket() as probe:
                    if probe.connect_ex((LOOPBACK, port)) == 0:
                        break
                time.sleep(0.02)
            yield Mosquitto(port, process)


@contextlib.contextmanager
def background(*command: str, stdout: int = subprocess.DEVNULL) -> Iterator[psutil.Process]:
    """Run a command until the block ends."""
    with subprocess.Popen(command, stdout=stdout, stderr=subprocess.DEVNULL) as process:
        try:
            yield psutil.Process(process.pid)
        finally:
            process.kill()


def cpu_s(process: psutil.Process) -> float:
    """The user and system time of a process and of those that it has started."""
    return sum(sum(each.cpu_times()[:2]) for each in (process, *process.children(recursive=True)))
