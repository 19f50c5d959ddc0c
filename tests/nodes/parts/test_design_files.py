import json
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.core.errors import InputError
from nodes.core.files import built_in
from nodes.ecg import banks as ecg
from nodes.ecg.synthetic import synthetic_ecgs
from nodes.inertial import banks as inertial
from nodes.inertial.synthetic import synthetic_inertials
from nodes.parts.design_files import load_design, save_design
from nodes.parts.hardware import load_hardware
from nodes.training.evaluation import stream

TEXTS = {name: built_in("designs")[name].read_text(encoding="utf-8") for name in ("ecg", "inertial")}
FIRST_FEATURE = json.loads(TEXTS["inertial"])["features"][0]


def changed(name, path, value):
    place = data = json.loads(TEXTS[name])
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    return json.dumps(data)


def read(folder, content):
    (folder / "mine.json").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_design("mine.json", folder)


@pytest.mark.parametrize("name", TEXTS)
def test_a_design_is_saved_as_it_was_read(tmp_path, name):
    save_design(load_design(name), tmp_path / "copy.json")
    assert (tmp_path / "copy.json").read_text(encoding="utf-8") == TEXTS[name]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_design_saved_on_windows_reads_the_same(tmp_path, encoding):
    assert read(tmp_path, TEXTS["inertial"].replace("\n", "\r\n").encode(encoding)) == load_design("inertial")


@pytest.mark.parametrize(
    "content", ["", "[]", "{}", "[" * 100_000, TEXTS["ecg"][:2000], bytes(range(256))], ids=len
)
def test_what_is_not_a_design_is_refused_by_name(tmp_path, content):
    with pytest.raises(InputError, match=r"mine\.json"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("name", "path", "value", "message"),
    [
        ("ecg", ["format"], 2, "has format 2; this a2fleet reads format 1"),
        ("ecg", ["kind"], "ekg", "did you mean ecg"),
        ("ecg", ["adc_bit"], 8, "did you mean adc_bits"),
        ("ecg", ["labels", "V"], "odd", "not one of the classes"),
        ("ecg", ["trigger"], "annotated", "baseline needs the causal trigger"),
        ("ecg", ["baseline"], False, "network has .* inputs"),
        ("ecg", ["features", 0, "support"], 65, "end by sample 64"),
        ("ecg", ["features", 0, "adc_range"], [1, 1], "from a lower to a higher level"),
        ("ecg", ["network", "hidden_bias", 0], float("nan"), r"network\.hidden_bias\.0"),
        ("ecg", ["network", "spread", 0], 0, "positive numbers"),
        ("ecg", ["network", "hidden_weights", 0], [1], "hidden_weights needs"),
        ("inertial", ["features", 0, "channel"], "acc_w", "must be of one of acc_x"),
        ("inertial", ["features", 1], FIRST_FEATURE, r"features\.1 .* while it is busy"),
        ("inertial", ["rest", "features"], 30, "more than the design's"),
        ("inertial", ["rest"], None, "no rest mode"),
    ],
)
def test_a_damaged_design_is_explained(tmp_path, name, path, value, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, changed(name, path, value))


@pytest.mark.parametrize("name", TEXTS)
@given(choices=st.data())
def test_any_one_changed_value_is_refused_or_runs(tmp_path_factory, name, choices):
    place, path = json.loads(TEXTS[name]), []
    del place["measured"], place["training"]
    while isinstance(place, dict | list):
        path.append(
            choices.draw(st.sampled_from(list(place) if isinstance(place, dict) else range(len(place))))
        )
        place = place[path[-1]]
    value = choices.draw(
        st.sampled_from([None, True, -1, 0, 1, 0.01, 100, 2000, 1e300, 10**30, "", "x", [], {}])
    )
    try:
        design = read(tmp_path_factory.mktemp("design"), changed(name, path, value))
    except InputError:
        return
    module, wearers = (ecg, synthetic_ecgs) if name == "ecg" else (inertial, synthetic_inertials)
    bank = module.bank_of(design, wearers(1, 1, design.rate_hz, 30), "")
    assert (stream(design, bank, load_hardware()).decisions < len(design.classes)).all()


def test_a_full_disk_leaves_the_old_design_and_nothing_else(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    save_design(load_design("ecg"), tmp_path / "mine.json")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        save_design(load_design("inertial"), tmp_path / "mine.json")
    assert os.listdir(tmp_path) == ["mine.json"] and load_design("mine.json", tmp_path) == load_design("ecg")


def test_a_hardware_profile_changes_only_what_it_names(tmp_path):
    (tmp_path / "mine.toml").write_text('based_on = "default"\namplifier_uw = 0.5\n')
    assert load_hardware("mine.toml", tmp_path) == load_hardware().model_copy(update={"amplifier_uw": 0.5})
    (tmp_path / "mine.toml").write_text('based_on = "default"\namplifier_uw = -1\n')
    with pytest.raises(InputError, match="amplifier_uw = -1 should be greater"):
        load_hardware("mine.toml", tmp_path)
