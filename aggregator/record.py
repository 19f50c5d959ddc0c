"""Every decoded message as a line of JSON, with what the aggregator made of it."""

from pathlib import Path

import msgspec

from aggregator.receiver import Taken
from aggregator.wire import text
from aggregator.wire.layout import Layout
from nodes.core.errors import InputError, RunError
from nodes.parts.outputs import named_values


class Record:
    """The file grows as `NAME.part` and takes its name when the run ends, however it ends."""

    def __init__(self, path: Path):
        self._path = path
        self._draft = path.with_name(f"{path.name}.part")
        try:
            self._file = self._draft.open("wb", buffering=0)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None

    def add(self, layout: Layout, taken: Taken, real_time: bool) -> None:
        """Write a line for each message. Raises RunError."""
        decided = taken.decided
        lines = msgspec.to_builtins(text.to_messages(layout, taken.batch, real_time))
        for line, (_, mqtt_s, total_s) in zip(lines, taken.stages_s.T.tolist(), strict=True):
            line["mqtt_ms"] = round(mqtt_s * 1e3, 3)
            line["total_ms"] = round(total_s * 1e3, 3)
        classes = layout.classes
        for message, decision in zip(decided.message.tolist(), decided.decision.tolist(), strict=True):
            if layout.description.sampling:
                lines[message].setdefault("decisions", []).append(classes[decision])
            else:
                lines[message]["decision"] = classes[decision]
        for message, codes in zip(taken.values.message.tolist(), taken.values.codes, strict=True):
            lines[message].setdefault("outputs", []).append(named_values(layout.outputs, codes))
        content = memoryview(msgspec.json.Encoder().encode_lines(lines))
        try:
            while content:
                content = content[self._file.write(content) :]
        except OSError as error:
            raise RunError(f"cannot write {self._path}: {error.strerror}") from None

    def close(self, keep: bool) -> None:
        """Without `keep`, for a run that never began, an older file of this name stays as it was."""
        if not self._file.closed:
            self._file.close()
            if keep:
                self._draft.replace(self._path)
            else:
                self._draft.unlink()
