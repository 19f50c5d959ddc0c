"""Lines of inked text, and ways to lay them out.

Pages are built from these rather than from DataTable or Rich's tables, which take too long to fill several
times a second (`python -m benchmarks.tui tables`). No text is ever read as markup.
"""

import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich.cells import cell_len, set_cell_size

GUTTER = 3


class Span(NamedTuple):
    """Text in one ink."""

    text: str
    ink: str = ""  # names from the palette, separated by spaces
    click: str = ""  # the action of its page that a click runs


Line = list[Span]
Block = list[Line]


def as_span(text: str | Span) -> Span:
    """Bare text gets the plain ink."""
    return Span(text) if isinstance(text, str) else text


def length(line: Line) -> int:
    """In the terminal's cells."""
    return sum(cell_len(span.text) for span in line)


def fit(line: Line, width: int) -> Line:
    """Exactly so wide: padded, or cut with an ellipsis."""
    spare = width - length(line)
    if spare == 0:
        return line
    if spare > 0:
        return [*line, Span(" " * spare)]
    kept = []
    left = width
    for span in line:
        if cell_len(span.text) >= left:
            if left > 0:
                kept.append(span._replace(text=set_cell_size(span.text, left - 1) + "…"))
            break
        kept.append(span)
        left -= cell_len(span.text)
    return kept


def fill(block: Block, height: int) -> Block:
    """Exactly so high."""
    return block[: max(height, 0)] + [[]] * (height - len(block))


def spread(left: Line, right: Line, width: int) -> Line:
    """One line at each end. The left one gives way."""
    return [*fit(left, max(width - length(right), 0)), *right]


def joined(parts: Iterable[Line], width: int, between: str = " · ") -> Line:
    """The first part, and as many of the next as fit."""
    line: Line = []
    for part in parts:
        longer = [*line, Span(between, "faint"), *part] if line else part
        if line and length(longer) > width:
            break
        line = longer
    return line


def rule(title: str | Line, width: int, note: str = "") -> Line:
    """A heading. Its note is left out where there is no room."""
    head = [Span(title, "title")] if isinstance(title, str) else title
    tail: Line = []
    if note and length(head) + cell_len(note) + 3 <= width:
        tail = [Span(f" {note}", "dim")]
    dashes = width - length(head) - length(tail) - 1
    if dashes <= 0:
        return fit(head, width)
    return [*head, Span(" " + "─" * dashes, "faint"), *tail]


def wrap(text: str, width: int, ink: str = "", indent: str = "") -> Block:
    """Broken between words. Lines after the first start with `indent`."""
    return [[Span(part, ink)] for part in textwrap.wrap(text, max(width, 8), subsequent_indent=indent)]


def shares(width: int, *weights: float) -> list[int]:
    """Widths of blocks that stand beside each other."""
    room = width - GUTTER * (len(weights) - 1)
    widths = [int(room * weight / sum(weights)) for weight in weights]
    return [*widths[:-1], room - sum(widths[:-1])]


def beside(blocks: Sequence[Block], widths: Sequence[int]) -> Block:
    """Blocks from left to right, each fitted to its width."""
    height = max(map(len, blocks))
    rows: Block = [[] for _ in range(height)]
    for index, (block, width) in enumerate(zip(blocks, widths, strict=True)):
        for row, line in zip(rows, fill(block, height), strict=True):
            if index:
                row.append(Span(" " * GUTTER))
            row += fit(line, width)
    return rows


def facts(pairs: Iterable[tuple[str, str | Span]], width: int) -> Block:
    """Names on the left, values on the right."""
    return [spread([Span(name, "dim")], [Span(" "), as_span(value)], width) for name, value in pairs]


def centred(block: Block, width: int, height: int) -> Block:
    """In the middle of an area that it fills."""
    lines = [[Span(" " * max((width - length(line)) // 2, 0)), *line] for line in block]
    return fill([[]] * ((height - len(block)) // 2) + lines, height)


def window(cursor: int, count: int, room: int) -> range:
    """The rows to show of so many, with the cursor near the middle."""
    first = max(min(cursor - room // 2, count - room), 0)
    return range(first, min(first + room, count))
