"""The `packed` and `batch` payloads. They are one format: `packed` holds a single message."""

import itertools
import struct

import numpy as np

from aggregator.wire.control import WIRE_FORMAT
from aggregator.wire.layout import RECORD, Batch, Layout

MAGIC = b"A2F"
_HEAD = struct.Struct("<3sBBBBxHxxI")  # magic, format, real time, name bytes, episodes, payload bytes, count
_EPISODE_BYTES = 16
NAME_START = _HEAD.size
NAME_BYTES_AT = 5


def message_bytes(layout: Layout) -> int:
    """Of one message in a payload: its record, its bits and its episodes."""
    return RECORD.itemsize + layout.payload_bytes + layout.episode_slots * _EPISODE_BYTES


def head(layout: Layout, real_time: bool, count: int) -> bytes:
    """What comes before so many messages in a payload."""
    name = f"{layout.description.run}/{layout.description.group}".encode()
    sizes = (len(name), layout.episode_slots, layout.payload_bytes)
    return _HEAD.pack(MAGIC, WIRE_FORMAT, real_time, *sizes, count) + name


def encode(layout: Layout, batch: Batch, real_time: bool, counts: list[int]) -> list[bytes]:
    """A payload for each count, of the next so many messages."""
    count = len(batch.records)
    columns = (batch.records, batch.payload, batch.episodes.astype("<i4", copy=False))
    widths = (RECORD.itemsize, layout.payload_bytes, layout.episode_slots * _EPISODE_BYTES)
    rows = np.hstack(
        [np.frombuffer(c.tobytes(), np.uint8).reshape(count, w) for c, w in zip(columns, widths, strict=True)]
    )
    heads = {size: head(layout, real_time, size) for size in set(counts)}
    return [
        heads[len(part)] + part.tobytes()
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


def read_body(layout: Layout, payload: bytes) -> memoryview:
    """The messages of a payload whose head was read. Raises ValueError."""
    *_, name_bytes, episode_slots, payload_bytes, count = _HEAD.unpack_from(payload)
    body = memoryview(payload)[_HEAD.size + name_bytes :]
    fits = (episode_slots, payload_bytes) == (layout.episode_slots, layout.payload_bytes)
    if not fits or not count or len(body) != count * message_bytes(layout):
        raise ValueError("its size does not fit its group")
    return body


def decode(layout: Layout, bodies: list[bytes | memoryview]) -> Batch:
    """The messages of bodies that were read, in new arrays."""
    rows = np.frombuffer(b"".join(bodies), np.uint8).reshape(-1, message_bytes(layout))
    payload_end = RECORD.itemsize + layout.payload_bytes
    return Batch(
        _copy(rows[:, : RECORD.itemsize]).view(RECORD)[:, 0],
        _copy(rows[:, RECORD.itemsize : payload_end]),
        _copy(rows[:, payload_end:]).view("<i4").reshape(len(rows), layout.episode_slots, 4),
    )


def _copy(columns: np.ndarray) -> np.ndarray:
    """NumPy copies narrow rows faster when each is one item."""
    if not columns.size:
        return columns.copy()
    return columns.view(f"V{columns.shape[1]}").copy().view(np.uint8)
