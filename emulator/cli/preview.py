"""`a2fleet preview`."""

import base64
import json
import sys
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from emulator.cli.options import Changes
from nodes.core.errors import InputError

if TYPE_CHECKING:
    from emulator.fleet.preview import Shown
    from emulator.scenario.model import Scenario

_OCCASIONS = {"connect": ", on connecting", "will": ", as its last will", "data": ""}
_BYTES_A_LINE = 16
_MOST_LINES = 16


def preview(
    scenario: Annotated[str, Argument(help="A file, or a built-in name (see a2fleet list).")] = "demo",
    count: Annotated[
        int, Option("--count", "-n", min=1, max=1_000_000, metavar="N", help="Data messages of each group.")
    ] = 5,
    group: Annotated[str | None, Option(metavar="NAME", help="Only this group.")] = None,
    node: Annotated[
        int | None, Option(min=0, metavar="N", help="Follow this one node of each group.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="A line of JSON for each message.")] = False,
    changes: Changes = None,
) -> None:
    """Print a scenario's first messages, without a broker."""
    from emulator.fleet.preview import Preview
    from emulator.scenario.load import load_scenario, parse_changes

    loaded = load_scenario(scenario, parse_changes(changes or ()))
    previews = {name: Preview(loaded, name, node) for name in _groups(loaded, group, node)}
    for name, group_preview in previews.items():
        settings = loaded.fleet[name]
        shown = 0
        if not as_json:
            print(f"[{name}]")
        for message in group_preview.messages(count):
            is_data = message.when == "data"
            shown += is_data
            encoding = None
            if is_data and settings.format_name(loaded.mqtt.payload) in ("packed", "batch"):
                encoding = "binary"
            elif is_data:
                encoding = settings.encoding
            print(_json_line(name, message, encoding) if as_json else _lines(message, encoding))
        played = f"{group_preview.played_s:g} s"
        if group_preview.held_back:
            names = ", ".join(f"{{{unknown}}}" for unknown in group_preview.unknown_names())
            _note(f"{name}: {group_preview.held_back:,} messages were held back; the last lacked {names}")
        if shown < count:
            _note(f"{name}: {shown} data messages in the first {played} of emulated time")


def _groups(scenario: "Scenario", group: str | None, node: int | None) -> list[str]:
    from nodes.core.schema import suggestion

    if group is not None and group not in scenario.fleet:
        raise InputError(f"--group {group} is not in the fleet; {suggestion(group, scenario.fleet)}")
    names = list(scenario.fleet) if group is None else [group]
    if having := [name for name in names if (node or 0) < scenario.fleet[name].count]:
        return having
    last = max(scenario.fleet[name].count for name in names) - 1
    raise InputError(f"--node {node}: the nodes are numbered 0 to {last}")


def _note(text: str) -> None:
    sys.stdout.flush()
    print(text, file=sys.stderr)


def _lines(message: "Shown", encoding: str | None) -> str:
    retained = ", retained" if message.retain else ""
    details = f"QoS {message.qos}{retained}, {len(message.payload):,} bytes{_OCCASIONS[message.when]}"
    head = f"{message.client_id} -> {message.topic} ({details})"
    text = _text(message.payload, encoding)
    if text is None:
        body = _hex_dump(message.payload)
    else:
        body = text.split("\n")
    if encoding == "cbor":
        body.insert(0, f"CBOR {json.dumps(_cbor(message.payload), ensure_ascii=False, default=_base64)}")
    return "\n  ".join(map(_printable, [head, *body]))


def _json_line(group: str, message: "Shown", encoding: str | None) -> str:
    line = {"format": 1, "group": group, **message._asdict()}
    line["payload"] = _text(message.payload, encoding)
    if line["payload"] is None:
        line["payload_base64"] = _base64(message.payload)
    return json.dumps(line)


def _text(payload: bytes, encoding: str | None) -> str | None:
    """None for a binary payload."""
    if encoding in ("binary", "cbor"):
        return None
    try:
        return payload.decode()
    except UnicodeDecodeError:
        return None


def _cbor(payload: bytes) -> Any:
    import cbor2

    return cbor2.loads(payload)


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _hex_dump(payload: bytes) -> list[str]:
    shown = payload[: _MOST_LINES * _BYTES_A_LINE]
    lines = []
    for start in range(0, len(shown), _BYTES_A_LINE):
        row = shown[start : start + _BYTES_A_LINE]
        letters = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in row)
        lines.append(f"{start:04x}  {row.hex(' '):<{3 * _BYTES_A_LINE}} {letters}")
    if len(shown) < len(payload):
        lines.append(f"and {len(payload) - len(shown):,} more bytes, which --json gives")
    return lines


def _printable(text: str) -> str:
    """A device's cells must not steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
