"""A table that leaves out its least important columns to fit."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from emulator.tui.lines import Block, Line, Span, as_span, fit

Cell = str | Span

_WIDEST_GAP = 5
_SHORTEST_NAME = 10


class Column(NamedTuple):
    """A heading, and how its cells are laid out."""

    title: str
    width: int = 0  # the least, so that the table stands still while its figures change
    left: bool = False
    spare: int = 0  # the highest goes first; 0 never goes, and one below 0 only rather than overflow


def table(
    columns: Sequence[Column],
    rows: Sequence[Sequence[Cell]],
    width: int,
    cursor: int | None = None,
    first: int = 0,
) -> Block:
    """A heading and the rows. With a cursor, which counts from `first` as clicks do, rows can be picked."""
    cells = [[as_span(cell) for cell in row] for row in rows]
    widths = {
        index: max(column.width, cell_len(column.title), *(cell_len(row[index].text) for row in cells))
        for index, column in enumerate(columns)
    }
    room = width - (cursor is not None)
    gap = _narrow(columns, widths, room)

    def line(row: Sequence[Span]) -> Line:
        spans: Line = []
        for index, size in widths.items():
            cell = row[index]
            if (spare := size - cell_len(cell.text)) < 0:
                cell = fit([cell], size)[0]
            text = cell.text + " " * spare if columns[index].left else " " * spare + cell.text
            spans.append(Span(" " * gap + text if spans else text, cell.ink))
        return spans

    heading = line([Span(column.title, "dim") for column in columns])
    if cursor is None:
        return [heading, *map(line, cells)]
    return [
        [Span(" "), *heading],
        *(_pickable(line(row), index, cursor, width) for index, row in enumerate(cells, first)),
    ]


def without(
    titles: Collection[str], columns: Sequence[Column], rows: Sequence[Sequence[Cell]]
) -> tuple[list[Column], list[list[Cell]]]:
    """The columns and rows, less the columns with these titles."""
    kept = [index for index, column in enumerate(columns) if column.title not in titles]
    return [columns[index] for index in kept], [[row[index] for index in kept] for row in rows]


def _pickable(line: Line, index: int, cursor: int, width: int) -> Line:
    mark = Span(" ")
    ink = ""
    if index == cursor:
        mark = Span("▌", "accent")
        ink = " cursor"
    return [Span(span.text, span.ink + ink, f"pick({index})") for span in fit([mark, *line], width)]


def _narrow(columns: Sequence[Column], widths: dict[int, int], room: int) -> int:
    """Drop columns and shorten names until they fit. Gives the gap between them."""

    def gap() -> int:
        return (room - sum(widths.values())) // max(len(widths) - 1, 1)

    by_rank = sorted(widths, key=lambda index: -columns[index].spare)
    for index in by_rank:
        if gap() < 2 and columns[index].spare > 0:
            del widths[index]
    names = [index for index in widths if columns[index].left]
    while gap() < 1 and names:
        widest = max(names, key=widths.__getitem__)
        if widths[widest] <= _SHORTEST_NAME:
            break
        widths[widest] -= 1
    for index in by_rank:
        if gap() < 1 and columns[index].spare < 0:
            del widths[index]
    return min(max(gap(), 1), _WIDEST_GAP)
