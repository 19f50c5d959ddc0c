"""The types of value that a node can offer to its user's templates, and to its summaries.

A number is an `Output`. A column of any type but `Series` is an int64 array with an entry for each message.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nodes.parts.outputs import Output

UNKNOWN = -(2**63)
"""In a column, a value that is not known."""


@dataclass(frozen=True)
class Choice:
    """A text from a list. Its column has the text's index."""

    texts: tuple[str, ...]

    @property
    def top_code(self) -> int:
        """The index of the last text."""
        return len(self.texts) - 1


@dataclass(frozen=True)
class Flag:
    """True or false. Its column has 1 or 0."""

    top_code = 1


@dataclass(frozen=True)
class Series:
    """A list of up to `most` numbers. Its column is a `Lists`."""

    item: Output
    most: int


class Lists(NamedTuple):
    """A list for each message."""

    items: np.ndarray  # int64 [message, most], contiguous; UNKNOWN in a gap. Ignore those past the count
    counts: np.ndarray  # int64 [message]; UNKNOWN where the whole list is not known


Offer = Output | Choice | Flag | Series
Column = np.ndarray | Lists
