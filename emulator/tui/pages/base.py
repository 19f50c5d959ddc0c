"""What every page has. To add one, derive it from `Page` or `TextPage` and list it in `desk.PAGES`."""

from typing import ClassVar

from textual import events
from textual.binding import BindingType
from textual.geometry import Size

from aggregator.snapshot import NodeQuery
from emulator.tui.keys import key
from emulator.tui.lines import Block
from emulator.tui.sheet import Sheet
from emulator.tui.view import View

ROOMY_WIDTH = 130
ROOMY_HEIGHT = 32


class Page(Sheet, can_focus=True):
    """Fills the screen, and is drawn again after each key and each snapshot. Its keys are its BINDINGS."""

    DEFAULT_CSS = "Page { height: 1fr; }"

    title: ClassVar[str]
    traces: ClassVar[bool] = False
    """Whether it needs the chosen node's trace."""

    def __init__(self, view: View):
        super().__init__(view, id=self.title)

    def draw(self, width: int, height: int) -> Block:
        """The page's lines, from the view."""
        raise NotImplementedError

    def badge(self) -> str:
        """A mark on its tab, for news that the user has not seen."""
        return ""

    def rows_wanted(self) -> NodeQuery | None:
        """The rows of the table of nodes that it needs."""
        return None

    def target(self) -> tuple[str, int | None]:
        """The group, and the node if one is chosen, that an event would happen to."""
        return self.view.group_name, None

    def watch_has_focus(self, _has_focus: bool) -> None:
        """Focus does not change a page's looks, so its styles are not worked out again."""

    def on_mouse_scroll_down(self, event: events.MouseScrollDown) -> None:
        event.prevent_default()
        self.app.simulate_key("down")

    def on_mouse_scroll_up(self, event: events.MouseScrollUp) -> None:
        event.prevent_default()
        self.app.simulate_key("up")


class TextPage(Page):
    """One that scrolls."""

    DEFAULT_CSS = "TextPage { overflow-y: auto; scrollbar-size-vertical: 1; }"
    BINDINGS: ClassVar[list[BindingType]] = [
        key("down,j", "scroll_down", "↑↓", "scroll", "Scroll"),
        key("up,k", "scroll_up"),
        key("pagedown", "page_down"),
        key("pageup", "page_up"),
        key("home", "scroll_home"),
        key("end", "scroll_end"),
    ]

    def text(self, width: int) -> Block:
        """All of its lines, however many."""
        raise NotImplementedError

    def draw(self, width: int, height: int) -> Block:
        return self.text(width - 1)  # The scroll bar lies in the margin, and this keeps the text off it.

    def show(self, lines: Block) -> None:
        self.virtual_size = Size(0, len(lines))
        super().show(lines)
