"""What can happen to a group: trouble on its links, messages and connections, and its sensor's own events."""

import json
from collections.abc import Sequence

from nodes.parts.kinds import sensor, sensors
from nodes.parts.sensor import Event

LINK_EVENTS = {
    "interference": Event("corrupted packets"),
    "out-of-range": Event("no link"),
    "gateway-down": Event("the whole gateway is off"),
}
MESSAGE_EVENTS = {
    "duplicates": Event("each message is published twice"),
    "late": Event("messages are published late"),
    "out-of-order": Event("messages swap places in pairs"),
    "wrong-clock": Event("messages carry a wrong time"),
}
CONNECTION_EVENTS = {
    "reconnect-storm": Event("connections drop and return at once"),
    "vanish": Event("devices go without a word"),
}
_OF_EVERY_GROUP = LINK_EVENTS | MESSAGE_EVENTS | CONNECTION_EVENTS

INJECTED_S = 10.0
"""How long an event lasts that is injected into a run."""


def events_of(kind: str) -> dict[str, Event]:
    """Every event that a group of this kind can have, its sensor's first."""
    if kind == "traffic":
        return dict(_OF_EVERY_GROUP)
    return {**sensor(kind).events, **_OF_EVERY_GROUP}


def check_event(event: str, group: str, kind: str, where: str) -> None:
    """Raises ValueError, in a sentence that starts with `where`, if the group cannot have the event."""
    if event in events_of(kind):
        return
    if owners := [other.kind for other in sensors() if event in other.events]:
        raise ValueError(f"{where}: {event} is for {either(owners)}, but {group} is {kind}")
    shown = json.dumps(event, ensure_ascii=False)[:80]
    choices = [repr(name) for name in events_of(kind)]
    raise ValueError(f"{where}.event = {shown} should be {either(choices)}")


def either(choices: Sequence[str]) -> str:
    """The choices as in "a, b or c"."""
    if len(choices) == 1:
        return choices[0]
    return f"{', '.join(choices[:-1])} or {choices[-1]}"
