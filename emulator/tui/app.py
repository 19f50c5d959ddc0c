"""The Textual app: it brings a monitor's news to the desk, and ends when the run does."""

import gc
import time
from typing import Any, ClassVar

from textual.app import App
from textual.binding import BindingType

from emulator.session.monitor import Monitor
from emulator.session.remote import Remote
from emulator.tui.desk import Desk
from emulator.tui.keys import key
from emulator.tui.palette import textual_theme
from emulator.tui.view import View
from emulator.workers.interrupts import Interrupts
from emulator.workers.processes import unexpected

_LOOK_EVERY_S = 0.05
_EAGER_EVERY_S = 0.004
_EAGER_FOR_S = 0.15
"""After a key, whose answer may have to come from the aggregator."""
_DRAW_EVERY_S = 0.18
_DRAW_AT_LEAST_EVERY_S = 1.0


def show(monitor: Monitor | Remote, *, controls: bool, interrupts: Interrupts) -> None:
    """Returns, with the terminal restored, when the user quits, the run ends or a signal comes."""
    app = FleetApp(monitor, controls, interrupts)
    gc.freeze()  # Searching all that was imported for cycles would hold up a key.
    app.run()
    if app.fault:
        raise unexpected(app.fault)


class FleetApp(App[None], inherit_bindings=False):
    """Its keys work everywhere, in a dialog too."""

    TITLE = "a2fleet"
    ENABLE_COMMAND_PALETTE = False
    ALLOW_SELECT = False
    BINDINGS: ClassVar[list[BindingType]] = [
        key("question_mark,f1", "help", "?", "help", "Show or close this help"),
        key("q,ctrl+q", "quit", "q", "quit", "Stop, and print the summary"),
        key("ctrl+c", "interrupt"),
    ]
    CSS = """
    Toast { width: auto; max-width: 100%; padding: 0 1; margin: 0; background: $panel; }
    """

    def __init__(self, monitor: Monitor | Remote, controls: bool, interrupts: Interrupts):
        self.view = View(controls)  # Textual takes NO_COLOR out of the environment, so this comes first.
        super().__init__(ansi_color=self.view.theme == "plain")
        self.fault: Exception | None = None
        self.desk = Desk(self.view, monitor.send)
        self.animation_level = "none"
        for name in ("dark", "light", "plain"):
            self.register_theme(textual_theme(name))
        self.theme = self.view.theme
        self._monitor = monitor
        self._interrupts = interrupts
        self._stale = True
        self._drawn_at = 0.0
        self._pressed_at = 0.0

    def get_default_screen(self) -> Desk:
        return self.desk

    def on_mount(self) -> None:
        self.set_interval(_LOOK_EVERY_S, self._look)
        self._eager = self.set_interval(_EAGER_EVERY_S, self._look, pause=True)

    def on_resize(self) -> None:
        self._drawn_at = 0.0

    async def run_action(self, *arguments: Any, **keywords: Any) -> bool:
        """Every key and click comes through here, and is answered at once."""
        handled = await super().run_action(*arguments, **keywords)
        if handled:
            self._draw()
            self._pressed_at = time.monotonic()
            self._eager.resume()
        return handled

    def action_help(self) -> None:
        if self.screen is not self.desk:
            self.pop_screen()
        self.desk.toggle_help()

    def action_interrupt(self) -> None:
        self._interrupts.note()

    def _handle_exception(self, error: Exception) -> None:
        """In place of Textual's traceback, which prints local variables."""
        self.fault = self.fault or error
        self.exit()

    def _look(self) -> None:
        monitor = self._monitor
        if self._interrupts.at or monitor.wait(0):
            self.exit()
            return
        if time.monotonic() - self._pressed_at > _EAGER_FOR_S:
            self._eager.pause()
        while monitor.traces:
            self.desk.hear(monitor.traces.popleft())
            self._stale = True
        latest = monitor.latest
        if latest is not self.view.snapshot:
            rows_before = self.view.snapshot.page
            if latest.page and (rows_before is None or latest.page.query != rows_before.query):
                self._drawn_at = 0.0  # The rows that a key asked for do not wait their turn.
            self.view.take(latest)
            self._stale = True
        wait_s = _DRAW_EVERY_S if self._stale else _DRAW_AT_LEAST_EVERY_S
        if time.monotonic() - self._drawn_at >= wait_s:
            self._draw()

    def _draw(self) -> None:
        self._stale = False
        self._drawn_at = time.monotonic()
        if self.is_running and self.desk.is_mounted:
            self.desk.draw()
