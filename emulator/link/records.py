"""The forms in which the link's kernels take things: records for state and settings, rows for payloads."""

from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Record = Any
"""One element of a record array. Inside a kernel, assigning to a field changes the array."""

widen: Any = np.int64
"""A narrow field as a full integer, so that a step that takes it is compiled for one signature only."""

Settings = TypeVar("Settings", bound=tuple)


def as_record(settings: Settings) -> Settings:
    """A named tuple, and those inside it, as one record with the same fields.

    Steps pass a record as one pointer, but a tuple field by field, which is slow to compile.
    """
    return np.array([settings], _dtype(type(settings))).view(np.recarray)[0]


@intrinsic
def copy_row(_typing: Any, source: Any, source_row: Any, target: Any, target_row: Any) -> Any:
    """In a kernel, `target[target_row] = source[source_row]` for contiguous byte arrays of one width.

    This is one `memcpy`. A loop would be vectorised, which is slow for the few bytes of most messages.
    """
    for array in (source, target):
        if (array.dtype, array.ndim, array.layout) != (types.uint8, 2, "C"):
            return None

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        source_array = context.make_array(source)(context, builder, arguments[0])
        target_array = context.make_array(target)(context, builder, arguments[2])
        width = builder.extract_value(target_array.shape, 1)
        read = builder.gep(source_array.data, [builder.mul(arguments[1], width)])
        written = builder.gep(target_array.data, [builder.mul(arguments[3], width)])
        cgutils.raw_memcpy(builder, written, read, width, 1)

    return types.void(source, types.intp, target, types.intp), generate


def _dtype(kind: type) -> np.dtype:
    if not issubclass(kind, tuple):
        return np.dtype(kind)
    return np.dtype([(name, _dtype(field)) for name, field in kind.__annotations__.items()], align=True)
