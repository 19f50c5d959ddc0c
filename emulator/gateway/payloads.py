"""The built-in payloads, each as a template's pieces and the values that fill them."""

from collections.abc import Callable
from typing import Protocol

import msgspec
import numpy as np

from aggregator.wire import binary, senml, text
from aggregator.wire.control import WIRE_FORMAT
from aggregator.wire.layout import COMPRESSED, DECISION, KIND_NAMES, SAMPLES, SUMMARY, TRAFFIC, Batch, Layout
from emulator.gateway.notations import JsonNotation
from emulator.gateway.placeholders import Placeholders
from emulator.gateway.template import Base64, Bytes, Codes, Number, Piece, Text, TrimComma, Unsigned, When
from emulator.gateway.writer import spread
from nodes.scoring.truth import NO_EVENT, UNSCORED

Values = dict[str, np.ndarray | int]

_EPISODE_FIELDS = ("label", "start", "event", "end")
_LARGEST = 2**62


class Payload(Protocol):
    """A format: the pieces of its template, and the values that fill them."""

    pieces: list[Piece]
    blob_bytes: int
    """About how many bytes of a message its `Bytes` slots copy."""

    def values(self, batch: Batch, edges: np.ndarray, real_time: bool) -> tuple[Values, np.ndarray]:
        """The columns and the blob for publishes that hold the messages from each edge to the next."""


def open_payload(name: str, layout: Layout, placeholders: Placeholders) -> Payload:
    """The built-in payload of this name."""
    if name == "json":
        return Json(layout, placeholders)
    if name == "senml":
        return Encoded(layout, senml.encode)
    return Binary(layout)


class Json:
    """What `aggregator.wire.text` reads, one message a publish."""

    blob_bytes = 0

    def __init__(self, layout: Layout, placeholders: Placeholders):
        self._layout = layout
        if layout.summary:
            self._summary, self._fill_summary = placeholders.summary()
        description = layout.description
        quote = msgspec.json.encode
        self._labels = [quote(label) for label in layout.labels]
        self.pieces: list[Piece] = [
            b'{"format":1,"run":%b,"group":%b,"node":' % (quote(description.run), quote(description.group)),
            Number("node"),
            b',"seq":',
            Number("seq"),
            b',"t":',
            Number("t_us", places=6),
            b',"due":',
            Number("due_us", places=6),
            b',"link_ms":',
            Number("link_us", places=3),
            Text("kind", [b',"kind":' + quote(name) for name in KIND_NAMES]),
            When("real_time", 0, 0, [b',"real_time":false']),
            *(When("kind", kind, kind, self._content(kind)) for kind in layout.fields),
            When("truth", 0, _LARGEST, self._truth()),
            When("truth", NO_EVENT, NO_EVENT, [b',"no_event":true']),
            *self._episodes(),
            b"}",
        ]

    def values(self, batch: Batch, edges: np.ndarray, real_time: bool) -> tuple[Values, np.ndarray]:
        """A column for each field of the JSON."""
        layout = self._layout
        records = batch.records
        values: Values = {
            "node": records["node"],
            "seq": records["seq"],
            "t_us": np.rint(records["t"] * 1e6),
            "due_us": np.rint(records["due"] * 1e6),
            "link_us": np.rint(np.multiply(records["link_ms"], 1e3, dtype=np.float64)),
            "kind": records["kind"],
            "real_time": real_time,
            "truth": records["truth"],
            "truth_age_ms": records["truth_age_ms"],
            "bits_at": edges[:-1] * layout.payload_bytes,
        }
        if DECISION in layout.fields:
            # A decision is a byte, so it has at most 8 bits.
            values["decision"] = batch.payload[:, 0] >> (8 - layout.fields[DECISION][0])
        if layout.episode_slots:
            values |= _episode_values(batch.episodes)
        if layout.summary:
            filling = self._fill_summary(batch, real_time)
            return values | filling.columns, filling.blob()
        return values, batch.payload.ravel()

    def _content(self, kind: int) -> list[Piece]:
        layout = self._layout
        codes: list[Piece] = [Codes("bits_at", layout.fields[kind]), TrimComma(), b"]"]
        if kind == 0:
            return [b',"features":[', *codes]
        if kind < DECISION:
            return [b',"mode":%d,"features":[' % kind, *codes]
        if kind == DECISION and layout.design:
            classes = [msgspec.json.encode(name) for name in layout.design.classes]
            return [b',"decision":', Text("decision", classes)]
        if kind in (SAMPLES, COMPRESSED):
            return [b',"codes":[', *codes]
        if kind == SUMMARY:
            return [b',"summary":', *JsonNotation().value(self._summary)]
        if kind == TRAFFIC:
            return [b',"data":"', Base64("bits_at", layout.payload_bytes), b'"']
        return []

    def _truth(self) -> list[Piece]:
        age: list[Piece] = [b',"truth_age_ms":', Number("truth_age_ms")]
        return [
            b',"truth":',
            Text("truth", self._labels),
            When("truth_age_ms", -_LARGEST, -1, age),
            When("truth_age_ms", 1, _LARGEST, age),
        ]

    def _episodes(self) -> list[Piece]:
        if not self._layout.episode_slots:
            return []
        pieces: list[Piece] = [b',"episodes":[']
        for slot in range(self._layout.episode_slots):
            label = f"episode_{slot}_label"
            episode: list[Piece] = [b"[", Text(label, self._labels), When(label, -_LARGEST, -1, [b"null"])]
            for field in _EPISODE_FIELDS[1:]:
                episode += [b",", Number(f"episode_{slot}_{field}")]
            pieces.append(When(f"episode_{slot}_used", 1, 1, [*episode, b"],"]))
        return [When("scored", 1, 1, [*pieces, TrimComma(), b"]"])]


def _episode_values(episodes: np.ndarray) -> Values:
    used = episodes[:, :, 1] != episodes[:, :, 3]
    values: Values = {"scored": used[:, -1] | (episodes[:, -1, 0] != UNSCORED)}
    for slot in range(episodes.shape[1]):
        values[f"episode_{slot}_used"] = used[:, slot]
        for place, field in enumerate(_EPISODE_FIELDS):
            values[f"episode_{slot}_{field}"] = episodes[:, slot, place]
    return values


class Binary:
    """`packed` and `batch`, as `aggregator.wire.binary` reads them."""

    def __init__(self, layout: Layout):
        self.blob_bytes = binary.message_bytes(layout)
        name = f"{layout.description.run}/{layout.description.group}".encode()
        self.pieces: list[Piece] = [
            binary.MAGIC + bytes([WIRE_FORMAT]),
            Unsigned("real_time", 1),
            bytes([len(name), layout.episode_slots, 0]) + layout.payload_bytes.to_bytes(4, "little"),
            Unsigned("count", 4),
            name,
            Bytes("rows_at", "rows_bytes"),
        ]
        self._rows = np.empty(0, dtype=np.uint8)

    def values(self, batch: Batch, edges: np.ndarray, real_time: bool) -> tuple[Values, np.ndarray]:
        """The messages as binary rows, and each publish's stretch of them."""
        count = len(batch.records)
        rows_bytes = count * self.blob_bytes
        if rows_bytes > len(self._rows):
            self._rows = np.empty(2 * rows_bytes, dtype=np.uint8)
        rows = self._rows[:rows_bytes]
        start = 0
        for part in (batch.records, batch.payload, batch.episodes.astype("<i4", copy=False)):
            if size := part.nbytes // count:
                spread(part.ravel().view(np.uint8), size, rows, start, self.blob_bytes)
                start += size
        counts = edges[1:] - edges[:-1]
        values: Values = {
            "real_time": real_time,
            "count": counts,
            "rows_at": edges[:-1] * self.blob_bytes,
            "rows_bytes": counts * self.blob_bytes,
        }
        return values, rows


class Encoded:
    """A payload that Python encodes, message by message."""

    def __init__(self, layout: Layout, encode: Callable[[text.Message], bytes]):
        self._layout = layout
        self._encode = encode
        self.pieces: list[Piece] = [Bytes("payload_at", "payload_bytes")]
        self.blob_bytes = 1000 + 30 * layout.most_fields

    def values(self, batch: Batch, edges: np.ndarray, real_time: bool) -> tuple[Values, np.ndarray]:
        """Each message is encoded in Python, into the blob."""
        return in_blob(
            [self._encode(message) for message in text.to_messages(self._layout, batch, real_time)]
        )


def in_blob(payloads: list[bytes]) -> tuple[Values, np.ndarray]:
    """Finished payloads, as the columns `payload_at` and `payload_bytes` and a blob."""
    sizes = np.array([len(payload) for payload in payloads], dtype=np.int64)
    blob = np.frombuffer(bytearray().join(payloads), dtype=np.uint8)
    return {"payload_at": np.cumsum(sizes) - sizes, "payload_bytes": sizes}, blob
