"""The `packed` and `batch` payloads. They are one format: `packed` holds a single message."""

import itertools
import struct

import numpy as np

from aggregator.wire.control import WIRE_FORMAT
from aggregator.wire.layout import RECORD, Batch, Layout

MAGIC = b"A2F"
_HEAD = struct.Struct("<3sBBBBxHxxI")  # magic, format, real time, name bytes, episodes, payload bytes, count
_EPISODE_BYTES = 16


def message_bytes(layout: Layout) -> int:
    return RECORD.itemsize + layout.payload_bytes + layout.episode_slots * _EPISODE_BYTES


def encode(layout: Layout, batch: Batch, real_time: bool, counts: list[int]) -> list[bytes]:
    """A payload for each count, of the next so many messages."""
    name = f"{layout.description.run}/{layout.description.group}".encode()
    count = len(batch.records)
    columns = (batch.records, batch.payload, batch.episodes.astype("<i4", copy=False))
    widths = (RECORD.itemsize, layout.payload_bytes, layout.episode_slots * _EPISODE_BYTES)
    rows = np.hstack(
        [np.frombuffer(c.tobytes(), np.uint8).reshape(count, w) for c, w in zip(columns, widths, strict=True)]
    )
    sizes = (real_time, len(name), layout.episode_slots, layout.payload_bytes)
    return [
        _HEAD.pack(MAGIC, WIRE_FORMAT, *sizes, len(part)) + name + part.tobytes()
        for part in (
            rows[first:end] for first, end in itertools.pairwise(itertools.accumulate(counts, initial=0))
        )
    ]


def read_head(payload: bytes) -> tuple[str, str, bool]:
    """The run, the group, and whether the run was at speed 1. Raises ValueError."""
    if len(payload) < _HEAD.size:
        raise ValueError("too short")
    magic, version, real_time, name_bytes, *_ = _HEAD.unpack_from(payload)
    if (magic, version) != (MAGIC, WIRE_FORMAT):
        raise ValueError("not this format")
    run, group = payload[_HEAD.size : _HEAD.size + name_bytes].decode().split("/")
    return run, group, bool(real_time)


def read_body(layout: Layout, payload: bytes) -> bytes:
    """The messages of a payload whose head was read. Raises ValueError."""
    *_, name_bytes, episode_slots, payload_bytes, count = _HEAD.unpack_from(payload)
    body = payload[_HEAD.size + name_bytes :]
    fits = (episode_slots, payload_bytes) == (layout.episode_slots, layout.payload_bytes)
    if not fits or not count or len(body) != count * message_bytes(layout):
        raise ValueError("its size does not fit its group")
    return body


def decode(layout: Layout, bodies: list[bytes]) -> Batch:
    rows = np.frombuffer(b"".join(bodies), np.uint8).reshape(-1, message_bytes(layout))
    payload_end = RECORD.itemsize + layout.payload_bytes
    return Batch(
        rows[:, : RECORD.itemsize].copy().view(RECORD)[:, 0],
        rows[:, RECORD.itemsize : payload_end].copy(),
        np.frombuffer(rows[:, payload_end:].tobytes(), "<i4").reshape(len(rows), layout.episode_slots, 4),
    )
