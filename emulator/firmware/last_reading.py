"""What the screen shows of a watched node's latest reading."""

from typing import NamedTuple


class LastReading(NamedTuple):
    """Its codes and their widths, and what they stand for."""

    codes: list[int]
    bits: tuple[int, ...]
    decision: str | None  # None from a sensor without classes
    truth: str | None
    right: bool | None
    outputs: dict[str, float] | None = None  # in the units of the group's `outputs`
