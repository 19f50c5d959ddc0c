"""A user's files that have the names of our packages."""

import os
import subprocess
import sys

import pytest

from tests.conftest import ROOT

PACKAGES = ["aggregator", "emulator", "nodes", "radar"]
RUN = ["run", "starter", "--duration", "5s", "--speed", "max", "--workers", "2", "--metrics-port", "0"]


def python(folder, *arguments):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONSAFEPATH"}
    environment["PYTHONPATH"] = str(ROOT)
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True, timeout=200
    )


@pytest.mark.parametrize("name", [*(f"{package}.py" for package in PACKAGES), "radar/__init__.py"])
def test_the_api_names_the_file_beside_a_script(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("print('mine ran')")
    (tmp_path / "study.py").write_text("from a2fleet import load")
    done = python(ROOT, tmp_path / "study.py")
    assert f"ImportError: {tmp_path / name} is in the way" in done.stderr and not done.stdout


def test_the_api_names_a_file_that_only_its_workers_would_import(tmp_path):
    (tmp_path / "later").mkdir()
    (tmp_path / "later/nodes.py").touch()
    done = python(tmp_path, "-c", "import os; from a2fleet import run; os.chdir('later'); run()")
    assert f"{tmp_path / 'later/nodes.py'} is in the way" in done.stderr


def test_data_folders_do_no_harm_to_a_script_without_a_main_guard(tmp_path):
    for package in [*PACKAGES, "a2fleet"]:
        (tmp_path / package).mkdir()
        (tmp_path / package / "notes.txt").touch()
    (tmp_path / "study.py").write_text(
        "import a2fleet\nprint(a2fleet.run('demo', duration=1, speed='max', workers=2)['emulated_s'])"
    )
    done = python(tmp_path, "study.py")
    assert done.stdout == "1.0\n", done.stderr


def test_the_command_and_its_workers_run_among_them(tmp_path):
    for package in PACKAGES:
        (tmp_path / f"{package}.py").write_text("raise SystemExit('mine ran')")
    done = python(tmp_path, "-m", "a2fleet", *RUN, "--set", "fleet.ward.count=40")
    assert done.returncode == 0 and "ward" in done.stdout, done.stderr
