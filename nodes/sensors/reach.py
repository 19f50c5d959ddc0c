"""All that a step function reaches, copied for Numba and summed up in a fingerprint.

Numba freezes the globals that a function reads, and its own cache looks only at the function's file. So each
function is compiled from a copy, with bounds checks, and the cache's key is made of the very code and values
that go into the compiler, whichever file they are from.
"""

import dis
import enum
import hashlib
import inspect
import sys
from collections.abc import Iterator
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher

_LIBRARIES = {"numpy", "numba", *sys.stdlib_module_names}
"""Their versions are in every key of the cache."""
_CHANCE = ("numpy.random.", "random.")
_PLAIN = (
    type(None),
    bool,
    int,
    float,
    complex,
    str,
    bytes,
    np.generic,
    np.dtype,
    numba.types.Type,
    enum.Enum,
)
_CALLABLES = (BuiltinFunctionType, type, type(np.sum))


class Reach:
    """Raises ValueError if the function draws from a running random generator."""

    def __init__(self, function: Any):
        self._facts: list[Any] = []
        self._copies: dict[int, Any] = {}
        self._typed: list[tuple[Any, list[Any]]] = []
        self.is_known = True
        """False if it reaches something that the fingerprint cannot see into, such as a jitclass."""
        self.function = self._take(function, ())
        self.fingerprint = hashlib.sha256(repr(self._facts).encode()).hexdigest()[:32]
        for copy in self._copies.values():
            if isinstance(copy, Dispatcher):
                # The machine code's symbols are named after this, and two versions may meet in one process.
                copy.py_func.__qualname__ += f"_{self.fingerprint}"
        for copy, signatures in self._typed:
            for signature in signatures:
                copy.compile(signature)
            copy.disable_compile()

    def _take(self, value: Any, attributes: tuple[str, ...]) -> Any:
        """What stands for a value in the copy, where the code goes on to these attributes of it."""
        if home := _library_of(value):
            if ".".join((home, *attributes, "")).startswith(_CHANCE):
                raise ValueError(
                    "step draws random numbers, so its results would depend on the workers; "
                    "give a channel some noise instead"
                )
            self._facts.append((home, getattr(value, "__name__", "")))
            return value
        if isinstance(value, FunctionType | Dispatcher):
            return self._take_function(value)
        if attributes and isinstance(value, ModuleType | type) and not isinstance(value, enum.EnumType):
            stand_in = self._copies.setdefault(id(value), ModuleType(value.__name__))
            if hasattr(value, attributes[0]):
                setattr(stand_in, attributes[0], self._take(getattr(value, attributes[0]), attributes[1:]))
            return stand_in
        self._facts.append(self._describe(value))
        return value

    def _take_function(self, given: Any) -> Any:
        if id(given) in self._copies:
            self._facts.append(list(self._copies).index(id(given)))
            return self._copies[id(given)]
        function = getattr(given, "py_func", given)
        code = function.__code__
        cells = {name: CellType() for name in code.co_freevars}
        names = {"__name__": __name__, "__builtins__": function.__builtins__}
        copy = FunctionType(code, names, function.__name__, function.__defaults__, tuple(cells.values()))
        fastmath = getattr(given, "targetoptions", {}).get("fastmath", False)
        local_types = getattr(given, "locals", {})
        compiled = numba.njit(
            copy, boundscheck=True, error_model="numpy", fastmath=fastmath, locals=local_types
        )
        self._copies[id(given)] = compiled
        self._facts.append((self._describe((code, function.__defaults__)), fastmath, local_types))
        enclosed = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        for is_global, name, attributes in _references(code):
            if is_global and name in function.__globals__:
                names[name] = self._take(function.__globals__[name], attributes)
            elif not is_global and name in cells:
                cells[name].cell_contents = self._take(enclosed[name].cell_contents, attributes)
        if not getattr(given, "_can_compile", True):  # It was declared with its signatures.
            self._typed.append((compiled, given.nopython_signatures))
            self._facts.append(given.nopython_signatures)
        return compiled

    def _describe(self, value: Any) -> Any:
        """Something whose `repr` changes whenever the value does."""
        if isinstance(value, CodeType):
            names = (value.co_names, value.co_varnames, value.co_freevars, value.co_argcount)
            return value.co_code, value.co_exceptiontable, names, self._describe(value.co_consts)
        if isinstance(value, np.ndarray | np.generic):
            return value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, tuple):
            return getattr(value, "_fields", ()), [self._describe(item) for item in value]
        if isinstance(value, frozenset):
            return sorted(repr(self._describe(item)) for item in value)
        if isinstance(value, enum.EnumType):
            return list(value.__members__.items())
        if isinstance(value, type) and hasattr(value, "_fields"):
            return value._fields, self._describe(value.__new__.__defaults__)
        if isinstance(value, _PLAIN):
            return value
        self.is_known = False
        return None


def _library_of(value: Any) -> str | None:
    """The module of Python, NumPy or Numba that a module or function is from."""
    if isinstance(value, ModuleType):
        home = value.__name__
    elif isinstance(value, FunctionType):
        home = value.__globals__.get("__name__", "")
    elif isinstance(value, np.ufunc):
        home = getattr(value, "__module__", "numpy")
    elif isinstance(value, _CALLABLES) and value.__module__:
        home = value.__module__
    elif inspect.isroutine(value) and hasattr(value, "__self__"):
        home = type(value.__self__).__module__  # `random.random` is a generator's method.
    else:
        return None
    return home if home.partition(".")[0] in _LIBRARIES else None


def _references(code: CodeType) -> Iterator[tuple[bool, str, tuple[str, ...]]]:
    """Each outer name that the code reads: whether it is global, and the attributes that follow it."""
    instructions = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    for place, instruction in enumerate(instructions):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            attributes = []
            for following in instructions[place + 1 :]:
                if following.opname not in ("LOAD_ATTR", "LOAD_METHOD"):
                    break
                attributes.append(following.argval)
            yield instruction.opname == "LOAD_GLOBAL", instruction.argval, tuple(attributes)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _references(constant)
