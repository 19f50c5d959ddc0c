"""The Textual app, between a monitor, the desk and the terminal."""

import time

from textual import events
from textual.app import App, ComposeResult

from emulator.session.monitor import Monitor
from emulator.session.remote import Remote
from emulator.tui.desk import Desk
from emulator.tui.sheet import Sheet
from emulator.tui.view import View
from emulator.workers.interrupts import Interrupts
from emulator.workers.processes import unexpected

_LOOK_EVERY_S = 0.02
_EAGER_EVERY_S, _EAGER_FOR_S = 0.004, 0.15
"""After a key, whose answer may have to come from the aggregator."""
_DRAW_EVERY_S = 0.19
_DRAW_AT_LEAST_EVERY_S = 1.0


def show(monitor: Monitor | Remote, *, controls: bool, interrupts: Interrupts) -> None:
    """Returns, with the terminal restored, when the user quits, the run ends or a signal comes."""
    app = FleetApp(monitor, controls, interrupts)
    app.run()
    if app.fault:
        raise unexpected(app.fault)


class FleetApp(App[None], inherit_bindings=False):
    TITLE = "a2fleet"
    ENABLE_COMMAND_PALETTE = False
    ALLOW_SELECT = False

    def __init__(self, monitor: Monitor | Remote, controls: bool, interrupts: Interrupts):
        self.view = View(controls)
        super().__init__(ansi_color=self.view.theme == "plain")
        self.sheet = Sheet()
        self.fault: Exception | None = None
        self._monitor, self._interrupts = monitor, interrupts
        self._desk = Desk(self.view, monitor.send, self.exit, lambda job: self.run_worker(job, thread=True))
        self._stale, self._drawn_at, self._pressed_at = True, 0.0, 0.0

    def compose(self) -> ComposeResult:
        yield self.sheet

    def on_mount(self) -> None:
        self.set_interval(_LOOK_EVERY_S, self._look)
        self._eager = self.set_interval(_EAGER_EVERY_S, self._look, pause=True)

    def on_resize(self) -> None:
        self._drawn_at = 0.0

    def on_key(self, event: events.Key) -> None:
        if event.key == "ctrl+c":
            self._interrupts.note()
        self._press(event.key)

    def on_mouse_scroll_down(self) -> None:
        self._press("down")

    def on_mouse_scroll_up(self) -> None:
        self._press("up")

    def on_click(self, event: events.Click) -> None:
        clicked = self.sheet.click_at(event.screen_x, event.screen_y)
        if isinstance(clicked, str):
            self._press(clicked)
        elif clicked is not None:
            self._desk.pick(clicked)
            self._draw()
            if event.chain == 2:
                self._press("enter")

    def _handle_exception(self, error: Exception) -> None:
        """In place of Textual's traceback, which prints local variables."""
        self.fault = self.fault or error
        self.exit()

    def _press(self, key: str) -> None:
        if self._desk.press(key):
            self._draw()
            self._pressed_at = time.monotonic()
            self._eager.resume()

    def _look(self) -> None:
        monitor, view = self._monitor, self.view
        if self._interrupts.at or monitor.wait(0):
            self.exit()
            return
        if time.monotonic() - self._pressed_at > _EAGER_FOR_S:
            self._eager.pause()
        while monitor.traces:
            self._desk.hear(monitor.traces.popleft())
            self._stale = True
        if (latest := monitor.latest) is not view.snapshot:
            # The rows that a key asked for do not wait their turn.
            if latest.page and latest.page.query != (view.snapshot.page and view.snapshot.page.query):
                self._drawn_at = 0.0
            view.take(latest)
            self._stale = True
        if time.monotonic() - self._drawn_at >= (_DRAW_EVERY_S if self._stale else _DRAW_AT_LEAST_EVERY_S):
            self._draw()

    def _draw(self) -> None:
        self._stale, self._drawn_at = False, time.monotonic()
        self.sheet.show(self._desk.draw(*self.size), self.view.theme)
