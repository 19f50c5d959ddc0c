"""The user's own topics and payloads, each as a template's pieces and the values that fill them."""

import re
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from aggregator.wire.layout import Batch
from aggregator.wire.topics import batch_node, escape_level
from emulator.gateway.encoders import BUILT_IN_ENCODINGS, load_encoder
from emulator.gateway.notations import (
    CborNotation,
    JsonNotation,
    fits_in_text,
    fits_in_topic,
    inline,
    text_pieces,
)
from emulator.gateway.payloads import Payload, Values, in_blob
from emulator.gateway.placeholders import Placeholders
from emulator.gateway.template import Bytes, Delivery, Piece, Template, Text
from emulator.gateway.values import Fixed, Value
from emulator.scenario.forms import names_in, names_in_texts
from emulator.scenario.messages import Messages


class Topic:
    """A group's topic. Raises ValueError, with the rest of a sentence, for a name that cannot be in it."""

    def __init__(self, template: str, placeholders: Placeholders, batches_of: str | None, shard: int):
        """`batches_of` is `mqtt.connections` where a publish is a batch."""
        literal, *rest = re.split(r"\{([^{}]*)\}", template)
        self.pieces: list[Piece] = [literal.encode()]
        self.names: list[str] = []
        for name, literal in zip(rest[::2], rest[1::2], strict=True):
            value = placeholders.value(name)
            if not fits_in_topic(value):
                raise ValueError(f"has {{{name}}}, which is not one number or one text")
            if batches_of and not placeholders.is_of_the_node(name):
                raise ValueError(f"has {{{name}}}, which differs between the messages of a batch")
            if batches_of and _differs_within(batches_of, name, value):
                value = Fixed(batch_node(shard))
            if not isinstance(value, Fixed):
                self.names.append(name)
            self.pieces += [*inline(value, lambda text: escape_level(text).encode()), literal.encode()]
        if all(map(_can_be_empty, self.pieces)):
            raise ValueError("is empty for a device whose cell is empty, and MQTT allows no empty topic")
        self.fill = placeholders.filler(self.names)


def _can_be_empty(piece: Piece) -> bool:
    return piece == b"" or (isinstance(piece, Text) and b"" in piece.texts)


def _differs_within(connections: str, name: str, value: Value) -> bool:
    if connections == "per-node" or name == "client" or isinstance(value, Fixed):
        return False
    return name != "gateway" or connections == "shared"


def open_own_payload(settings: Messages, placeholders: Placeholders) -> Payload:
    """Raises ValueError, with the rest of a sentence, for a name that cannot be where it is."""
    template = settings.template
    values = {name: placeholders.value(name) for name in names_in(template)}
    for name in names_in_texts(template):
        if not fits_in_text(values[name]):
            raise ValueError(
                f'has {{{name}}} in a text, but it can only stand alone, as "{{{name}}}" in a table'
            )
    if isinstance(template, str):
        return Filled(text_pieces(template, values), placeholders, values)
    notation = CborNotation() if settings.encoding == "cbor" else JsonNotation()
    filled = Filled(notation.pieces(template, values), placeholders, values)
    if settings.encoding is None or settings.encoding in BUILT_IN_ENCODINGS:
        return filled
    return Recoded(filled, load_encoder(settings.encoding))


class Filled:
    """A template that the kernel fills, one message a publish."""

    def __init__(self, pieces: list[Piece], placeholders: Placeholders, values: dict[str, Value]):
        self.pieces = pieces
        self.blob_bytes = 0
        self._fill = placeholders.filler(values)

    def values(self, batch: Batch, edges: np.ndarray, real_time: bool) -> tuple[Values, np.ndarray]:
        """The columns of its placeholders."""
        filling = self._fill(batch, real_time)
        return filling.columns, filling.blob()


class Recoded:
    """A table that is filled as JSON, and then goes through another package's encoder, message by message."""

    def __init__(self, json: Filled, encode: Callable[[Any], bytes]):
        self._json = json
        self._template = Template("", [], json.pieces, Delivery("3.1.1", 0, False))
        self._encode = encode
        self.pieces: list[Piece] = [Bytes("payload_at", "payload_bytes")]
        self.blob_bytes = self._template.most_bytes

    def values(self, batch: Batch, edges: np.ndarray, real_time: bool) -> tuple[Values, np.ndarray]:
        """The encoder's payloads, in the blob."""
        written = self._template.write(len(batch.records), *self._json.values(batch, edges, real_time))
        return in_blob([self._encode(msgspec.json.decode(table)) for _, table in written.contents()])
