"""The types of value that a placeholder stands for.

Each names the columns that hold it, with an entry for each message. Its `column` is UNKNOWN where it is null.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Fixed:
    """The same in every message."""

    value: str | int


@dataclass(frozen=True)
class Decimal:
    """The column divided by 10**places."""

    column: str
    places: int = 0


@dataclass(frozen=True)
class OneOf:
    """The text or truth value that the column numbers."""

    column: str
    choices: Sequence[str | bool]


@dataclass(frozen=True)
class Instant:
    """A time in UTC, whose column has the digits of YYYYMMDDhhmmss and the milliseconds."""

    column: str


@dataclass(frozen=True)
class Joined:
    """A text made of other values."""

    parts: Sequence["Value"]


@dataclass(frozen=True)
class Decimals:
    """A list of as many numbers as the column says. They are int64 in the blob, from `start_column` on."""

    column: str
    start_column: str
    places: int
    most: int


@dataclass(frozen=True)
class Data:
    """So many bytes in the blob, from where the column says. `size_column` says the size again."""

    column: str
    size_column: str
    size: int


@dataclass(frozen=True)
class Rows:
    """A list of as many lists as the column says. Each stands with a column that is 1 where it is there."""

    column: str
    rows: Sequence[tuple[str, Sequence["Value"]]]


@dataclass(frozen=True)
class Members:
    """Values by name."""

    members: Mapping[str, "Value"]


@dataclass(frozen=True)
class Maybe:
    """A value that can be null."""

    value: Decimal | OneOf | Decimals | Rows


Value = Fixed | Decimal | OneOf | Instant | Joined | Decimals | Data | Rows | Members | Maybe
