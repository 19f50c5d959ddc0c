"""The kernel that runs a compiled template: whole PUBLISH packets, one after another in a buffer."""

from typing import Any, NamedTuple

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from nodes.core.jit import kernel, step

LITERAL, NUMBER, TEXT, WHEN, CODES, TRIM_COMMA, BASE64, BYTES, UNSIGNED, END_OF_TOPIC = range(10)
DIGITS, NUMBERS, CBOR_NUMBER, CBOR_NUMBERS, BEGIN_CBOR_TEXT, END_CBOR_TEXT = range(10, 16)
"""Operations. The pieces in `template` say what each writes, and what its three operands are."""

START, TOPIC_AT, ID_AT, PAYLOAD_AT, MESSAGES, DEADLINE_US = range(6)
INDEX_COLUMNS = 6
"""An index has a row for each packet: where it and its parts begin, what it holds, and when it is due."""

LONGEST_FIXED_HEADER = 5
LONGEST_CBOR_HEAD = 9
NULL = -(2**63)
"""The item of a list that is written as null."""

# RFC 8949, 3.1 and 3.3
CBOR_UNSIGNED, CBOR_NEGATIVE, CBOR_BYTES, CBOR_TEXT, CBOR_ARRAY, CBOR_MAP = range(0, 0xC0, 0x20)
CBOR_NULL = 0xF6
_CBOR_DOUBLE = 0xFB

_ZERO, _POINT, _MINUS, _COMMA, _EQUALS = b"0.-,="


class Program(NamedTuple):
    """A topic and a payload, compiled."""

    steps: np.ndarray  # int64 [step, (operation, column, three operands)]
    text: np.ndarray  # uint8: `null` and then all other texts, end to end
    edges: np.ndarray  # int64: where each text begins, and where the last ends


@intrinsic
def _copy(_typing: Any, target: Any, at: Any, source: Any, start: Any, size: Any) -> Any:
    """`target[at : at + size] = source[start : start + size]` as memmove, which compiles at once."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def address(place: int) -> Any:
            array = context.make_array(signature.args[place])(context, builder, values[place])
            return builder.gep(array.data, [values[place + 1]])

        cgutils.raw_memmove(builder, address(0), address(2), values[4], 1)
        return context.get_dummy_value()

    return types.void(target, types.int64, source, types.int64, types.int64), build


@step
def _put_number(out: np.ndarray, at: int, value: int, places: int) -> int:
    """Write value / 10**places, with no zeros at its end but the one after the point. Gives its end."""
    ten = np.uint64(10)
    rest = np.uint64(value)
    if value < 0:
        out[at] = _MINUS
        at += 1
        rest = np.uint64(-value)
    while places > 1 and not rest % ten:
        rest //= ten
        places -= 1
    digits = 1
    power = ten
    while power <= rest or digits <= places:
        power *= ten
        digits += 1
    end = at + digits
    point = -1
    if places:
        point = end - places
        end += 1
    place = end
    while place > at:
        place -= 1
        if place == point:
            out[np.uint64(place)] = _POINT
        else:
            out[np.uint64(place)] = rest % ten + np.uint64(_ZERO)
            rest //= ten
    return end


@step
def _put_cbor(out: np.ndarray, at: int, value: int, places: int, major: int) -> int:
    """Write value / 10**places as a double, or with no places the shortest head of this type. Gives its end."""
    size = 8
    if places:
        scale = 1.0
        for _ in range(places):
            scale *= 10
        out[at] = _CBOR_DOUBLE
        value = np.float64(value / scale).view(np.int64)  # type: ignore[assignment]
    else:
        if value < 0:
            major = CBOR_NEGATIVE
            value = -1 - value
        if value < 24:
            out[at] = major | value
            return at + 1
        doublings = int(value > 0xFF) + int(value > 0xFFFF) + int(value > 0xFFFFFFFF)
        out[at] = major | (24 + doublings)
        size = 1 << doublings
    for byte in range(size):
        out[at + size - byte] = value >> (8 * byte)
    return at + size + 1


@step
def _item_at(blob: np.ndarray, start: int) -> int:
    """A little-endian int64. Outside the blob it is NULL."""
    if start < 0 or start > blob.size - 8:
        return NULL
    item = 0
    for byte in range(8):
        item |= np.int64(blob[np.uint64(start + byte)]) << (8 * byte)  # type: ignore[assignment]
    return item


@step
def _bits_at(blob: np.ndarray, bit: int, width: int) -> int:
    """A code of up to 16 bits, most significant first. Outside the blob all bits are zero."""
    window = 0
    first = bit >> 3
    for place in range(first, first + 3):
        window <<= 8
        if 0 <= place < blob.size:
            window |= blob[place]
    return (window >> (24 - (bit & 7) - width)) & ((1 << width) - 1)


@kernel
def spread(items: np.ndarray, size: int, rows: np.ndarray, start: int, stride: int) -> None:
    """Copy items of `size` bytes, at least one, into `rows`: the first to `start`, the others `stride` apart."""
    for item in range(items.size // size):
        at = start + item * stride
        if 0 <= at <= rows.size - size:
            _copy(rows, at, items, item * size, size)


@kernel
def write_packets(
    program: Program,
    columns: np.ndarray,
    blob: np.ndarray,
    first_byte: int,
    out: np.ndarray,
    index: np.ndarray,
) -> int:
    """Write a packet for each row of `index`, with the values in `columns[:, row]`. Gives their size.

    `out` must have the room that `Template` works out. Packet identifiers are left at zero.
    """
    steps = program.steps
    text = program.text
    edges = program.edges
    start = 0
    for row in range(index.shape[0]):
        # The fixed header's size depends on the body's, so the body is written further on and moved back.
        body = start + LONGEST_FIXED_HEADER
        at = body + 2
        topic_end = payload_at = text_at = at
        position = 0
        while position < steps.shape[0]:
            operation = steps[position, 0]
            value = columns[steps[position, 1], row]
            a = steps[position, 2]
            b = steps[position, 3]
            c = steps[position, 4]
            position += 1
            if operation == LITERAL:
                _copy(out, at, text, a, b)
                at += b
            elif operation == NUMBER:
                at = _put_number(out, at, value, a)
            elif operation == WHEN:
                if value < a or value > b:
                    position += c
            elif operation == TEXT:
                if 0 <= value < b:
                    size = edges[a + value + 1] - edges[a + value]
                    _copy(out, at, text, edges[a + value], size)
                    at += size
            elif operation == CODES:
                for code in range(c):
                    at = _put_number(out, at, _bits_at(blob, 8 * value + a + code * b, b), 0)
                    out[at] = _COMMA
                    at += 1
            elif operation == TRIM_COMMA:
                if out[at - 1] == _COMMA:
                    at -= 1
            elif operation == BASE64:
                for letter in range(c):
                    left = 8 * b - 6 * letter
                    out[at] = _EQUALS
                    if left > 0:
                        sextet = _bits_at(blob, 8 * value + 6 * letter, 6)
                        if left < 6:
                            sextet &= -1 << (6 - left)
                        out[at] = text[a + sextet]
                    at += 1
            elif operation == BYTES:
                size = columns[a, row]
                if value >= 0 and 0 <= size <= blob.size - value:
                    _copy(out, at, blob, value, size)
                    at += size
            elif operation == UNSIGNED:
                for byte in range(a):
                    out[at] = value >> (8 * byte)
                    at += 1
            elif operation == DIGITS:
                _copy(out, at, text, a, b)
                rest = value
                for place in range(at + b - 1, at - 1, -1):
                    if out[place] == _ZERO:
                        out[place] += rest % 10
                        rest //= 10
                at += b
            elif operation == NUMBERS:
                for place in range(min(columns[a, row], c)):
                    item = _item_at(blob, value + 8 * place)
                    if place:
                        out[at] = _COMMA
                        at += 1
                    if item == NULL:
                        _copy(out, at, text, 0, 4)
                        at += 4
                    else:
                        at = _put_number(out, at, item, b)
            elif operation == CBOR_NUMBERS:
                for place in range(min(columns[a, row], c)):
                    item = _item_at(blob, value + 8 * place)
                    if item == NULL:
                        out[at] = CBOR_NULL
                        at += 1
                    else:
                        at = _put_cbor(out, at, item, b, CBOR_UNSIGNED)
            elif operation == CBOR_NUMBER:
                at = _put_cbor(out, at, value, a, b)
            elif operation == BEGIN_CBOR_TEXT:
                at += LONGEST_CBOR_HEAD
                text_at = at
            elif operation == END_CBOR_TEXT:
                size = at - text_at
                at = _put_cbor(out, text_at - LONGEST_CBOR_HEAD, size, 0, CBOR_TEXT)
                _copy(out, at, out, text_at, size)
                at += size
            else:
                topic_end = at
                out[body] = (at - body - 2) >> 8
                out[body + 1] = at - body - 2
                _copy(out, at, text, a, b)
                at += b
                payload_at = at
        size = at - body
        out[start] = first_byte
        at = start + 1
        rest = size
        while rest > 127:
            out[at] = rest | 128
            rest >>= 7
            at += 1
        out[at] = rest
        at += 1
        _copy(out, at, out, body, size)
        index[row, START] = start
        index[row, TOPIC_AT] = at + 2
        index[row, ID_AT] = at + topic_end - body
        index[row, PAYLOAD_AT] = at + payload_at - body
        start = at + size
    return start
