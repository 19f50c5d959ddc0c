"""A widget for figures that change several times a second: it repaints only the lines that changed."""

from rich.cells import cell_len
from rich.segment import Segment
from textual import events
from textual.geometry import Region
from textual.scroll_view import ScrollView
from textual.strip import Strip

from emulator.tui.lines import Block, Line, fit
from emulator.tui.palette import style
from emulator.tui.view import View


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
        changed = [y - self.scroll_offset.y for y, line in enumerate(lines) if line != before[y]]
        if changed:
            self.refresh(*(Region(0, y, self.size.width, 1) for y in changed))

    def render_line(self, y: int) -> Strip:
        line = fit(self._line_at(y), self.size.width)
        segments = [Segment(printable(span.text), style(self._theme, span.ink)) for span in line]
        return Strip(segments, self.size.width)

    async def on_click(self, event: events.Click) -> None:
        right = 0
        for span in self._line_at(event.y):
            right += cell_len(span.text)
            if event.x < right:
                if span.click:
                    await self.app.run_action(span.click, self)
                if span.click.startswith("pick") and event.chain == 2:
                    self.app.simulate_key("enter")
                return

    def _line_at(self, y: int) -> Line:
        y += self.scroll_offset.y
        return self._lines[y] if 0 <= y < len(self._lines) else []


def printable(text: str) -> str:
    """Names come from files and brokers, and must not steer the terminal. What goes takes no room."""
    if text.isprintable():
        return text
    return "".join(character for character in text if character.isprintable() or cell_len(character))
