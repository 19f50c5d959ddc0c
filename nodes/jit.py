"""Compiling kernels with Numba, with a cache that cannot go stale.

Numba's own cache looks only at the file that defines a kernel, so it misses a change to a step
inlined from another file, and it fails where the package's folder cannot be written. Here the
cache is in the user's cache folder, under a hash of the kernel's file and all it imports from us.
"""

import hashlib
import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numba.core.event
import numba.extending
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).resolve().parent.parent
_OUR_IMPORT = re.compile(r"^from ((?:nodes|radar|aggregator|emulator)[\w.]*) import", re.MULTILINE)
_CACHE_SETTING = threading.Lock()
"""Numba's cache folder is one global, and a shard and an aggregator may import kernels at the same time."""


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    compile_ = numba.njit(nogil=True, error_model="numpy")
    compiled = compile_(function)
    with _CACHE_SETTING:
        usual = numba.config.CACHE_DIR
        root = Path(usual or os.environ.get("A2FLEET_CACHE") or platformdirs.user_cache_dir("a2fleet"))
        numba.config.CACHE_DIR = str(root / "kernels" / _source_hash(function.__module__))
        try:
            compiled.enable_caching()
        except RuntimeError:
            pass  # No folder is writable: compile on every start.
        finally:
            numba.config.CACHE_DIR = usual
    return compiled


def step(function: Function) -> Function:
    """Let kernels call a small function, which LLVM inlines. Called from Python, it stays Python."""
    return numba.extending.register_jitable(forceinline=True, error_model="numpy")(function)


@contextmanager
def when_compiling(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` whenever a kernel turns out not to be in the cache."""

    class Listener(numba.core.event.Listener):
        def on_start(self, event: object) -> None:
            tell()

        def on_end(self, event: object) -> None:
            pass

    with numba.core.event.install_listener("numba:compile", Listener()):
        yield


@cache
def _source_hash(module: str) -> str:
    sources: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        path = _ROOT.joinpath(*name.split(".")).with_suffix(".py")
        if name not in sources and path.is_file():
            sources[name] = path.read_text(encoding="utf-8")
            waiting += _OUR_IMPORT.findall(sources[name])
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:16]
