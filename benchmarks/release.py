"""Running one timing script under this tree and under release 0.1.0, so that a ratio comes from one run."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

RELEASE = "0.1.0"
COMMIT = "e4a3b7b11782a9328d18c0c7aecd628b508e18b5"
_TREE = Path(__file__).resolve().parent.parent


class Timing(NamedTuple):
    """The least time that each tree took, in the script's unit."""

    ours: float
    release: float | None  # None where git does not have the release

    def ratio(self, unit: str) -> str:
        """For a table's cell, such as "3.1 times as fast (0.1.0: 8.6 ns a sample)"."""
        if self.release is None:
            return f"not compared: git does not have release {RELEASE} (commit {COMMIT[:7]}) here"
        return f"{self.release / self.ours:.1f} times as fast ({RELEASE}: {self.release:.1f} {unit})"


def against_release(script: Path, *arguments: str, rounds: int = 3) -> dict[str, Timing]:
    """Run a script under the two trees in turn, each time in a new process.

    It may import only what both trees have. Its last line of output is a JSON object of times by name.
    """
    ours = []
    theirs = []
    with tempfile.TemporaryDirectory(prefix="a2fleet-release-") as folder:
        unpacked = _unpack(Path(folder))
        for _ in range(rounds):
            ours.append(_run(_TREE, script, arguments))
            if unpacked:
                theirs.append(_run(Path(folder), script, arguments))
    return {
        name: Timing(min(run[name] for run in ours), min((run[name] for run in theirs), default=None))
        for name in ours[0]
    }


def node_rows(cases: dict[str, dict[str, Any]]) -> list[tuple[str, str, str]]:
    """A row of the table for each of these cases of `node_timing`, by title."""
    timings = against_release(Path(__file__).with_name("node_timing.py"), json.dumps(cases))
    rows = []
    for title, timing in timings.items():
        target = "at least twice as fast" if cases[title]["nodes"] > 1 else "no slower"
        rows.append((title, f"{timing.ours:.1f} ns a sample, {timing.ratio('ns')}", target))
    return rows


def _unpack(folder: Path) -> bool:
    """False without git, or in a copy that lacks the release's commit, such as a shallow clone."""
    try:
        archive = subprocess.run(["git", "archive", COMMIT], cwd=_TREE, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)  # Python 3.11.4 and later
        files.extractall(folder)
    return True


def _run(tree: Path, script: Path, arguments: tuple[str, ...]) -> dict[str, float]:
    # -P keeps the script's own folder off the path, so that every import is from `tree`.
    done = subprocess.run(
        [sys.executable, "-P", str(script.resolve()), *arguments],
        cwd=tree,
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])
