"""Compiling kernels with Numba: quickly, once, and into a cache that cannot go stale."""

import contextlib
import gc
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import numba
import numba.extending
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from nodes.core.cache import Claimed
from nodes.core.kernel_cache import Entry
from nodes.core.kernel_compiler import lean_compiler

Function = TypeVar("Function", bound=Callable[..., Any])

_told_of_compiling: list[Callable[[], None]] = []
_waits_for_others = ContextVar("waits_for_others", default=True)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    if numba.config.DISABLE_JIT:
        return function
    options = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return _Kernel(function, targetoptions=options)


def step(function: Function) -> Function:
    """Let kernels call a small function, which LLVM inlines. Called from Python, it stays Python."""
    register = numba.extending.register_jitable(forceinline=True, error_model="numpy", no_cfunc_wrapper=True)
    return register(function)


@contextlib.contextmanager
def when_compiling(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell` whenever a kernel turns out not to be in the cache."""
    _told_of_compiling.append(tell)
    try:
        yield
    finally:
        _told_of_compiling.remove(tell)


def rehearse(tasks: Iterable[Callable[[], object]]) -> None:
    """Run tasks that call kernels, to have those loaded, sharing the compiling with other processes.

    A task that comes to a kernel which another process is compiling is put off, and later run anew.
    """
    left = list(tasks)
    while left:
        put_off = []
        for task in left:
            try:
                with _waiting(False):
                    task()
            except Claimed:
                put_off.append(task)
        if len(put_off) == len(left):
            put_off.pop(0)()
        left = put_off


class _Kernel(CPUDispatcher):
    """Numba's dispatcher, with our cache in place of its own."""

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, contextlib.ExitStack() as compiling:
            self._cache = _Cache(self.py_func, compiling)
            return super().compile(signature)


class _Cache(NullCache):
    """Serves one call of `compile`, and after a miss holds what compiling needs until that call ends."""

    def __init__(self, function: Callable[..., Any], compiling: contextlib.ExitStack):
        self._function = function
        self._compiling = compiling

    def load_overload(self, signature: Any, context: Any) -> Any:
        self._entry = Entry(self._function, signature, context)
        if compiled := self._entry.load():
            return compiled
        for tell in list(_told_of_compiling):
            tell()
        self._compiling.enter_context(_without_collection())
        self._compiling.enter_context(self._entry.claim(_waits_for_others.get()))
        if compiled := self._entry.load():
            return compiled
        context.refresh()
        self._compiling.enter_context(_waiting(True))  # for a kernel that this one calls
        self._compiling.enter_context(lean_compiler(context))
        return None

    def save_overload(self, _signature: Any, compiled: Any) -> None:
        self._entry.save(compiled)


@contextlib.contextmanager
def _waiting(waits: bool) -> Iterator[None]:
    token = _waits_for_others.set(waits)
    try:
        yield
    finally:
        _waits_for_others.reset(token)


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes objects by the million, and keeps most. Looking for cycles in them is slow."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
