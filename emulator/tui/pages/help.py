"""Every key, and what the figures mean."""

from collections.abc import Iterable, Sequence
from typing import ClassVar

from textual.binding import Binding, BindingType

from emulator.tui.keys import key
from emulator.tui.lines import Block, Span, beside, fit, rule, shares, wrap
from emulator.tui.pages.base import ROOMY_WIDTH, Page, TextPage
from emulator.tui.recent import WINDOW_S
from emulator.tui.view import View

_TERMS = {
    "nodes": "Connected now, out of all if some are not.",
    "msg/s": f"Published by the whole group in an emulated second, over the last {WINDOW_S:g} s. So are bit rates.",
    "payload": "Bits of information alone. On air adds all that the radio sends; MQTT is what the broker gets.",
    "link": "Latency from ready on the node to delivered at the gateway; emulated.",
    "mqtt": "Latency from due at the gateway to decided at the aggregator; measured.",
    "total": "From the last sample that a message depends on. At speeds other than 1 it leaves out mqtt.",
    "ack": "From when a publish was due to the broker's answer. There is none at QoS 0.",
    "connect": "From dialling to the broker's CONNACK.",
    "up": "Connections to the broker now, of those wanted. Failed counts attempts, and dropped those that ended.",
    "unanswered": "Published, and neither acknowledged nor refused yet. Of a watch: not answered in its time.",
    "unmatched": "Answers of the back end that fit no message.",
    "backlog": "Messages that are due, and wait for the broker to take them.",
    "received": "Counted as messages come. The emulator's counts come in steps, so published may trail it.",
    "loss": "Messages dropped, lost, refused or missing since the start, of all that were produced.",
    "power": "A node's mean since the start. Battery is how long one lasts at that power.",
    "error": "Of a measured value: its mean absolute difference from the truth, over the whole group.",
    "baseline": "The error of always answering the mean, or the accuracy of always answering the commonest class. "
    "A figure must beat it to mean anything.",
}
_LABEL = 11


class Help(TextPage):
    """Made from the bindings, so it lists just the keys that there are."""

    title = "Help"
    BINDINGS: ClassVar[list[BindingType]] = [key("escape", "screen.back", "esc", "back")]

    def __init__(self, view: View, pages: Sequence[type[Page]]):
        super().__init__(view)
        self._pages = pages

    def text(self, width: int) -> Block:
        widths = shares(width, 1, 1) if width >= ROOMY_WIDTH - 2 else [width]
        everywhere = [
            binding
            for binding in Binding.make_bindings([*self.screen.BINDINGS, *self.app.BINDINGS])
            if self.screen.check_action(binding.action.partition("(")[0], ())
        ]
        keys = _key_section("Keys", everywhere, widths[0])
        for page in self._pages:
            keys += _key_section(page.title, Binding.make_bindings(page.BINDINGS), widths[0])
        terms = _section("Figures", _TERMS, "accent", widths[-1])
        if len(widths) == 1:
            return keys + terms
        return beside([keys, terms], widths)


def _key_section(title: str, bindings: Iterable[Binding], width: int) -> Block:
    entries = {binding.key_display or binding.key: binding.tooltip for binding in bindings if binding.tooltip}
    return [*_section(title, entries, "key", width), []]


def _section(title: str, entries: dict[str, str], ink: str, width: int) -> Block:
    return [rule(title, width)] + [
        [*fit([Span("" if index else name, ink)], _LABEL), *line]
        for name, text in entries.items()
        for index, line in enumerate(wrap(text, width - _LABEL))
    ]
