"""Templates: a topic and a payload as lists of literal bytes and typed slots, compiled for the kernel.

A slot names a column, which has an integer for each publish. Whatever is not a number is either a text
that the integer chooses, or lies in a blob of bytes at the place that the integer gives.
"""

import itertools
import string
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emulator.gateway import writer
from emulator.gateway.packets import PUBLISH
from emulator.gateway.publishes import Publishes

_BASE64_ALPHABET = (string.ascii_uppercase + string.ascii_lowercase + string.digits + "+/").encode()
_LONGEST_NUMBER = len("-9223372036854775.808")
_LONGEST_CODE = len("65535,")
_BEFORE_TOPIC = writer.LONGEST_FIXED_HEADER + 2

Columns = Mapping[str, np.ndarray | int]


@dataclass(frozen=True)
class Number:
    """The column's value in decimal, divided by 10**places. Places are at most 18."""

    column: str
    places: int = 0


@dataclass(frozen=True)
class Text:
    """The text that the column numbers, or nothing. Texts come escaped for the place where they go."""

    column: str
    texts: Sequence[bytes]


@dataclass(frozen=True)
class When:
    """Pieces that are written only where the column is from `lowest` to `highest`."""

    column: str
    lowest: int
    highest: int
    pieces: Sequence["Piece"]


@dataclass(frozen=True)
class Codes:
    """Bit-packed codes of up to 16 bits from the blob, in decimal, with a comma after each."""

    column: str
    widths: Sequence[int]


@dataclass(frozen=True)
class TrimComma:
    """Takes back the comma after a list's last item, if there was one."""


@dataclass(frozen=True)
class Base64:
    """So many bytes from the blob, in base64."""

    column: str
    size: int


@dataclass(frozen=True)
class Bytes:
    """Bytes from the blob as they are. A second column says how many."""

    column: str
    size_column: str


@dataclass(frozen=True)
class Unsigned:
    """The column's value as a little-endian integer of so many bytes."""

    column: str
    size: int


@dataclass(frozen=True)
class Digits:
    """A pattern such as `00:00`, with the column's last decimal digits in place of its zeros."""

    column: str
    pattern: bytes


@dataclass(frozen=True)
class Numbers:
    """Up to `most` int64 from the blob, each divided by 10**places: with commas between, or as CBOR items."""

    column: str
    count_column: str
    places: int
    most: int
    cbor: bool = False


@dataclass(frozen=True)
class CborNumber:
    """As `Number`, in CBOR: an integer, or with places a double. Another `major` type makes it a length."""

    column: str
    places: int = 0
    major: int = writer.CBOR_UNSIGNED


@dataclass(frozen=True)
class CborText:
    """Pieces that make UTF-8, as one CBOR text. They hold no other `CborText`."""

    pieces: Sequence["Piece"]


Piece = (
    bytes
    | Number
    | Text
    | When
    | Codes
    | TrimComma
    | Base64
    | Bytes
    | Unsigned
    | Digits
    | Numbers
    | CborNumber
    | CborText
)


class Delivery(NamedTuple):
    """What shapes a PUBLISH packet, beside its topic and payload."""

    version: str
    qos: int
    retain: bool


class Template:
    """Writes one group's PUBLISH packets."""

    def __init__(self, group: str, topic: Sequence[Piece], payload: Sequence[Piece], delivery: Delivery):
        self._group = group
        self._qos = delivery.qos
        self._first_byte = PUBLISH | delivery.qos << 1 | delivery.retain
        compiler = _Compiler()
        compiler.add(topic)
        self.most_topic_bytes = compiler.most_bytes - _BEFORE_TOPIC
        identifier_bytes = 2 * (delivery.qos > 0)
        property_bytes = int(delivery.version == "5")
        compiler.end_topic(identifier_bytes + property_bytes)
        compiler.add(payload)
        self._program = compiler.program()
        self._columns = compiler.columns
        self._size_columns = compiler.size_columns
        self.most_bytes = compiler.most_bytes
        """That a packet can have, not counting its `Bytes` slots."""
        self._out = np.empty(0, dtype=np.uint8)

    def write(self, count: int, values: Columns, blob: np.ndarray) -> Publishes:
        """So many packets. The caller fills in their index's `MESSAGES` and `DEADLINE_US`."""
        columns = np.empty((max(len(self._columns), 1), count), dtype=np.int64)
        for name, column in self._columns.items():
            columns[column] = values[name]
        room = count * self.most_bytes
        for column in self._size_columns:
            room += int(np.maximum(np.minimum(columns[column], len(blob)), 0).sum())
        if room > len(self._out):
            self._out = np.empty(2 * room, dtype=np.uint8)
        index = np.empty((count, writer.INDEX_COLUMNS), dtype=np.int64)
        size = writer.write_packets(self._program, columns, blob, self._first_byte, self._out, index)
        return Publishes(self._group, self._qos, bytearray(self._out.data[:size]), index)


class _Compiler:
    def __init__(self) -> None:
        self.columns: dict[str, int] = {}
        self.size_columns: list[int] = []
        self.most_bytes = _BEFORE_TOPIC
        self._steps: list[list[int]] = []
        self._text = bytearray()
        self._edges = [0]
        self._store(b"null")

    def program(self) -> writer.Program:
        return writer.Program(
            np.array(self._steps, dtype=np.int64),
            np.frombuffer(self._text, dtype=np.uint8),
            np.array(self._edges, dtype=np.int64),
        )

    def add(self, pieces: Sequence[Piece]) -> None:
        for literal, run in itertools.groupby(pieces, lambda piece: isinstance(piece, bytes)):
            if literal:
                self._add(b"".join(run))  # type: ignore[arg-type]
            else:
                for piece in run:
                    self._add(piece)

    def end_topic(self, zeros: int) -> None:
        self._step(writer.END_OF_TOPIC, None, zeros, self._store(bytes(zeros)), zeros)

    def _add(self, piece: Piece) -> None:
        match piece:
            case bytes():
                self._step(writer.LITERAL, None, len(piece), self._store(piece), len(piece))
            case Number(column, places):
                self._step(writer.NUMBER, column, _LONGEST_NUMBER, places)
            case Text(column, texts):
                longest = max(map(len, texts), default=0)
                self._step(writer.TEXT, column, longest, len(self._edges) - 1, len(texts))
                self._edges[-1:] = itertools.accumulate(map(len, texts), initial=len(self._text))
                self._text += b"".join(texts)
            case When(column, lowest, highest, pieces):
                condition = self._step(writer.WHEN, column, 0, lowest, highest)
                before = len(self._steps)
                self.add(pieces)
                condition[-1] = len(self._steps) - before
            case Codes(column, widths):
                bit = 0
                for width, alike in itertools.groupby(widths):
                    count = len(list(alike))
                    self._step(writer.CODES, column, count * _LONGEST_CODE, bit, width, count)
                    bit += count * width
            case TrimComma():
                self._step(writer.TRIM_COMMA, None, 0)
            case Base64(column, size):
                letters = 4 * -(-size // 3)
                self._step(writer.BASE64, column, letters, self._store(_BASE64_ALPHABET), size, letters)
            case Bytes(column, size_column):
                self.size_columns.append(self._column(size_column))
                self._step(writer.BYTES, column, 0, self._column(size_column))
            case Unsigned(column, size):
                self._step(writer.UNSIGNED, column, size, size)
            case Digits(column, pattern):
                self._step(writer.DIGITS, column, len(pattern), self._store(pattern), len(pattern))
            case Numbers(column, count_column, places, most, cbor):
                operation = writer.CBOR_NUMBERS if cbor else writer.NUMBERS
                most_bytes = most * (_LONGEST_NUMBER + 1)
                self._step(operation, column, most_bytes, self._column(count_column), places, most)
            case CborNumber(column, places, major):
                self._step(writer.CBOR_NUMBER, column, writer.LONGEST_CBOR_HEAD, places, major)
            case CborText(pieces):
                self._step(writer.BEGIN_CBOR_TEXT, None, writer.LONGEST_CBOR_HEAD)
                self.add(pieces)
                self._step(writer.END_CBOR_TEXT, None, 0)

    def _step(
        self, operation: int, column: str | None, most_bytes: int, a: int = 0, b: int = 0, c: int = 0
    ) -> list[int]:
        self.most_bytes += most_bytes
        self._steps.append([operation, self._column(column) if column else 0, a, b, c])
        return self._steps[-1]

    def _column(self, name: str) -> int:
        return self.columns.setdefault(name, len(self.columns))

    def _store(self, text: bytes) -> int:
        """Add a text to the program, and give where it begins."""
        self._text += text
        self._edges.append(len(self._text))
        return self._edges[-2]
