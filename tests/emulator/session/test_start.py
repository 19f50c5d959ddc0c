"""Processes that start ahead of their work, and kernels that are loaded ahead of the clock."""

import subprocess
import sys

import psutil

from emulator.workers.processes import ProcessWorker, dismiss_spares, start_spare
from tests.conftest import ROOT

ECHO = "operator:is_not"
DEMO = """import sys
import a2fleet
from emulator.session import session
from nodes.core import jit
late = []
def load(cache, *arguments, usual=jit._Cache.load_overload):
    late.extend([cache._function.__qualname__] * started)
    return usual(cache, *arguments)
def stream(self, usual=session.Session._stream):
    global started
    started = True
    usual(self)
started = False
jit._Cache.load_overload = load
session.Session._stream = stream
report = a2fleet.run("demo", duration="20s", speed="max", workers=1, broker="none")
heavy = {"scipy.linalg", "scipy.signal", "sklearn", "wfdb", "matplotlib", "jinja2", "dask", "pandas"}
print(late, sorted(heavy & set(sys.modules)))
"""


def children():
    return set(psutil.Process().children())


def test_a_spare_becomes_the_next_worker_or_is_dismissed():
    before = children()
    start_spare(ECHO)
    (spare,) = children() - before
    worker = ProcessWorker(ECHO, None, print)
    assert worker.pid == spare.pid and worker.future.result(60) is True
    worker.kill()
    start_spare(ECHO)
    dismiss_spares()
    assert children() <= before


def test_a_spare_does_not_finish_its_imports_for_a_parent_that_has_gone(tmp_path):
    (tmp_path / "endless.py").write_text("import time\ntime.sleep(100)\n")
    parent = f"import sys; sys.path.append({str(tmp_path)!r}); import emulator.workers.processes as w; "
    # The spare holds the standard error of its parent, so this returns only once both have ended.
    command = [sys.executable, "-c", parent + "w.start_spare('endless:main')"]
    assert subprocess.run(command, cwd=ROOT, capture_output=True, timeout=60).returncode == 0


def test_a_later_start_imports_no_heavy_library_and_loads_no_kernel_once_the_clock_runs():
    for _ in range(2):
        printed = subprocess.check_output([sys.executable, "-c", DEMO], cwd=ROOT, text=True)
    assert printed.strip() == "[] []"


def test_the_screens_process_does_without_numba():
    code = "import sys, emulator.cli.watch, emulator.tui.app; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
