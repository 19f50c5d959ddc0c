"""Where a shard's publishes go: to a broker over its connections, or straight to the aggregator."""

import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from emulator.gateway.publishes import Publishes

OnSent = Callable[[str, list[Publishes]], None]
"""Takes a group's name, and publishes of it that have just gone for the first time."""


class Outlet(Protocol):
    """What a shard needs of any way out."""

    def routes(self, group: str) -> np.ndarray:
        """The connection of each of a group's rows."""

    def send(self, routes: np.ndarray, publishes: Publishes) -> int:
        """Hand over what can go now, and keep the rest in order. Gives how many connections had some."""

    def poll(self, timeout_s: float, emulated_s: float) -> None:
        """Serve the connections, and wait up to so long for them."""

    def close(self) -> None:
        """Take leave, without waiting."""

    @property
    def waiting_bytes(self) -> int:
        """The memory that is taken by publishes which have never been sent."""

    @property
    def unfinished(self) -> bool:
        """Whether the broker has yet to take or answer something."""


class DirectOutlet:
    """`--broker none`: the same payloads, over the control channel."""

    waiting_bytes = 0
    unfinished = False

    def __init__(self, nodes: dict[str, range], deliver: Callable[[Any], None], on_sent: OnSent):
        self._nodes = nodes
        self._deliver = deliver
        self._on_sent = on_sent

    def routes(self, group: str) -> np.ndarray:
        """All rows share the one channel."""
        return np.zeros(len(self._nodes[group]), dtype=np.int32)

    def send(self, routes: np.ndarray, publishes: Publishes) -> int:
        """Blocks while the session's inbox is full."""
        self._deliver(publishes.contents())
        self._on_sent(publishes.group, [publishes])
        return 1

    def poll(self, timeout_s: float, emulated_s: float) -> None:
        """There is nothing to serve, so this only waits."""
        time.sleep(timeout_s)

    def close(self) -> None:
        """The channel is the worker's to close."""
