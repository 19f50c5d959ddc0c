from pathlib import Path

import pytest

from nodes.core.cache import CachedFile
from nodes.parts.design_files import load_design
from nodes.parts.kinds import sensor
from nodes.parts.sensor import Source
from nodes.signals import remembered


def bank(design_name, seed, nodes=1, **options):
    design = load_design(design_name)
    module = sensor(design.kind)
    _, opened = module.open_source(
        design, Source("synthetic", Path(), module.Options(**options), seed), nodes
    )
    return opened.names, opened.signal.tobytes(), opened.episodes.tobytes()


@pytest.mark.parametrize(
    "cases",
    [
        [("ecg", 1, {}), ("ecg", 2, {}), ("ecg-paper", 1, {})],
        [("inertial", 1, {}), ("inertial", 2, {})],
        [("radar", 1, {}), ("radar", 2, {}), ("radar", 1, {"nodes": 2}), ("radar", 1, {"range_m": 4.0})],
    ],
    ids=["ecg", "inertial", "radar"],
)
def test_remembered_signals_are_those_that_would_be_computed(cases, tmp_path, monkeypatch):
    def banks_with_cache_in(folder):
        def file(*arguments):
            moved = CachedFile(*arguments)
            moved.path = folder / moved.path.name
            return moved

        monkeypatch.setattr(remembered, "CachedFile", file)
        return [bank(design, seed, **options) for design, seed, options in cases]

    (tmp_path / "file").touch()
    computed = banks_with_cache_in(tmp_path / "file" / "unwritable")
    assert banks_with_cache_in(tmp_path / "cache") == computed
    assert len(list((tmp_path / "cache").iterdir())) >= len(cases)
    assert banks_with_cache_in(tmp_path / "cache") == computed
