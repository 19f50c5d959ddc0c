"""A user's template as the pieces that write it: in a topic, in plain text, in JSON or in CBOR."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import msgspec

from emulator.gateway import writer
from emulator.gateway.template import (
    Base64,
    Bytes,
    CborNumber,
    CborText,
    Digits,
    Number,
    Numbers,
    Piece,
    Text,
    TrimComma,
    When,
)
from emulator.gateway.values import (
    Data,
    Decimal,
    Decimals,
    Fixed,
    Instant,
    Joined,
    Maybe,
    Members,
    OneOf,
    Rows,
    Value,
)
from emulator.scenario.forms import Slot, as_text, sole_name, split
from nodes.parts.offers import UNKNOWN

Escape = Callable[[str], bytes]

_ISO_8601 = b"0000-00-00T00:00:00.000Z"
_HIGHEST = 2**63 - 1


def text_pieces(template: str, values: Mapping[str, Value]) -> list[Piece]:
    """For plain text in UTF-8."""
    return inline(_joined(template, values), str.encode)


def inline(value: Value, escape: Escape) -> list[Piece]:
    """A value as part of a text. Digits, commas and base64 are taken to need no escape."""
    match value:
        case Fixed(fixed):
            return [escape(as_text(fixed))]
        case Decimal(column, places):
            return [Number(column, places)]
        case OneOf(column, choices):
            return [Text(column, [escape(as_text(choice)) for choice in choices])]
        case Instant(column):
            return [Digits(column, _ISO_8601)]
        case Joined(parts):
            return [piece for part in parts for piece in inline(part, escape)]
        case Decimals(column, start_column, places, most):
            return [Numbers(start_column, column, places, most)]
        case Data(column, _, size):
            return [Base64(column, size)]
        case Maybe(inner):
            return _or_null(inner.column, inline(inner, escape), b"null")
    raise TypeError(f"{value} has no form as text")


def fits_in_text(value: Value) -> bool:
    """Whether `inline` can write it."""
    return not isinstance(_certain(value), Rows | Members)


def fits_in_topic(value: Value) -> bool:
    """Whether it is one number or one text."""
    return not isinstance(_certain(value), Rows | Members | Decimals | Data)


class Notation:
    """What JSON and CBOR share: the walk through a table."""

    def pieces(self, template: Any, values: Mapping[str, Value]) -> list[Piece]:
        """For a table, an array, or anything in them."""
        if isinstance(template, dict):
            keys = [self._key(key, values) for key in template]
            return self._table(keys, [self.pieces(inner, values) for inner in template.values()])
        if isinstance(template, list):
            return self._array([self.pieces(item, values) for item in template])
        if not isinstance(template, str):
            return [self._constant(template)]
        if name := sole_name(template):
            return self.value(values[name])
        text = _joined(template, values)
        pieces = self.value(Joined([_certain(part) for part in text.parts]))
        for column in dict.fromkeys(part.value.column for part in text.parts if isinstance(part, Maybe)):
            pieces = _or_null(column, pieces, self._constant(None))
        return pieces

    def value(self, value: Value) -> list[Piece]:
        """For a value of its own type."""
        match value:
            case Fixed(fixed):
                return [self._constant(fixed)]
            case OneOf(column, choices):
                return [Text(column, list(map(self._constant, choices)))]
            case Joined(parts) if all(isinstance(part, Fixed) for part in parts):
                return [self._constant("".join(as_text(part.value) for part in parts))]  # type: ignore[union-attr]
            case Members(members):
                keys: list[list[Piece]] = [[self._constant(name)] for name in members]
                return self._table(keys, [self.value(member) for member in members.values()])
            case Maybe(inner):
                return _or_null(inner.column, self.value(inner), self._constant(None))
        return self._varying(value)

    def _key(self, key: str, values: Mapping[str, Value]) -> list[Piece]:
        return self.value(_joined(key, values))

    def _row(self, row: Sequence[Value]) -> list[Piece]:
        return self._array([self.value(item) for item in row])

    def _constant(self, constant: Any) -> bytes:
        raise NotImplementedError

    def _table(self, keys: list[list[Piece]], members: list[list[Piece]]) -> list[Piece]:
        raise NotImplementedError

    def _array(self, items: list[list[Piece]]) -> list[Piece]:
        raise NotImplementedError

    def _varying(self, value: Value) -> list[Piece]:
        raise NotImplementedError


class JsonNotation(Notation):
    """RFC 8259, without spaces."""

    def _constant(self, constant: Any) -> bytes:
        return msgspec.json.encode(constant)

    def _table(self, keys: list[list[Piece]], members: list[list[Piece]]) -> list[Piece]:
        pairs = ([*key, b":", *member] for key, member in zip(keys, members, strict=True))
        return [b"{", *_with_commas(pairs), b"}"]

    def _array(self, items: list[list[Piece]]) -> list[Piece]:
        return [b"[", *_with_commas(items), b"]"]

    def _varying(self, value: Value) -> list[Piece]:
        match value:
            case Decimal():
                return inline(value, self._escape)
            case Decimals():
                return [b"[", *inline(value, self._escape), b"]"]
            case Rows(_, rows):
                listed = [When(there, 1, 1, [*self._row(row), b","]) for there, row in rows]
                return [b"[", *listed, TrimComma(), b"]"]
        return [b'"', *inline(value, self._escape), b'"']

    def _escape(self, text: str) -> bytes:
        return self._constant(text)[1:-1]


class CborNotation(Notation):
    """RFC 8949, with definite lengths, the shortest integers, and doubles."""

    def __init__(self) -> None:
        import cbor2

        self._cbor2 = cbor2

    def _constant(self, constant: Any) -> bytes:
        return self._cbor2.dumps(constant)

    def _table(self, keys: list[list[Piece]], members: list[list[Piece]]) -> list[Piece]:
        pieces: list[Piece] = [self._head(writer.CBOR_MAP, len(keys))]
        for key, member in zip(keys, members, strict=True):
            pieces += key + member
        return pieces

    def _array(self, items: list[list[Piece]]) -> list[Piece]:
        return [self._head(writer.CBOR_ARRAY, len(items)), *(piece for item in items for piece in item)]

    def _varying(self, value: Value) -> list[Piece]:
        match value:
            case Decimal(column, places):
                return [CborNumber(column, places)]
            case Decimals(column, start_column, places, most):
                items = Numbers(start_column, column, places, most, cbor=True)
                return [CborNumber(column, major=writer.CBOR_ARRAY), items]
            case Data(column, size_column, size):
                return [self._head(writer.CBOR_BYTES, size), Bytes(column, size_column)]
            case Rows(column, rows):
                listed = [When(there, 1, 1, self._row(row)) for there, row in rows]
                return [CborNumber(column, major=writer.CBOR_ARRAY), *listed]
        return [CborText(inline(value, str.encode))]

    def _head(self, major: int, length: int) -> bytes:
        """A length is written as an unsigned integer is, but for the type in its first byte."""
        first, *rest = self._constant(length)
        return bytes([major | first, *rest])


def _joined(text: str, values: Mapping[str, Value]) -> Joined:
    return Joined([values[part.name] if isinstance(part, Slot) else Fixed(part) for part in split(text)])


def _certain(value: Value) -> Value:
    return value.value if isinstance(value, Maybe) else value


def _or_null(column: str, pieces: list[Piece], null: bytes) -> list[Piece]:
    return [When(column, UNKNOWN, UNKNOWN, [null]), When(column, UNKNOWN + 1, _HIGHEST, pieces)]


def _with_commas(items: Iterable[Sequence[Piece]]) -> list[Piece]:
    return [piece for item in items for piece in (b",", *item)][1:]
