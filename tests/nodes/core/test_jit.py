import contextlib
import gc
import os
import shutil
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from nodes.core import kernel_compiler
from nodes.core.cache import CachedFile
from nodes.core.jit import kernel, rehearse, step
from tests.conftest import ROOT

STEP = "from nodes.core.jit import step\n@step\ndef inner():\n    return {}\n"
KERNEL = """import sys
import numpy as np
{imported}
from nodes.core.jit import kernel, when_compiling
@kernel
def outer(values):
    return values[0] * {called}()
def main(dtype="int64"):
    told = []
    with when_compiling(lambda: told.append(1)):
        print(outer(np.ones(1, dtype)), "missed" if told else "cached")
    print(sum(outer.stats.cache_misses.values()), "scipy.linalg" in sys.modules)
"""

LATE = """import ctypes, llvmlite.binding, numba
from numba.core.cpu import CPUContext
from nodes.core.jit import kernel
seven = ctypes.CFUNCTYPE(ctypes.c_int)(lambda: 7)
usual = CPUContext.load_additional_registries
def load(context):
    llvmlite.binding.add_symbol("seven", ctypes.cast(seven, ctypes.c_void_p).value)
    usual(context)
CPUContext.load_additional_registries = load
external = numba.types.ExternalFunction("seven", numba.types.intc())
def main():
    print(kernel(lambda: external())())
"""


class Project:
    """A copy of the compiler, with a kernel whose step is in another file."""

    def __init__(self, folder):
        self.folder = folder
        self.cache = folder / "cache"
        (folder / "nodes/core").mkdir(parents=True)
        (folder / "nodes/__init__.py").touch()
        for name in ("__init__", "jit", "cache", "kernel_cache", "kernel_compiler"):
            shutil.copy(ROOT / f"nodes/core/{name}.py", folder / "nodes/core")
        self.write("outer", KERNEL.format(imported="from nodes.inner import inner", called="inner"))
        self.write("inner", STEP.format(1))

    def write(self, module, text):
        (self.folder / f"nodes/{module}.py").write_text(text)

    def start(self, *arguments, **environment):
        command = [sys.executable, "-B", "-c", f"import nodes.outer; nodes.outer.main(*{arguments})"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(self.cache)} | environment
        return subprocess.Popen(command, cwd=self.folder, env=environment, stdout=subprocess.PIPE, text=True)

    def run(self, *arguments, **environment):
        return output(self.start(*arguments, **environment))


def output(process):
    printed, _ = process.communicate()
    assert process.returncode == 0
    return printed.split()


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def test_a_kernel_is_cached_until_a_step_in_another_file_changes(project):
    project.write("outer", KERNEL.format(imported="from nodes import inner", called="inner.inner"))
    assert project.run()[:2] == ["1", "missed"]
    assert project.run() == ["1", "cached", "0", "False"]
    project.write("inner", STEP.format(2))
    assert project.run()[:2] == ["2", "missed"]


@pytest.mark.skipif(sys.platform == "win32", reason="there each process compiles for itself")
def test_processes_that_start_at_once_compile_each_kernel_once_and_get_their_own(project):
    generic = {"NUMBA_CPU_NAME": "generic"}
    cases = [("int64", {}, "1"), ("int64", {}, "1"), ("float64", {}, "1.0"), ("int64", generic, "1")]
    processes = [project.start(dtype, **environment) for dtype, environment, _ in cases]
    outputs = [output(process) for process in processes]
    assert [printed[0] for printed in outputs] == [expected for _, _, expected in cases]
    assert sum(int(printed[2]) for printed in outputs) == 3
    assert [path.suffix for path in (project.cache / "kernels").iterdir()] == [".cached"] * 3


def test_a_damaged_kernel_is_compiled_again(project):
    project.run()
    (path,) = (project.cache / "kernels").iterdir()
    content = bytearray(path.read_bytes())
    content[len(content) // 4] ^= 1
    path.write_bytes(content)
    assert project.run()[:2] == ["1", "missed"]


def test_a_kernel_runs_where_no_cache_can_be_written(project):
    project.cache.write_text("a file in the folder's place")
    assert project.run()[:2] == ["1", "missed"]


def test_a_cached_kernel_finds_what_numba_sets_up_late(project):
    project.write("outer", LATE)
    assert project.run() == project.run() == ["7"]


def test_kernels_from_one_factory_are_told_apart(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def constant(value):
        return kernel(lambda: value)

    assert [constant(value)() for value in (1, 2, 1)] == [1, 2, 1]
    assert len(list((tmp_path / "kernels").iterdir())) == 2


def test_a_new_kernel_can_call_one_from_the_cache(tmp_path, monkeypatch):
    def double(values):
        return 2 * values[0]

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    kernel(double)(np.ones(1))
    stored = kernel(double)
    assert kernel(lambda values: stored(values) + 1)(np.array([3.0])) == 7
    assert stored.stats.cache_hits


def test_named_tuples_that_differ_only_in_their_order_are_told_apart(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    orders = [[("low", int), ("high", int)], [("high", int), ("low", int)]]
    lows = [kernel(lambda pair: pair.low)(NamedTuple("Pair", order)(1, 2)) for order in orders]
    assert lows == [1, 2]


@pytest.mark.skipif(sys.platform == "win32", reason="there each process compiles for itself")
def test_a_rehearsal_turns_to_other_work_while_a_kernel_is_compiled_elsewhere(tmp_path, monkeypatch):
    def answer():
        return 42

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    kernel(answer)()
    elsewhere = CachedFile("kernels", "", None)
    (elsewhere.path,) = (tmp_path / "kernels").iterdir()
    elsewhere.path.unlink()
    done = []
    with contextlib.ExitStack() as claim:
        claim.enter_context(elsewhere.claim())
        rehearse([lambda: done.append(kernel(answer)()), lambda: done.append("other"), claim.close])
    assert done == ["other", 42]


@step
def _checked(values):
    if values[0] < 0:
        raise ValueError("negative", values[0])
    print("first", values[0])
    return np.ones(values[0])


def test_compiling_leaves_numba_as_it_was_even_after_an_error():
    def internals():
        context = kernel(lambda: 0).targetctx
        return [getattr(owner, name) for owner, name, _ in kernel_compiler._replacements(context)]

    before = internals()
    with pytest.raises(numba.TypingError):
        kernel(lambda: object())()
    assert internals() == before and gc.isenabled()


def test_steps_can_print_and_raise_and_leave_a_users_numba_code_working(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    for compiler in (kernel, kernel, numba.njit):
        ones = compiler(lambda values: _checked(values))
        assert ones(np.array([2])).tolist() == [1, 1]
        assert capsys.readouterr().out == "first 2\n"
        with pytest.raises(ValueError, match="negative"):
            ones(np.array([-1]))
