"""Any number of sockets and timers on one thread. Those with nothing to do cost nothing."""

import heapq
import ipaddress
import itertools
import math
import selectors
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from aggregator.broker import Broker
from emulator.gateway.certificates import Certificates
from emulator.gateway.dialler import Dialler

_MOST_DIALLING = 256
_TIMERS_AT_ONCE = 200
"""So that a storm of reconnections leaves time for publishing."""
_ADDRESSES_LAST_S = 30.0

Address = tuple[socket.AddressFamily, Any]


class Network:
    """What the connections to one broker share."""

    def __init__(self, broker: Broker, dialler: Dialler | None = None):
        self.broker = broker
        self.certificates = Certificates(broker)
        self.dialler = dialler or Dialler()
        self.resolver = Resolver(broker.host, broker.port)
        self.selector = selectors.DefaultSelector()
        """A socket's data is what to call with its events."""
        self.now = time.monotonic()
        """When the last wait ended."""
        self.writing = 0
        """Connections whose sockets have yet to take all that they were given."""
        self.late_writes = 0
        """How often such a socket has taken some more."""
        self._timers: list[tuple[float, int, Callable[[int], None]]] = []
        self._tickets = itertools.count(1)
        self._dialling = 0
        self._to_dial: deque[Callable[[], None]] = deque()

    def call_at(self, when: float, call: Callable[[int], None]) -> int:
        """Set a timer. It is called with the ticket given here, by which its owner knows an outdated one."""
        ticket = next(self._tickets)
        heapq.heappush(self._timers, (when, ticket, call))
        return ticket

    def queue_to_dial(self, dial: Callable[[], None]) -> None:
        """Call this when few enough are dialling. It then owes a call of `dialled`."""
        self._to_dial.append(dial)

    def dialled(self) -> None:
        """One of those dialling has got through, or has given up."""
        self._dialling -= 1

    def poll(self, timeout_s: float) -> int:
        """Wait until a socket or a timer has something to do, and do it. Gives how many sockets had."""
        if self._timers:
            timeout_s = min(timeout_s, max(self._timers[0][0] - time.monotonic(), 0))
        if self._to_dial and self._dialling < _MOST_DIALLING:
            timeout_s = 0
        ready = []
        if self.selector.get_map():
            ready = self.selector.select(timeout_s)
        else:
            time.sleep(timeout_s)  # Windows cannot select among no sockets.
        self.now = time.monotonic()
        for key, events in ready:
            key.data(events)
        for _ in range(_TIMERS_AT_ONCE):
            if not self._timers or self._timers[0][0] > self.now:
                break
            _, ticket, call = heapq.heappop(self._timers)
            call(ticket)
        for _ in range(min(len(self._to_dial), _MOST_DIALLING - self._dialling)):
            self._dialling += 1
            self._to_dial.popleft()()
        return len(ready)

    def close(self) -> None:
        """Forget all timers. The connections close their own sockets first."""
        self._timers.clear()
        self._to_dial.clear()
        self.selector.close()


class Resolver:
    """A host's addresses. Looking them up blocks, so a thread does it, once for all connections."""

    def __init__(self, host: str, port: int):
        self._host = host
        self._port = port
        self._found: list[Address] | OSError | None = None
        self._stale_at = 0.0
        try:
            ipaddress.ip_address(host)
        except ValueError:
            return
        self._look_up()

    def addresses(self) -> list[Address] | OSError | None:
        """The latest answer; None until there is one."""
        if time.monotonic() >= self._stale_at:
            self._stale_at = math.inf
            threading.Thread(target=self._look_up, name="resolver", daemon=True).start()
        return self._found

    def _look_up(self) -> None:
        try:
            entries = socket.getaddrinfo(self._host, self._port, type=socket.SOCK_STREAM)
        except OSError as error:
            self._found = error
            self._stale_at = time.monotonic() + 1
        else:
            self._found = [(family, address) for family, _, _, _, address in entries]
            self._stale_at = time.monotonic() + _ADDRESSES_LAST_S
