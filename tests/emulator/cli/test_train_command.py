import json
import os

import numpy as np
import pytest
from typer.testing import CliRunner

from emulator.cli.app import app
from nodes.core.errors import InputError
from nodes.ecg import train as ecg
from nodes.ecg.synthetic import synthetic_ecgs
from nodes.ecg.variation import varied_ecgs
from nodes.inertial import train as inertial
from nodes.inertial.synthetic import synthetic_inertials
from nodes.inertial.variation import varied_inertials
from nodes.parts.design_files import load_design

BEFORE = "the design that was here before"
ECGS, WEARERS = synthetic_ecgs(6, 1, 360, 60), synthetic_inertials(5, 1, 50)


@pytest.fixture(autouse=True)
def less_work(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for module in (ecg, inertial):
        monkeypatch.setattr(module, "_FINAL_STEPS", 300)
        monkeypatch.setattr(module, "_SEARCH_STEPS", 60)
    (tmp_path / "mine.json").write_text(BEFORE)


def a2fleet(line):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def quality(design, data):
    return json.loads(a2fleet(f"evaluate {design} --data {data} --json").stdout)["quality"]


def save(folder, recordings, relabel=str):
    """As a user would bring them: tables, and labels beside them unless `relabel` is None."""
    os.mkdir(folder)
    for number, recording in enumerate(recordings):
        stem, rate_hz = f"{folder}/person{number}", recording.rate_hz
        if recording.beats:
            headings, kind = "ecg_mV", "beats"
            lines = [
                "time_s,label",
                *(
                    f"{at / rate_hz},{relabel and relabel(name)}"
                    for at, name in zip(*recording.beats, strict=True)
                ),
            ]
        else:
            headings, kind = "acc_x (g),acc_y (g),acc_z (g)", "activities"
            spans = (
                f"{a / rate_hz},{b / rate_hz},{relabel and relabel(name)}"
                for a, b, name in recording.activities
            )
            lines = ["start_s,end_s,label", *spans]
        table = np.column_stack([np.arange(len(recording.signal)) / rate_hz, recording.signal[:, :3]])
        np.savetxt(f"{stem}.csv", table, "%.6f", ",", header=f"time_s,{headings}", comments="")
        if relabel:
            with open(f"{stem}.{kind}.csv", "w") as file:
                file.write("\n".join(lines))


def test_an_ecg_design_from_own_recordings_keeps_its_limits_repeats_and_works_on_others(tmp_path):
    save("private", ECGS)
    options = "--data private --max-features 2 --max-extractors 1 --max-power 8.5 --bits 8 --credit Ours"
    progress = a2fleet(f"train ecg {options} --out mine.json --plot mine.svg").stderr
    design, first = load_design("mine.json"), (tmp_path / "mine.json").read_text()
    assert (design.extractor_count, design.adc_bits) == (1, 8) and len(design.features) <= 2
    assert max(design.measured["front"]["power_uw"]) <= 8.5 and "1 features, 1 extractors" in progress
    assert design.training["credit"] == "Ours" and "private" not in first
    assert design.measured["folds"]["scored"] <= sum(len(each.beats.sample) for each in ECGS)
    assert "ADC bits" in (tmp_path / "mine.svg").read_text()
    assert quality("mine.json", "synthetic --seed 2")["mcc"] > 0.85
    for seed, same in ((1, True), (2, False)):
        a2fleet(f"train ecg {options} --out mine.json --seed {seed}")
        assert ((tmp_path / "mine.json").read_text() == first) == same
        assert (load_design("mine.json").network == design.network) == same


def test_the_papers_method_with_gabor_wavelets_gives_a_design_marked_as_annotated():
    save("own", ECGS[:3])
    a2fleet("train ecg --data own --out mine.json --paper --wavelets gabor --search adapted --max-features 2")
    design = load_design("mine.json")
    assert {feature.shape for feature in design.features} <= {"gabor-cos", "gabor-sin"}
    assert "Not causal" in design.about and "by time" in design.measured["folds"]["protocol"]
    assert "Its trigger is annotated" in a2fleet("evaluate mine.json --data own").stdout


def test_an_inertial_design_learns_a_users_own_activities_and_a_rest_mode():
    def own_name(activity):
        return {"lying": "napping", "sitting": "upright", "standing": "upright"}.get(activity, "on foot")

    save("own", WEARERS[:4], own_name)
    save("other", WEARERS[4:], own_name)
    a2fleet("train inertial --data own --out mine.json --max-features 3 --max-power 20")
    design = load_design("mine.json")
    assert design.classes == ("napping", "on foot", "upright") and design.context
    assert all(name.startswith("acc") for name in design.channels_in_use)
    assert quality("mine.json", "other")["accuracy"] > 0.95


def test_one_against_all_from_a_single_person():
    save("own", WEARERS[:1])
    a2fleet("train inertial --data own --out mine.json --max-features 1 --one-against-all lying")
    assert load_design("mine.json").classes == ("other", "lying")
    assert quality("mine.json", "synthetic")["mcc"] > 0.9


@pytest.mark.parametrize(
    ("kind", "relabel", "options", "message"),
    [
        ("ecg", None, "", r"no labels in own.*NAME\.beats\.csv"),
        ("inertial", None, "", r"no labels in own.*NAME\.activities\.csv"),
        ("ecg", lambda name: "N", "", "of each class, but own gave .* 0 of abnormal"),
        ("inertial", lambda name: "rowing", "", "2 to 32 activities .* has 1: rowing"),
        ("inertial", str, "--one-against-all laying", "did you mean lying"),
        ("inertial", str, "--max-power 2", "no feature fits in 2 µW"),
        ("ecg", str, "--max-power -1", "max_power = -1.0 should be greater than 0"),
        ("ecg", str, "--hardware idael", "did you mean ideal"),
        ("ecg", str, "--plot mine.gif", "end its name with one of"),
        ("ecg", str, "--out nowhere/mine.json", "the folder nowhere does not exist"),
    ],
)
def test_bad_input_is_explained_and_leaves_the_old_design(tmp_path, kind, relabel, options, message):
    save("own", (ECGS if kind == "ecg" else WEARERS)[:1], relabel)
    with pytest.raises(InputError, match=message):
        a2fleet(f"train {kind} --data own --out mine.json {options}")
    assert (tmp_path / "mine.json").read_text() == BEFORE


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("ecg --data own", "no labels in own"),
        ("ecg-paper --data own", "has no labelled beats"),
        ("ecg --data synthetic --no-context", "is for inertial designs"),
        ("ecg --data synthetic --set chanel=V5", "did you mean channel"),
        ("mine.json --data synthetic", "is damaged or is not a design"),
    ],
)
def test_evaluate_explains_what_it_cannot_score(options, message):
    save("own", ECGS[:1], None)
    with pytest.raises(InputError, match=message):
        a2fleet(f"evaluate {options}")


def test_altered_copies_keep_their_labels_in_place_and_gravity_its_size():
    for original, copy in zip(ECGS, varied_ecgs(ECGS, 1), strict=False):
        assert len(copy.signal) != len(original.signal)
        assert abs(copy.signal[copy.beats.sample] - original.signal[original.beats.sample]).mean() < 0.06
    for copy in varied_inertials(WEARERS[:1], 1):
        for (a, b, _), (c, d, _) in zip(WEARERS[0].activities, copy.activities, strict=True):
            before, after = WEARERS[0].signal[a:b, :3].mean(axis=0), copy.signal[c:d, :3].mean(axis=0)
            assert np.linalg.norm(after) == pytest.approx(np.linalg.norm(before), abs=0.01)
            assert 0.001 < np.linalg.norm(after - before) < 0.3
