"""The brokers that a run starts for itself, on loopback, each under a worker process that sends its port."""

import asyncio
import logging
import shutil
import socket
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

from emulator.workers.processes import Mailbox
from nodes.core.errors import InputError, RunError

LOOPBACK = "127.0.0.1"
_START_TIMEOUT_S = 10.0


def free_port() -> int:
    """A loopback port that was free a moment ago."""
    with socket.create_server((LOOPBACK, 0)) as server:
        return server.getsockname()[1]


def find_mosquitto() -> str:
    """The program's path. Raises InputError if it is not installed."""
    # Debian and Homebrew install it where only root's PATH looks.
    path = shutil.which("mosquitto") or shutil.which(
        "mosquitto", path="/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin"
    )
    if path is None:
        raise InputError(
            "Mosquitto is not installed; install it (apt install mosquitto), or use --broker embedded"
        )
    return path


def serve_mosquitto(mailbox: Mailbox, program: str) -> None:
    """Run Mosquitto, and send its port and process id once it listens."""
    port = free_port()
    settings = [
        f"listener {port} {LOOPBACK}",
        "allow_anonymous true",
        "log_dest none",
        "set_tcp_nodelay true",
        # The defaults (20 in flight, 1,000 queued) would drop messages whenever the aggregator pauses.
        "max_inflight_messages 1000",
        "max_queued_messages 0",
        "max_queued_bytes 200000000",
    ]
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "mosquitto.conf").write_text("\n".join(settings) + "\n")
        process = subprocess.Popen([program, "-c", "mosquitto.conf"], cwd=folder, stdin=subprocess.DEVNULL)
        deadline = time.monotonic() + _START_TIMEOUT_S
        while not _listening(port):
            if process.poll() is not None or time.monotonic() > deadline:
                raise RunError("Mosquitto did not start")
            time.sleep(0.01)
    mailbox.send((port, process.pid))
    raise RunError(f"Mosquitto ended with status {process.wait()}")


def serve_embedded(mailbox: Mailbox, _: None) -> None:
    """Run amqtt in this process, and send its port once it listens."""
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    from amqtt.broker import Broker

    async def serve() -> None:
        port = free_port()
        config = {
            "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
        await Broker(config).start()
        mailbox.send((port, None))
        await asyncio.Event().wait()

    asyncio.run(serve())


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
