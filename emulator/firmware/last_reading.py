"""What the screen shows of a watched node's latest reading."""

from typing import NamedTuple


class LastReading(NamedTuple):
    codes: list[int]
    bits: tuple[int, ...]
    decision: str
    truth: str | None
    right: bool | None
