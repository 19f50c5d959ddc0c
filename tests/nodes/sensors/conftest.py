import os
import sys
from pathlib import Path

import pytest

from nodes.parts import kinds
from tests.conftest import ROOT


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Make a package's entry points visible as pip would, to this process and to those that it starts."""
    site = tmp_path / "site"
    site.mkdir()
    paths = [str(site), str(ROOT / "examples/ppg"), str(Path(__file__).parent)]
    monkeypatch.setattr(sys, "path", [*sys.path, *paths])
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([*paths, os.environ.get("PYTHONPATH", str(ROOT))]))

    def add(package, **entry_points):
        folder = site / f"{package}-1.dist-info"
        folder.mkdir()
        (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
        lines = [f"{name} = {target}" for name, target in entry_points.items()]
        (folder / "entry_points.txt").write_text("\n".join(["[a2fleet.sensors]", *lines]))
        kinds._plug_ins.cache_clear()
        return site

    yield add
    kinds._plug_ins.cache_clear()
