"""A built-in name means the same whatever lies in the current folder or beside the scenario."""

from pathlib import Path

import platformdirs
import pytest

from emulator.link.radio import load_radio
from emulator.scenario.load import load_scenario, parse_changes
from emulator.sweep.journal import Journal
from emulator.sweep.variations import parse_variation
from nodes.core.files import built_in
from nodes.parts.design_files import load_design
from nodes.parts.hardware import load_hardware
from nodes.signals.files import data_set_folder, resolve

NAMES = {
    "design": list(built_in("designs")),
    "hardware": list(built_in("hardware")),
    "link.radio": list(built_in("radios")),
    "source": ["synthetic", "mitdb", "hapt"],
}
WARD = '[fleet.ward]\nkind = "ecg"\ncount = 1\n'


@pytest.fixture(params=[Path.mkdir, Path.touch], ids=["folders", "files"])
def ward(request, tmp_path, monkeypatch):
    """A scenario in another folder than the current one. Both hold a namesake of everything built in."""
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda *_, **__: tmp_path / "cache")
    for name in ("mitdb", "hapt"):
        data_set_folder(name).mkdir(parents=True)
    for folder in (tmp_path / "here", tmp_path / "there"):
        folder.mkdir()
        for name in set().union(*NAMES.values(), built_in("scenarios")):
            request.param(folder / name)
    monkeypatch.chdir(tmp_path / "here")
    (tmp_path / "there/ward.toml").write_text(WARD)
    return tmp_path / "there/ward.toml"


@pytest.mark.parametrize("key", NAMES)
def test_set_and_vary_keep_a_built_in_name(ward, key):
    varied = parse_variation(f"fleet.*.{key}={','.join(NAMES[key])}")
    for name, value in zip(NAMES[key], varied.values, strict=True):
        for changes in (parse_changes([f"fleet.ward.{key}={name}"]), {varied.key: value}):
            group = load_scenario(ward, changes).fleet["ward"]
            assert (group.link.radio if key == "link.radio" else getattr(group, key)) == name


def test_names_in_a_file_open_what_is_built_in(ward):
    ward.write_text(WARD + 'design = "ecg"\nhardware = "ideal"\nsource = "mitdb"\n')
    scenario = load_scenario(ward)
    group = scenario.fleet["ward"]
    assert load_design(group.design, scenario.base).name == "ecg"
    assert load_hardware(group.hardware, scenario.base) == load_hardware(str(built_in("hardware")["ideal"]))
    assert load_radio(group.link, scenario.base) == load_radio(group.link, ward.parents[1])
    assert resolve(group.source, scenario.base) == resolve("MITDB", Path()) == data_set_folder("mitdb")
    assert load_scenario("demo").about == load_scenario(built_in("scenarios")["demo"]).about != ""


def test_a_sweep_takes_a_named_default_for_the_run_that_it_is(ward):
    changes = {"fleet.ward.design": "ecg", "fleet.ward.hardware": "default", "fleet.ward.source": "synthetic"}
    changed = Journal().entry(load_scenario(ward, changes))
    ward.write_text(WARD + 'design = "ecg"\n')
    assert Journal().entry(load_scenario(ward)) == changed


@pytest.mark.parametrize("name", ["mitdb", "synthetic"])
def test_a_namesake_is_reached_by_its_path(ward, name):
    for file in (ward, "demo"):
        for value in (f"./{name}", Path(name)):
            scenario = load_scenario(file, {"fleet.*.source": value})
            source = next(iter(scenario.fleet.values())).source
            assert source != name and resolve(source, scenario.base).samefile(name)


def test_a_folder_stands_in_for_a_data_set_that_has_not_been_fetched(ward):
    data_set_folder("mitdb").rmdir()
    scenario = load_scenario(ward, {"fleet.ward.source": "mitdb"})
    assert resolve(scenario.fleet["ward"].source, scenario.base).samefile("mitdb")
