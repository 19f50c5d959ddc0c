"""Encoders of other packages: functions from a filled table to a payload's bytes."""

from collections.abc import Callable
from typing import Any

from nodes.core.errors import InputError
from nodes.core.schema import suggestion

ENTRY_POINT = "a2fleet.encoders"
BUILT_IN_ENCODINGS = ("json", "cbor")


def load_encoder(name: str) -> Callable[[Any], bytes]:
    """The encoder that a package offers under this name. Whatever goes wrong in it becomes an InputError."""
    from importlib import metadata

    points = metadata.entry_points(group=ENTRY_POINT)
    named = {point.value: point for point in points if point.name.lower() == name}
    if not named:
        choices = [*BUILT_IN_ENCODINGS, *(point.name.lower() for point in points)]
        raise InputError(f"no installed package offers the encoding {name}; {suggestion(name, choices)}")
    if len(named) > 1:
        raise InputError(f"the encoding {name} is offered by {' and by '.join(sorted(named))}; uninstall one")
    (point,) = named.values()
    who = f"the encoder {name} ({point.value})"
    try:
        function = point.load()
    except (Exception, SystemExit) as error:
        raise InputError(f"{who} cannot be loaded: {type(error).__name__}: {error}") from error

    def encode(table: Any) -> bytes:
        try:
            payload = function(table)
        except (Exception, SystemExit) as error:
            raise InputError(f"{who} failed: {type(error).__name__}: {error}") from error
        if isinstance(payload, str):
            return payload.encode(errors="replace")
        if not isinstance(payload, bytes | bytearray | memoryview):
            raise InputError(f"{who} gave {type(payload).__name__}; it must give bytes")
        return bytes(payload)

    return encode
