import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from nodes.jit import kernel
from tests.conftest import ROOT

STEP = "from nodes.jit import step\n@step\ndef inner():\n    return {}\n"
KERNEL = """from nodes.inner import inner
from nodes.jit import kernel, when_compiling
@kernel
def outer():
    return inner()
told = []
with when_compiling(lambda: told.append(1)):
    print(outer(), "compiled" if told else "cached")
"""


def test_a_kernel_is_cached_until_a_step_in_another_file_changes(tmp_path):
    (tmp_path / "nodes").mkdir()
    for name in ("__init__.py", "jit.py"):
        shutil.copy(ROOT / "nodes" / name, tmp_path / "nodes")
    (tmp_path / "nodes/outer.py").write_text(KERNEL)

    def result(value):
        (tmp_path / "nodes/inner.py").write_text(STEP.format(value))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", "import nodes.outer"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [result(1), result(1), result(2)] == [["1", "compiled"], ["1", "cached"], ["2", "compiled"]]


def test_kernels_defined_by_several_threads_at_once_get_the_same_cache():
    def define(_):
        return kernel(lambda: 1).stats.cache_path

    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(define, range(200)))) == 1
