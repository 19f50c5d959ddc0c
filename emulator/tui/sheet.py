"""The one widget: it shows lines, and repaints only those that changed."""

from rich.cells import cell_len
from rich.segment import Segment
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from emulator.tui.lines import Block, fit
from emulator.tui.palette import Theme, style


class Sheet(Widget):
    DEFAULT_CSS = "Sheet { width: 100%; height: 100%; }"

    def __init__(self) -> None:
        super().__init__()
        self.auto_links = False
        self._lines: Block = []
        self._theme: Theme = "dark"

    @property
    def text(self) -> str:
        return "\n".join("".join(span.text for span in line).rstrip() for line in self._lines)

    def show(self, lines: Block, theme: Theme) -> None:
        before, self._lines = self._lines, lines
        if theme != self._theme or len(lines) != len(before):
            self._theme = theme
            self.refresh()
        elif changed := [y for y, line in enumerate(lines) if line != before[y]]:
            self.refresh(*(Region(0, y, self.size.width, 1) for y in changed))

    def click_at(self, x: int, y: int) -> str | int | None:
        for span in self._lines[y] if y < len(self._lines) else ():
            if (x := x - cell_len(span.text)) < 0:
                return span.click
        return None

    def render_line(self, y: int) -> Strip:
        line = fit(self._lines[y] if y < len(self._lines) else [], self.size.width)
        segments = [Segment(_harmless(span.text), style(self._theme, span.ink)) for span in line]
        return Strip(segments, self.size.width)


def _harmless(text: str) -> str:
    """Names come from files and brokers, and must not steer the terminal. What goes takes no room."""
    return text if text.isprintable() else "".join(c for c in text if c.isprintable() or cell_len(c))
