"""A widget for figures that change several times a second: it repaints only the lines that changed."""

import functools

from rich.cells import cell_len
from rich.segment import Segment
from textual import events
from textual.geometry import Region
from textual.scroll_view import ScrollView
from textual.strip import Strip

from emulator.tui.lines import Block, Line, Span, fit
from emulator.tui.palette import Theme, style
from emulator.tui.view import View

MARGIN = 1
"""Blank columns at each side. A margin in CSS would have every line composed of three widgets."""


class Sheet(ScrollView, can_focus=False, inherit_bindings=False):
    """Shows lines of inked text. A click on a span runs its action."""

    DEFAULT_CSS = "Sheet { overflow: hidden hidden; }"

    def __init__(self, view: View, id: str):
        super().__init__(id=id)
        self.view = view
        self.auto_links = False
        self._lines: Block = []
        self._theme = view.theme

    def show(self, lines: Block) -> None:
        """Take the place of the lines on show."""
        before = self._lines
        self._lines = lines
        if self.view.theme != self._theme or len(lines) != len(before):
            self._theme = self.view.theme
            self.refresh()
            return
        top = self.scroll_offset.y
        width = self.outer_size.width
        changed = [Region(0, y - top, width, 1) for y, line in enumerate(lines) if line != before[y]]
        if changed:
            self.refresh(*changed)

    def render_lines(self, crop: Region) -> list[Strip]:
        """A sheet has no border, padding or tint, so it skips Textual's pass for them, which costs most."""
        width = self.outer_size.width
        top = self.scroll_offset.y
        strips = (_strip(tuple(self._line_at(top + y)), width, self._theme) for y in crop.line_range)
        return [strip.crop(crop.x, crop.right) for strip in strips]

    async def on_click(self, event: events.Click) -> None:
        right = MARGIN
        for span in self._line_at(self.scroll_offset.y + event.y):
            right += cell_len(span.text)
            if event.x < right:
                if span.click:
                    await self.app.run_action(span.click, self)
                if span.click.startswith("pick") and event.chain == 2:
                    self.app.simulate_key("enter")
                return

    def _line_at(self, y: int) -> Line:
        return self._lines[y] if 0 <= y < len(self._lines) else []


@functools.lru_cache(maxsize=512)
def _strip(line: tuple[Span, ...], width: int, theme: Theme) -> Strip:
    margin = Span(" " * MARGIN)
    spans = [margin, *fit(list(line), width - 2 * MARGIN), margin]
    segments = [Segment(printable(span.text), style(theme, span.ink)) for span in spans]
    return Strip(segments, width)


def printable(text: str) -> str:
    """Names come from files and brokers, and must not steer the terminal. What goes takes no room."""
    if text.isprintable():
        return text
    return "".join(character for character in text if character.isprintable() or cell_len(character))
