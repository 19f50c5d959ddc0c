"""Bindings, from which both the footer and the help are made."""

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.screen import Screen
from textual.widgets import Footer

NARROW_BELOW = 110
_SPARE_ACTIONS = ("ask_node", "change_theme")


def key(names: str, action: str, shown: str = "", brief: str = "", explained: str = "") -> Binding:
    """In the footer if it has `brief`, and in the help if it is `explained`.

    It has priority, so that keys typed ahead act in their order, each on what the last one opened.
    """
    return Binding(names, action, brief, bool(brief), shown or None, priority=True, tooltip=explained)


def moves(brief: str = "", explained: str = "") -> list[BindingType]:
    """The keys that move a cursor. They call `action_move` with a way that `moved` takes."""
    return [
        key("down,j", "move('down')", "↑↓", brief, explained),
        key("up,k", "move('up')"),
        *(key(way, f"move('{way}')") for way in ("pagedown", "pageup", "home", "end")),
    ]


def moved(cursor: int, way: str, count: int, page: int) -> int:
    """Where a move takes a cursor among so many rows."""
    steps = {"down": 1, "up": -1, "pagedown": page, "pageup": -page, "home": -count, "end": count}
    return max(min(cursor + steps[way], count - 1), 0)


class KeyBar(Footer):
    """One page's footer. Building one takes longer than drawing a page, so it waits until its keys change."""

    _built_for: object = None

    def bindings_changed(self, screen: Screen) -> None:
        if not (self.display and self.app.app_focus):
            return None
        wanted = (self._narrow, [active.binding for active in screen.active_bindings.values()])
        if wanted == self._built_for:
            return None
        self._built_for = wanted
        # In Textual 6.0 this is a coroutine, which the caller awaits.
        return super().bindings_changed(screen)

    def compose(self) -> ComposeResult:
        """On a narrow screen the least needed keys make room for help and quit."""
        for hint in super().compose():
            if not (self._narrow and getattr(hint, "action", None) in _SPARE_ACTIONS):
                yield hint

    @property
    def _narrow(self) -> bool:
        return self.app.size.width < NARROW_BELOW
