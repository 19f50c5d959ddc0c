"""Opening TCP connections without blocking, from this machine's source addresses in turn."""

import errno
import itertools
import os
import socket
import sys
from collections.abc import Sequence
from typing import Any

from nodes.core.errors import InputError

_IN_PROGRESS = (0, errno.EINPROGRESS, errno.EWOULDBLOCK)
_SHALLOW_BYTES = 250_000
_IP_BIND_ADDRESS_NO_PORT = 24
"""Linux: leave the choice of a port to `connect`, which can share one among destinations."""


class OutOfPorts(OSError):
    """Every port of a source address is in use towards the broker."""

    def __init__(self) -> None:
        super().__init__(
            "this machine has no free port left towards the broker; "
            "give it more addresses in mqtt.source_addresses, or use more machines"
        )


class Dialler:
    """Without source addresses, the system chooses one."""

    def __init__(self, source_addresses: Sequence[str] = (), *, shallow: bool = False):
        """With `shallow`, a socket takes little more than it can send, so that a slow reader shows sooner."""
        self._shallow = shallow and hasattr(socket, "TCP_NOTSENT_LOWAT")
        self._sources: dict[int, list[str]] = {}
        self._turns = itertools.count()
        for source in source_addresses:
            family = socket.AF_INET6 if ":" in source else socket.AF_INET
            try:
                with socket.socket(family, socket.SOCK_DGRAM) as probe:
                    probe.bind((source, 0))
            except OSError:
                raise InputError(f"mqtt.source_addresses: {source} is no address of this machine") from None
            self._sources.setdefault(family, []).append(source)

    def start(self, family: socket.AddressFamily, address: Any) -> socket.socket:
        """A socket that has begun to connect. Raises OSError."""
        if self._sources and family not in self._sources:
            raise OSError(errno.EAFNOSUPPORT, "no source address is of the broker's IP version")
        sock = socket.socket(family, socket.SOCK_STREAM)
        try:
            sock.setblocking(False)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._shallow:
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _SHALLOW_BYTES)
            if sources := self._sources.get(family):
                if sys.platform == "linux":
                    sock.setsockopt(socket.IPPROTO_IP, _IP_BIND_ADDRESS_NO_PORT, 1)
                sock.bind((sources[next(self._turns) % len(sources)], 0))
            if (code := sock.connect_ex(address)) not in _IN_PROGRESS:
                raise OSError(code, os.strerror(code))
        except OSError as error:
            sock.close()
            if error.errno in (errno.EADDRNOTAVAIL, errno.EADDRINUSE) and _has_route(family, address):
                raise OutOfPorts from None
            raise
        return sock


def _has_route(family: socket.AddressFamily, address: Any) -> bool:
    """A machine without IPv6 fails as one without ports does. Connecting by UDP tells, and sends nothing."""
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        return probe.connect_ex(address) == 0
