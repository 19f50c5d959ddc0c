"""What every page has."""

from typing import ClassVar

from aggregator.snapshot import NodeQuery
from emulator.tui.lines import Block
from emulator.tui.view import Key, View

ROOMY_WIDTH = 130
ROOMY_HEIGHT = 32
MOVES = "down up j k pagedown pageup home end"


class Page:
    title: ClassVar[str]

    def __init__(self, view: View):
        self.view = view

    def draw(self, width: int, height: int) -> Block:
        raise NotImplementedError

    def keys(self) -> list[Key]:
        return []

    def pick(self, row: int) -> None:
        """Take a click on a row."""

    def query(self) -> NodeQuery | None:
        """The rows of the table of nodes that it needs."""
        return None

    def target(self) -> tuple[str, int | None]:
        """The group, and the node if one is chosen, that an event would happen to."""
        return self.view.group_name, None


class TextPage(Page):
    """One that scrolls."""

    _top = _most = _height = 0

    def text(self, width: int) -> Block:
        raise NotImplementedError

    def draw(self, width: int, height: int) -> Block:
        lines = self.text(width)
        self._height, self._most = height, max(len(lines) - height, 0)
        self._top = min(self._top, self._most)
        return lines[self._top :][:height]

    def keys(self) -> list[Key]:
        brief = "scroll for more" if self._top < self._most else "scroll" if self._most else ""
        return [Key(MOVES, "↑↓", brief, "Scroll", self._scroll)]

    def _scroll(self, key: str) -> None:
        self._top = moved(self._top, key, self._most + 1, self._height)


def moved(cursor: int, key: str, count: int, page: int) -> int:
    """Where one of MOVES takes a cursor among so many rows."""
    steps = {"down": 1, "j": 1, "up": -1, "k": -1, "pagedown": page, "pageup": -page, "end": count}
    return max(min(cursor + steps.get(key, -count), count - 1), 0)
