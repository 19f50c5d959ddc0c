"""What a user can ask of a running session, and the trace that comes back."""

from typing import NamedTuple

from aggregator.snapshot import NodeQuery
from emulator.firmware.last_reading import LastReading
from emulator.workers.processes import Stop
from nodes.parts.converter import Trace


class SetPace(NamedTuple):
    """Go on at this speed, or pause."""

    speed: float | None  # None: as fast as possible
    paused: bool


class Inject(NamedTuple):
    """A timeline event, now, for ten seconds (a fall lasts as long as its clip)."""

    event: str
    group: str
    node: int | None = None  # None: the whole group


class Watch(NamedTuple):
    """Trace this one node. Without a group, trace none."""

    group: str | None = None
    node: int = 0


Command = SetPace | Inject | Watch | NodeQuery | Stop


class NodeTrace(NamedTuple):
    """One block of the watched node's life."""

    group: str
    node: int
    from_s: float
    to_s: float
    trace: Trace | None  # None for traffic
    reading: LastReading | None  # its latest; None where it sends a waveform
    connected: bool
    queued: int
    energy_uj: dict[str, float]  # by part, since the start
    on_s: float
