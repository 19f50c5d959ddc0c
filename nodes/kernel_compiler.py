"""Sparing Numba the work that no kernel needs.

Numba treats each step, and each `min` or `np.zeros` in it, as a program of its own: it wraps it
for C and makes machine code, which nothing ever calls, because the kernel takes in its own copy.
Here such a part stays LLVM's intermediate code. It is still optimised by itself: otherwise Numba
leaves more reference counts in the kernel's loops.

This reaches into Numba, so it is done only for the versions that it was tried with.
"""

import contextlib
import ctypes
from collections.abc import Iterator
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary

KNOWN_NUMBA = (0, 61) <= numba.version_info.short <= (0, 68)

_ENVIRONMENT = "_ZN08NumbaEnv"
"""How the name of a global begins that points to a function's Python objects."""
_PYTHON_WRAPPER = "_ZN7cpython"
_UNUSED_ENVIRONMENT = ctypes.c_void_p()


@contextlib.contextmanager
def lean_compiler(context: Any) -> Iterator[None]:
    """Have Numba compile in this way. The caller holds its compiler lock, so no other code is affected."""
    if not KNOWN_NUMBA:
        yield
        return
    codegen = context.codegen()
    usual = codegen._library_class
    codegen._library_class = _Library
    try:
        yield
    finally:
        codegen._library_class = usual


class _Library(JITCodeLibrary):  # type: ignore[misc]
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
