"""A compiled kernel as a file in the cache.

Numba's own cache does not serve. It looks only at the file that defines a kernel, so it misses a
change to a step from another file. Its index can name the wrong file after two processes wrote at
once. And before it loads anything it imports all that Numba can compile, with SciPy's LAPACK.
"""

import contextlib
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding
import numba
import numpy as np
from numba.core import serialize
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompileResult

from nodes.core.cache import CachedFile, source_hash
from nodes.core.kernel_compiler import KNOWN_NUMBA

_IRRELEVANT_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")


class Entry:
    """One kernel for one signature, on this CPU and with these libraries."""

    def __init__(self, function: Callable[..., Any], signature: Any, context: Any):
        self._context = context
        self._file: CachedFile | None = None
        source = function.__code__.co_filename
        if os.path.isfile(source):
            key = (
                _identity(function),
                _file_hash(source),
                source_hash(function.__module__),
                source_hash("nodes.core.jit"),
                _describe(signature),
                context.codegen().magic_tuple(),
                _tools(),
            )
            self._file = CachedFile("kernels", f"{function.__module__}.{function.__qualname__}", key)

    def load(self) -> Any:
        """Numba's result of compiling, or None."""
        content = self._file and self._file.read()
        if not content:
            return None
        symbols, parts = pickle.loads(content)
        if not KNOWN_NUMBA or not _are_at_hand(symbols):
            self._context.refresh()
        codegen = self._context.codegen()
        usual = codegen._library_class
        if KNOWN_NUMBA:
            codegen._library_class = _StoredLibrary
        try:
            return CompileResult._rebuild(self._context, *parts)
        finally:
            codegen._library_class = usual

    def save(self, compiled: Any) -> None:
        """Keep Numba's result of compiling, unless it holds addresses of this process."""
        if self._file and not compiled.lifted and not compiled.library.has_dynamic_globals:
            self._file.write(serialize.dumps((_outside_symbols(compiled.library), compiled._reduce())))

    def claim(self, wait: bool) -> contextlib.AbstractContextManager[None]:
        """Wait for any other process that is compiling it, and have others wait in turn."""
        return self._file.claim(wait) if self._file else contextlib.nullcontext()


class _StoredLibrary(JITCodeLibrary):
    """Machine code from the cache. Its intermediate code is parsed only if another kernel calls it."""

    @classmethod
    def _unserialize(cls, codegen: Any, state: Any) -> "_StoredLibrary":
        name, _, (machine_code, bitcode) = state
        library = cls(codegen, name)
        library._bitcode = bitcode
        library.enable_object_caching()
        library._set_compiled_object(machine_code)
        library._finalize_final_module()
        return library

    def _get_module_for_linking(self) -> Any:
        return llvmlite.binding.parse_bitcode(self._bitcode)

    def get_pointer_to_function(self, name: str) -> int:
        return self._codegen._engine.get_function_address(name)


def _identity(function: Callable[..., Any]) -> tuple[Any, ...]:
    """What tells it from the other functions of its file, and from others made by the same factory."""
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    frozen = serialize.dumps((enclosed, function.__defaults__))
    return function.__module__, function.__qualname__, function.__code__.co_firstlineno, frozen


def _describe(given: Any) -> Any:
    """Types in full. A named tuple's own name leaves out its module and the order of its fields."""
    if isinstance(given, numba.types.BaseNamedTuple):
        named = given.instance_class
        return named.__module__, named.__qualname__, given.fields, [_describe(each) for each in given]
    if isinstance(given, tuple | list | numba.types.BaseTuple):
        return [_describe(each) for each in given]
    return str(given)


@cache
def _file_hash(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _tools() -> tuple[Any, ...]:
    settings = [
        (name, value)
        for name, value in sorted(os.environ.items())
        if name.startswith("NUMBA_") and name not in _IRRELEVANT_SETTINGS
    ]
    return sys.version, numba.__version__, llvmlite.__version__, np.__version__, settings


def _are_at_hand(symbols: list[str]) -> bool:
    _announce_runtime()
    return all(map(llvmlite.binding.address_of_symbol, symbols))


@cache
def _announce_runtime() -> None:
    """Tell LLVM of Numba's memory management, as Numba does before it first compiles."""
    from numba.core.runtime import _nrt_python

    for name, address in _nrt_python.c_helpers.items():
        llvmlite.binding.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def _outside_symbols(library: Any) -> list[str]:
    """What the code takes from the process. Some exist only once Numba has imported all its parts."""
    module = library._final_module
    values = [*module.functions, *module.global_variables]
    return [value.name for value in values if value.is_declaration and not value.name.startswith("llvm.")]
