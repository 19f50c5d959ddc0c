"""Questions asked over a page."""

from typing import ClassVar, TypeVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.content import Content
from textual.screen import ModalScreen
from textual.widgets import Footer, Input, OptionList

from emulator.fleet.commands import Inject
from emulator.scenario.events import INJECTED_S, events_of
from emulator.tui.keys import key
from emulator.tui.sheet import printable
from emulator.tui.view import View
from nodes.parts.sensor import Event

Answer = TypeVar("Answer")


def target_name(group: str, node: int | None) -> str:
    """In words, what an event happens to."""
    if node is None:
        return f"all of {group}"
    return f"{group} node {node}"


class Dialog(ModalScreen[Answer]):
    """One framed widget in the middle of the screen."""

    BINDINGS: ClassVar[list[BindingType]] = [key("escape", "dismiss", "esc", "cancel")]
    DEFAULT_CSS = """
    Dialog {
        align: center middle;
        & > #question, & > #question:focus {
            width: 76;
            padding: 0 1;
            border: round $primary;
            border-title-color: $foreground;
            border-title-style: bold;
            background: $background;
            background-tint: transparent;
        }
        #question:nocolor > .option-list--option-highlighted { text-style: bold underline; }
        #question:nocolor > .input--cursor { text-style: reverse; }
    }
    """


class EventMenu(Dialog[Inject]):
    """The events that can happen to a node or its group."""

    BINDINGS: ClassVar[list[BindingType]] = [
        key("down,j", "move(1)", "↑↓", "event"),
        key("up,k", "move(-1)"),
        key("enter", "trigger", "↵", "trigger"),
        key("tab", "change_scope", "tab", "node or group"),
    ]

    def __init__(self, group: str, kind: str, node: int | None):
        super().__init__()
        self._group = group
        self._chosen_node = node
        self._target_node = node
        self._events = events_of(kind)
        longest = max(map(len, self._events))
        prompts = [
            Content.assemble(f"{printable(name):<{longest}}  ", (printable(_effect(name, event)), "dim"))
            for name, event in self._events.items()
        ]
        self._menu = OptionList(*prompts, id="question")
        self._menu.highlighted = 0
        self._name_the_target()

    def compose(self) -> ComposeResult:
        yield self._menu
        yield Footer()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "change_scope" or self._chosen_node is not None

    def on_option_list_option_selected(self) -> None:
        self.action_trigger()

    def action_move(self, step: int) -> None:
        self._menu.highlighted = (self._menu.highlighted or 0) + step

    def action_change_scope(self) -> None:
        self._target_node = self._chosen_node if self._target_node is None else None
        self._name_the_target()

    def action_trigger(self) -> None:
        event = list(self._events)[self._menu.highlighted or 0]
        self.dismiss(Inject(event, self._group, self._target_node))

    def _name_the_target(self) -> None:
        target = target_name(self._group, self._target_node)
        self._menu.border_title = Content(printable(f"Trigger an event on {target}"))


def _effect(name: str, event: Event) -> str:
    if event.once or name == "reconnect-storm":
        return f"{event.about}, once"
    if name == "vanish":
        return f"{event.about}, beyond their keep-alive"
    return f"{event.about} for {INJECTED_S:g} s"


class _Digits(Input):
    """Leaves other keys, such as the one that quits, to the app."""

    BINDINGS: ClassVar[list[BindingType]] = [Binding("enter", "submit", "open", key_display="↵")]

    def check_consume_key(self, key: str, character: str | None) -> bool:
        return character is not None and character.isdigit()


class NodePrompt(Dialog[None]):
    """Takes a node's number, and opens that node."""

    def __init__(self, view: View, group: str):
        super().__init__()
        self._view = view
        self._group = group
        self._count = view.snapshot.groups[group].nodes

    def compose(self) -> ComposeResult:
        number = _Digits(restrict="[0-9]*", max_length=len(str(self._count)), id="question")
        number.border_title = Content(printable(f"Go to a node of {self._group}"))
        number.border_subtitle = f"from 0 to {self._count - 1}"
        yield number
        yield Footer()

    def on_input_submitted(self, event: Input.Submitted) -> None:
        if event.value and int(event.value) >= self._count:
            event.input.border_subtitle = f"there is no node {event.value}; the last is {self._count - 1}"
            event.input.clear()
            return
        if event.value and self._group in self._view.snapshot.groups:
            self._view.open_node(self._group, int(event.value))
        self.dismiss()
