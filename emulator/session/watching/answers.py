"""Reading from an answer's topic and JSON which device and message it is about. No sockets here."""

import json
import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

import msgspec

from aggregator.inflow import MOST_PACKET_BYTES
from emulator.scenario.watch import CAPTURES, PLACEHOLDER, Watch

MALFORMED = -2
"""In place of a node: the answer does not say what `match` asks for."""
STRANGER = -1
"""In place of a node: the answer names a device that is not in the group."""

MOST_ANSWER_BYTES = MOST_PACKET_BYTES // 2
"""A larger one is not parsed, since that would hold up the timing of the others."""

_UNREADABLE = (MALFORMED, 0)
_MOST_SEQ = 2**32 - 1
_MOST_SEQ_DIGITS = 20

Path = tuple[str, ...]


class AnswerReader:
    """For one watch. `names` gives the node for each name of a device."""

    def __init__(self, watch: Watch, run: str, names: Mapping[str, int]):
        topic = watch.topic.replace("{run}", run).replace("{group}", watch.group)
        levels = topic.split("/")
        self.filter = "/".join("+" if PLACEHOLDER.search(level) else level for level in levels)
        """What to subscribe to."""
        self.first_stranger: str | None = None
        """The first name that was no device's."""
        self._pattern = _topic_pattern(levels) if self.filter != topic else None
        self._names = names
        id_path = _steps(watch.match.id)
        seq_path = _steps(watch.match.seq)
        shared = _shared_steps(id_path, seq_path)
        self._to_items = id_path[:shared]
        self._to_id = id_path[shared:]
        self._to_seq = seq_path[shared:]

    def read(self, topic: str, payload: bytes) -> list[tuple[int, int]]:
        """The node and seq of each answer in a publish, at least one. Without a seq in the watch, it is 0."""
        captured: dict[str, str] = {}
        if self._pattern:
            found = self._pattern.match(topic)
            if not found:
                return [_UNREADABLE]
            captured = found.groupdict()
            if "id" in captured and captured["id"] not in self._names:
                captured["id"] = unquote(captured["id"])  # as it stands in the device's own topic
        if not self._to_id and not self._to_seq:
            return self._read_item(None, captured)
        if len(payload) > MOST_ANSWER_BYTES:
            return [_UNREADABLE]
        answers = []
        try:
            for item in self._items(_decode(payload)):
                answers += self._read_item(item, captured)
        except (ValueError, RecursionError):
            return [_UNREADABLE]
        return answers or [_UNREADABLE]

    def _items(self, document: Any) -> list[Any]:
        """The parts of a document that each hold a device's name with its seq."""
        paths = (self._to_id, self._to_seq)
        if not self._to_items and any(path[0] == "*" or path[0].isdecimal() for path in paths if path):
            return [document]
        return _find(document, self._to_items)

    def _read_item(self, item: Any, captured: dict[str, str]) -> list[tuple[int, int]]:
        """One device may stand with a list of messages, or the reverse, or two lists side by side."""
        ids = _find(item, self._to_id) if self._to_id else [captured["id"]]
        seqs = _find(item, self._to_seq) if self._to_seq else [captured.get("seq", 0)]
        if len(ids) == len(seqs) == 1:
            return [self._identify(ids[0], seqs[0])]
        if len(ids) == 1:
            ids *= len(seqs)
        elif len(seqs) == 1:
            seqs *= len(ids)
        if not ids or len(ids) != len(seqs):
            return [_UNREADABLE]
        return list(map(self._identify, ids, seqs))

    def _identify(self, device: Any, seq: Any) -> tuple[int, int]:
        name = _as_name(device)
        number = _as_seq(seq)
        if name is None or number is None:
            return _UNREADABLE
        node = self._names.get(name, STRANGER)
        if node == STRANGER and self.first_stranger is None:
            self.first_stranger = name
        if not 0 <= number <= _MOST_SEQ:
            return STRANGER, 0
        return node, number


def _steps(path: str | None) -> Path:
    return tuple(path.split(".")) if path else ()


def _shared_steps(one: Path, other: Path) -> int:
    """How many lead to the things that each hold both values. Each path keeps its last step."""
    shared = 0
    while shared < min(len(one), len(other)) - 1 and one[shared] == other[shared]:
        shared += 1
    return shared


def _topic_pattern(levels: list[str]) -> re.Pattern[str]:
    parts = []
    for level in levels:
        pattern = "[^/]*" if level == "+" else re.escape(level)
        for name in CAPTURES:
            pattern = pattern.replace(re.escape(f"{{{name}}}"), f"(?P<{name}>[^/]*)")
        parts.append(pattern)
    if levels[-1] == "#":
        return re.compile("/".join(parts[:-1]) + r"(?:/|\Z)")
    return re.compile("/".join(parts) + r"\Z")


def _decode(payload: bytes) -> Any:
    try:
        return msgspec.json.decode(payload)
    except msgspec.DecodeError:
        return json.loads(payload)  # It also takes NaN and a byte order mark, which back ends do write.


def _find(value: Any, path: Path) -> list[Any]:
    """All values at a path. An array stands for each of its items, unless the next step is an index."""
    for place, step in enumerate(path):
        if isinstance(value, dict):
            if step == "*":
                return _find(list(value.values()), path[place:])
            if step not in value:
                return []
            value = value[step]
        elif not isinstance(value, list):
            return []
        elif step.isdecimal():
            if int(step) >= len(value):
                return []
            value = value[int(step)]
        else:
            rest = path[place + 1 :] if step == "*" else path[place:]
            return [found for item in value for found in _find(item, rest)]
    if isinstance(value, list):
        return [found for item in value for found in _find(item, ())]
    return [value]


def _as_name(value: Any) -> str | None:
    if type(value) is str:
        return value
    if type(value) is float and value.is_integer():
        return str(int(value))
    return str(value) if type(value) in (int, float) else None


def _as_seq(value: Any) -> int | None:
    if type(value) is int:
        return value
    if type(value) is float and value.is_integer():
        return int(value)
    if type(value) is str and value.isdecimal() and len(value) <= _MOST_SEQ_DIGITS:
        return int(value)
    return None
