"""The example back end, by the commands of its guide."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest

from emulator.session.brokers import free_port
from tests.conftest import ROOT
from tests.running import command

PORT = "18830"


@pytest.fixture
def shown(tmp_path):
    """The guide's a2fleet commands, with its back end running in a copy of the example, on a free port."""
    folder = shutil.copytree(ROOT / "examples/backend", tmp_path / "examples/backend")
    port = str(free_port())
    for name in ("backend.py", "ward.toml"):
        text = (folder / name).read_text(encoding="utf-8")
        assert PORT in text
        (folder / name).write_text(text.replace(PORT, port), encoding="utf-8")
    guide = (ROOT / "docs/backend.md").read_text(encoding="utf-8")
    (_, *back_end), *others = map(shlex.split, re.findall(r"^\$ (.*)", guide, re.MULTILINE))
    with subprocess.Popen([sys.executable, *back_end], cwd=tmp_path, stdout=subprocess.PIPE) as process:
        try:
            assert b"Scoring" in process.stdout.readline()
            yield {words[1]: words[1:] for words in others}
        finally:
            process.kill()


def test_the_back_end_answers_every_patch(shown, tmp_path):
    done = command(*shown["run"], cwd=tmp_path)
    # A busy machine may miss the expected latency, which gives status 3.
    assert done.returncode in (0, 3), done.stderr
    published = re.search(r"^published +(\d+)", done.stdout, re.MULTILINE)[1]
    assert int(published) > 350 and f"Watch scored: {published} answered, 0 unanswered" in done.stdout


def test_a_search_ends_where_the_device_table_does(shown, tmp_path):
    table = tmp_path / "examples/backend/devices.csv"
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:31]))
    lenient = ["--set", "expect.watch.scored.latency_ms.p99=< 2000", "--set", "watch.0.quiet=0"]
    done = command(*shown["sweep"], "--duration", "1s", *lenient, cwd=tmp_path)
    assert "meets [expect] is 20; 40 is refused" in done.stdout, done.stdout + done.stderr
