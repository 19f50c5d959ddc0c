"""Whether the connections that a run begins with have had their chance, and why none got through."""

import math
from collections.abc import Iterable

from aggregator.broker import Broker, why_not_connected
from emulator.gateway import packets
from emulator.gateway.causes import is_personal, may_pass
from emulator.gateway.client import Dismissed
from emulator.gateway.connection import Connection
from emulator.gateway.devices import Device
from emulator.gateway.dialler import OutOfPorts

_SECOND_CHANCE_S = 3.0
"""How long a broker that has let nobody in is tried again, if its reason may pass."""
_CONCLUSIVE_FAILURES = 50
"""So many alike, and no success, speak for the rest."""


class Opening:
    """Hears the first attempts. Its times are the monotonic clock's."""

    def __init__(self, broker: Broker, one_login: bool):
        """`one_login` says that all devices have the same credentials."""
        self._broker = broker
        self._one_login = one_login
        self._untried: set[Connection] = set()
        self._deadline = 0.0
        self._second_chance_ends = math.inf
        self._conclusive = 0
        self._may_pass = False
        self._why: str | None = None
        self.connected = False

    @property
    def failure(self) -> str | None:
        """Why no device has connected, if any has tried."""
        return None if self.connected else self._why

    def expect(self, connections: Iterable[Connection], deadline: float) -> None:
        """Wait for the first attempts of these too, but not past the deadline."""
        self._untried.update(connections)
        self._deadline = deadline

    def succeeded(self, connection: Connection) -> None:
        """The broker has let it in."""
        self._untried.discard(connection)
        self.connected = True

    def failed(self, connection: Connection, cause: Exception) -> None:
        """It will try again by itself."""
        if self.connected or connection not in self._untried:
            self._untried.discard(connection)
            return
        self._untried.remove(connection)
        self._why = self._why or _explain(self._broker, connection.device, cause)
        if may_pass(cause):
            self._may_pass = True
        elif self._one_login or not is_personal(cause):
            self._conclusive += 1

    def is_over(self, now: float) -> bool:
        """Whether there is no more reason to hold up the start."""
        hopeless = not self.connected and not self._may_pass and self._conclusive >= _CONCLUSIVE_FAILURES
        if self._untried and now < self._deadline and not hopeless:
            return False
        if self.connected or not self._may_pass:
            return True
        self._second_chance_ends = min(self._second_chance_ends, now + _SECOND_CHANCE_S)
        return now >= self._second_chance_ends


def _explain(broker: Broker, device: Device, cause: Exception) -> str:
    if isinstance(cause, OutOfPorts):
        return str(cause)
    if isinstance(cause, packets.ProtocolError) and broker.websocket:
        return f"cannot talk to the broker at {broker}: {cause}"
    if not isinstance(cause, Dismissed):
        return why_not_connected(broker, cause)
    if cause.reason not in (packets.BAD_CREDENTIALS, packets.NOT_AUTHORIZED):
        return f"the broker at {broker} refused the connection: {cause}"
    if device.identity.username:
        return f"the broker at {broker} refused the user name or password"
    if device.cert_file or broker.cert_file:
        return f"the broker at {broker} refused a client with a certificate and no user name"
    return f"the broker at {broker} refused a client without a user name and password"
