"""The broker of one run: the user's, one that the run starts, or none."""

import logging

from aggregator.broker import Broker
from emulator.scenario.model import Scenario
from emulator.session.brokers import LOOPBACK, find_mosquitto
from emulator.workers.processes import ProcessWorker

_log = logging.getLogger("a2fleet.broker")


class RunBroker:
    """Once it is `ready`, its `address` is None only for a run without a broker."""

    def __init__(self, scenario: Scenario):
        self._kind = scenario.mqtt.own_broker
        self._version = scenario.mqtt.version
        self._worker: ProcessWorker | None = None
        self.is_users = self._kind is None
        self.address: Broker | None = None
        if self.is_users:
            self.address = scenario.mqtt.remote_broker(scenario.base)
        self.pids: list[int | None] = []

    def __str__(self) -> str:
        """Its name for the user, without credentials."""
        if self._kind and self.address:
            return f"{self._kind} at {self.address}"
        return self._kind or str(self.address)

    @property
    def ready(self) -> bool:
        """Whether clients may connect."""
        return self._kind == "none" or self.address is not None

    def start(self) -> None:
        """Start it, if it is ours, without waiting for it."""
        if self.ready:
            return
        program = find_mosquitto() if self._kind == "mosquitto" else None
        serve = f"emulator.session.brokers:serve_{self._kind}"
        self._worker = ProcessWorker(serve, program, self._listening, "the broker")
        self.pids.append(self._worker.pid)

    def check(self) -> None:
        """Raises RunError if ours has ended."""
        if self._worker and self._worker.future.done():
            self._worker.future.result()

    def kill(self) -> None:
        """End it, if it is ours."""
        if self._worker:
            self._worker.kill()

    def _listening(self, message: tuple[int, int | None]) -> None:
        port, pid = message
        self.pids.append(pid)
        self.address = Broker("mqtt", LOOPBACK, port, version=self._version)
        _log.info("started the broker: %s", self)
