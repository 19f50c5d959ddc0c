"""NumPy records, in which kernels take a node's state and a group's settings."""

from typing import Any, TypeVar

import numpy as np

Record = Any
"""One element of a record array. Inside a kernel, assigning to a field changes the array."""

Settings = TypeVar("Settings", bound=tuple)


def as_record(settings: Settings) -> Settings:
    """A named tuple, and those inside it, as one record with the same fields.

    Steps pass a record as one pointer, but a tuple field by field, which is slow to compile.
    """
    return np.array([settings], _dtype(type(settings))).view(np.recarray)[0]


def _dtype(kind: type) -> np.dtype:
    if not issubclass(kind, tuple):
        return np.dtype(kind)
    return np.dtype([(name, _dtype(field)) for name, field in kind.__annotations__.items()], align=True)
