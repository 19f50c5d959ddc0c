"""What can happen to a group: trouble on any link, and the events of its own kind of sensor."""

import json
from collections.abc import Sequence

from nodes.parts.kinds import sensor, sensors
from nodes.parts.sensor import Event

LINK_EVENTS = {
    "interference": Event("corrupted packets"),
    "out-of-range": Event("no link"),
    "gateway-down": Event("the whole gateway is off"),
}


def events_of(kind: str) -> dict[str, Event]:
    """Every event that a group of this kind can have, its sensor's first."""
    if kind == "traffic":
        return dict(LINK_EVENTS)
    return {**sensor(kind).events, **LINK_EVENTS}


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
