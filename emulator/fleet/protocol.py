"""The control channel between a session and its shards. Data and ledgers also go over MQTT."""

from typing import NamedTuple

from aggregator.broker import Broker
from aggregator.pace import Span
from aggregator.wire.control import Description, Ledger
from emulator.scenario.model import Scenario


class Job(NamedTuple):
    """What a shard is started with."""

    scenario: Scenario
    run: str
    shard: int
    shards: int
    broker: Broker | None  # None: hand the messages to the session
    host: str  # the session's, whose clock all shards keep to


class Compiling(NamedTuple):
    """From a shard: its kernels were not in the cache."""


class Described(NamedTuple):
    """From a shard: its groups, so that the aggregator can load its kernels while the shard does."""

    descriptions: list[Description]


class Ready(NamedTuple):
    """From a shard: compiled, and connected as far as the broker allows."""

    ledger: Ledger
    host: str
    origin: float  # of its clock
    connected: bool = False  # whether any of its devices has been let in
    failure: str | None = None  # why none has. The run stops if no other shard has connected either


class Ping(NamedTuple):
    """To a shard on another host, which sends it back with its own time."""

    shard: int
    sent: float
    answered: float = 0.0


class Start(NamedTuple):
    """To a shard: when emulated time begins, and by how much its clock is ahead of the session's."""

    epoch: float
    offset_s: float


class Halted(NamedTuple):
    """From a shard: it or the session has not run since then, and it waits to hear which."""

    shard: int
    since: float


class Resume(NamedTuple):
    """The answer to `Halted`: when the session was suspended. The rest of the time is the shard's lag."""

    since: float
    suspensions: list[Span]


class Hold(NamedTuple):
    """To the shards: wait, because the broker or the aggregator has a backlog."""

    active: bool
