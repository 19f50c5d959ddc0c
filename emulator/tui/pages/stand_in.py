"""What stands in for a page before the run begins, or on a terminal that is too small."""

from emulator.tui.lines import Block, Span, centred, wrap
from emulator.tui.pages.base import Page
from emulator.tui.pages.run import notices

_LEAST_WIDTH = 80
_LEAST_HEIGHT = 24

_BEFORE_THE_START = {
    "starting": ("Starting", "Loading the signals and connecting to the broker."),
    "compiling": (
        "Compiling kernels",
        "This happens once and takes up to a minute. Later runs start at once.",
    ),
    "waiting": ("Waiting for a run", "Start one with: a2fleet run --broker {broker}"),
}


def too_small(width: int, height: int) -> bool:
    """Whether a terminal of this size cannot hold the pages."""
    return width < _LEAST_WIDTH or height < _LEAST_HEIGHT


class StandIn(Page):
    """Says why there is nothing else to see."""

    title = "StandIn"

    def draw(self, width: int, height: int) -> Block:
        terminal = self.app.size
        if too_small(*terminal):
            text = (
                f"This terminal is {terminal.width}×{terminal.height}; "
                f"a2fleet needs {_LEAST_WIDTH}×{_LEAST_HEIGHT}. "
                "The run goes on. Enlarge the window, or press q and use --headless."
            )
            return centred(wrap(text, width, "warn"), width, height)
        snapshot = self.view.snapshot
        title, detail = _BEFORE_THE_START.get(snapshot.phase, _BEFORE_THE_START["starting"])
        lines = [[Span(f"{title}…", "title")], [], *wrap(detail.format(broker=snapshot.broker), width, "dim")]
        return centred([*lines, [], *notices(snapshot, width)], width, height)
