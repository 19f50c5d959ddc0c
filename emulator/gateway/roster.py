"""What the placeholders and the credentials are for each of a group's connections in one shard."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from aggregator.broker import Broker
from aggregator.wire.topics import batch_node
from emulator.scenario.model import Scenario


class Place(NamedTuple):
    """Which shard of which run."""

    run: str
    shard: int
    shards: int


class Roster:
    """Its lists have an entry for each connection. An empty text is a setting that is not given."""

    def __init__(
        self, scenario: Scenario, broker: Broker, place: Place, name: str, nodes: range, connections: str
    ):
        self._scenario = scenario
        self._broker = broker
        self._place = place
        self._connections = connections
        self.name = name
        self.group = scenario.fleet[name]
        sizes = {"shared": len(nodes), "per-gateway": self.group.link.per_gateway, "per-node": 1}
        self.nodes_each = sizes[connections]
        self._nodes = nodes
        self._firsts = nodes[:: self.nodes_each]
        self._table = self.group.table if connections == "per-node" else None
        self.logs_in = scenario.mqtt.own_broker is None
        """A broker that the run starts asks for no credentials, and is sent none."""

    def __len__(self) -> int:
        return len(self._firsts)

    def of_nodes(self) -> "Roster":
        """The same nodes, as if each had a connection of its own."""
        return Roster(self._scenario, self._broker, self._place, self.name, self._nodes, "per-node")

    def where(self, number: int) -> str:
        """A connection, as the start of a message."""
        first = self._firsts[number]
        if self._table is not None:
            return f"{self._table.where(first)} (fleet.{self.name})"
        if self._connections == "per-node":
            return f"node {first} of fleet.{self.name}"
        if self._connections == "per-gateway":
            return f"gateway {first // self.nodes_each} of fleet.{self.name}"
        return f"fleet.{self.name} on worker {self._place.shard}"

    def values(self, placeholder: str) -> Sequence[str | int]:
        """What a placeholder stands for. One that is unknown, as a URL's user name may hold, stays."""
        if self._table is not None and self._table.offers(placeholder):
            return self.cells(placeholder)
        if placeholder == "client":
            return self._clients()
        if placeholder == "node" and self._connections == "per-node":
            return self._firsts
        if placeholder == "gateway" and self._connections != "shared":
            return [node // self.group.link.per_gateway for node in self._firsts]
        if placeholder == "id":
            return self.values("node")
        place = self._place
        several = batch_node(place.shard)
        constants: dict[str, str | int] = {
            "run": place.run,
            "shard": place.shard,
            "group": self.name,
            "host": self._broker.host,
            "node": several,
            "gateway": several,
        }
        return [constants.get(placeholder, f"{{{placeholder}}}")] * len(self)

    def fill(self, template: str, escape: Callable[[str], str] = str) -> list[str]:
        """The template for each connection, with each value passed through `escape`."""
        pieces: list[Iterable[str]] = []
        for index, piece in enumerate(re.split(r"\{([^{}]*)\}", template)):
            if index % 2:
                pieces.append(map(escape, map(str, self.values(piece))))
            else:
                pieces.append(itertools.repeat(piece, len(self)))
        return list(map("".join, zip(*pieces, strict=True)))

    def cells(self, column: str) -> list[str]:
        """From the device table."""
        if self._table is None or column not in self._table:
            return [""] * len(self)
        return self._table.texts(column, self._firsts).strings()

    def client_ids(self) -> list[str]:
        """The table's, or else `mqtt.client_id`."""
        return self._cells_or("client_id", self._scenario.mqtt.client_id)

    def usernames(self) -> list[str]:
        """The table's, or else the broker's."""
        if not self.logs_in:
            return [""] * len(self)
        return self._cells_or("username", self._broker.username or "")

    def passwords(self) -> list[str]:
        """The table's, or else the broker's."""
        if not self.logs_in:
            return [""] * len(self)
        return [cell or self._broker.password or "" for cell in self.cells("password")]

    def certificates(self) -> list[tuple[Path | None, Path | None]]:
        """The table's certificate and key files."""
        table = self._table
        if table is None or not self.logs_in:
            return [(None, None)] * len(self)
        pairs = zip(self.cells("cert_file"), self.cells("key_file"), strict=True)
        return [(table.file(cert), table.file(key)) for cert, key in pairs]

    def _cells_or(self, column: str, template: str) -> list[str]:
        cells = self.cells(column)
        if all(cells):
            return cells
        return [cell or filled for cell, filled in zip(cells, self.fill(template), strict=True)]

    def _clients(self) -> list[str]:
        if self._connections == "per-node":
            return [f"{self.name}-{node}" for node in self._firsts]
        if self._connections == "per-gateway":
            return [f"{self.name}-g{gateway}" for gateway in self.values("gateway")]
        return [f"{self.name}-s{self._place.shard}"]
