"""Sparing Numba the work that no kernel needs.

Numba treats each step, and each `min` or `np.zeros` in it, as a program of its own: it wraps it
for C and makes machine code, which nothing ever calls, because the kernel takes in its own copy.
Here such a part stays LLVM's intermediate code. It is still optimised by itself: otherwise Numba
leaves more reference counts in the kernel's loops.

This reaches into Numba, so other versions than those that it was made for compile in their own way.
"""

import contextlib
import ctypes
from collections.abc import Iterator
from typing import Any

import numba
from llvmlite.binding import ffi
from numba.core import postproc, transforms
from numba.core.codegen import JITCodeLibrary
from numba.core.targetconfig import ConfigStack
from numba.core.typing import templates

KNOWN_NUMBA = (0, 61) <= numba.version_info.short <= (0, 68)

_ENVIRONMENT = "_ZN08NumbaEnv"
"""How the name of a global begins that points to a function's Python objects."""
_PYTHON_WRAPPER = "_ZN7cpython"
_UNUSED_ENVIRONMENT = ctypes.c_void_p()
_INHERITED = ("nrt", "fastmath", "error_model", "forceinline")
"""The flags that a function takes from its caller, unless it sets them."""
_usual_post_process = postproc.PostProcessor.run


@contextlib.contextmanager
def lean_compiler(context: Any) -> Iterator[None]:
    """Have Numba compile in this way. The caller holds its compiler lock, so no other code is affected."""
    with contextlib.ExitStack() as undo:
        for owner, name, replacement in _replacements(context):
            undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, replacement)
        yield


def _replacements(context: Any) -> list[tuple[Any, str, Any]]:
    if not KNOWN_NUMBA:
        return []
    return [
        (context.codegen(), "_library_class", _Library),
        (postproc.PostProcessor, "run", _post_process),
        (templates._OverloadFunctionTemplate, "_get_impl", _find_implementation),
        # Each pass spells out its argument types for a log, which is slow for records of many fields.
        (numba.types.Record, "__repr__", numba.types.Record.__str__),
        # Each call into LLVM is announced to timers.
        (ffi.lib._lock, "_cblist", []),
    ]


def _post_process(processor: Any, emit_dels: bool = False, extend_lifetimes: bool = False) -> None:
    """After most passes Numba works out which variables are alive, but only the last one needs it."""
    code = processor.func_ir
    if emit_dels or code.is_generator:
        _usual_post_process(processor, emit_dels, extend_lifetimes)
        return
    code.blocks = transforms.canonicalize_cfg(code.blocks)
    code.variable_lifetime = postproc.VariableLifetime(code.blocks)
    code.generator_info = None


def _find_implementation(template: Any, arguments: Any, keywords: Any) -> Any:
    """Numba compiles a part again whenever any flag of its caller differs. Only inherited ones matter."""
    flags = ConfigStack.top_or_none()
    inherited = [str(getattr(flags, name, None)) for name in _INHERITED if name not in template._jit_options]
    key = (template.context, tuple(arguments), tuple(keywords.items()), tuple(inherited))
    if key in template._impl_cache:
        return template._impl_cache[key]
    return template._build_impl(key, arguments, keywords)


class _Library(JITCodeLibrary):
    """The code of one function, for one signature."""

    def __init__(self, codegen: Any, name: str):
        super().__init__(codegen, name)
        self._is_part = True
        """Whether only other functions call it, so that it needs no machine code."""

    def add_ir_module(self, ir_module: Any) -> None:
        if ir_module.name == "cfunc_wrapper" and self._is_part:
            return
        if ir_module.name == "wrapper":
            self._is_part = False
            _leave_unoptimised(ir_module)
        elif not _ignores_environment(ir_module):
            self._is_part = False
        super().add_ir_module(ir_module)

    def finalize(self) -> None:
        if self._is_part:
            # Loading a kernel imports the module of each environment in it, so an unused one must go.
            # Numba still wants an address to store it at.
            for variable in self._final_module.global_variables:
                if variable.name.startswith(_ENVIRONMENT):
                    self._codegen._engine.add_global_mapping(variable, ctypes.addressof(_UNUSED_ENVIRONMENT))
                    variable.linkage = "internal"
        super().finalize()

    def _finalize_final_module(self) -> None:
        if self._is_part:
            self._finalize_dynamic_globals()
            self._finalized = True
        else:
            super()._finalize_final_module()

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0 if self._is_part else super().get_pointer_to_function(name)


def _leave_unoptimised(wrapper: Any) -> None:
    """It only unpacks Python's arguments, yet with many arrays it is longer than the kernel."""
    for function in wrapper.functions:
        if function.name.startswith(_PYTHON_WRAPPER):
            function.attributes.add("noinline")
            function.attributes.add("optnone")


def _ignores_environment(ir_module: Any) -> bool:
    """Whether it has one environment, which no instruction refers to."""
    environments = [value for value in ir_module.global_values if value.name.startswith(_ENVIRONMENT)]
    if len(environments) != 1:
        return False
    blocks = (block for function in ir_module.functions for block in function.blocks)
    operands = (operand for block in blocks for line in block.instructions for operand in line.operands)
    return not any(operand is environments[0] for operand in operands)
