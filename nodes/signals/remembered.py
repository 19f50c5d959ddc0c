"""Synthetic tracks, kept in the cache so that a later start need not compute them again."""

import os
import pickle
import platform
from collections.abc import Callable

import numpy as np

from nodes.core.cache import CachedFile, source_hash
from nodes.signals.bank import Track


def remembered(make: Callable[[], list[Track]], *inputs: object) -> list[Track]:
    """What `make` gives. That may depend on its module's code and imports, and on the `repr` of `inputs`."""
    name = f"{make.__module__}.{make.__qualname__}"
    machine = (platform.machine(), os.environ.get("NUMBA_CPU_NAME"), np.__version__)
    file = CachedFile("signals", name, (name, source_hash(make.__module__), machine, inputs))
    if content := file.read():
        return pickle.loads(content)
    tracks = make()
    file.write(pickle.dumps(tracks, pickle.HIGHEST_PROTOCOL))
    return tracks
