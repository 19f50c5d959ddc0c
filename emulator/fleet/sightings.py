"""What a shard tells the session of the messages whose answers are watched."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from emulator.fleet.protocol import Job

SIGHTING = np.dtype([("node", "<u4"), ("seq", "<u4"), ("due", "<f8")])
"""`due` is in the session's Unix seconds."""

_EVERY_S = 0.1


class Sightings(NamedTuple):
    """From a shard: by group, its messages since it last told. None that went before `until` is still to come."""

    shard: int
    shards: int
    until: float  # the session's Unix seconds; infinite once the shard has published its last
    groups: dict[str, np.ndarray]


class Lookout:
    """Gathers a shard's sightings, and sends them in bulk."""

    def __init__(self, job: Job, send: Callable[[Sightings], None]):
        self._job = job
        self._send = send
        self._parts: dict[str, list[np.ndarray]] = {watch.group: [] for watch in job.scenario.watch}
        self._told_at = -math.inf

    def noter(self, group: str) -> Callable[[np.ndarray], None] | None:
        """What takes a group's stamped records as they are published. None for a group that is not watched."""
        if group not in self._parts:
            return None
        return lambda records: self._parts[group].append(_sightings(records))

    def tell(self, now: float) -> None:
        """Send what has gathered, if it is time. `now` is infinite after the last message."""
        if not self._parts or not now >= self._told_at + _EVERY_S:
            return
        self._told_at = now
        self._send(Sightings(self._job.shard, self._job.shards, now, _joined(self._parts)))
        for parts in self._parts.values():
            parts.clear()


def _sightings(records: np.ndarray) -> np.ndarray:
    sightings = np.empty(len(records), dtype=SIGHTING)
    for name in ("node", "seq", "due"):
        sightings[name] = records[name]
    return sightings


def _joined(parts: Mapping[str, list[np.ndarray]]) -> dict[str, np.ndarray]:
    return {group: np.concatenate(arrays) for group, arrays in parts.items() if arrays}
