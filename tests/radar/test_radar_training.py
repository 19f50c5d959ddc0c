import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from nodes.core.errors import InputError
from nodes.parts.design_files import load_design
from radar import classifiers as radar_classifiers
from radar import material as radar_material
from radar.analog import mismatch
from radar.classifiers import (
    Examples,
    correlated_order,
    fit_sca,
    fit_sda,
    fit_sta,
    fit_tree,
)
from radar.command import train as train_command
from radar.echo import Scene
from radar.folds import deal_folds
from radar.material import Found, Material
from radar.motion.body import JOINTS
from radar.synthetic import body_clips
from radar.train import fit_folds


@pytest.fixture(autouse=True)
def less_work(monkeypatch):
    monkeypatch.setattr(radar_classifiers, "_JITTERED_EVENTS", 10_000)
    monkeypatch.setattr(radar_material, "TRAINING_VIEWS", 3)
    monkeypatch.setattr(radar_material, "BODY_ROUNDS", 1)
    monkeypatch.setattr(radar_material, "BODY_CLIPS", {"each_activity": 2, "each_fall": 2})


def two_clouds(seed):
    """Two standard deviations apart on each axis, alternately up and down."""
    chance = np.random.default_rng(seed)
    fall = chance.random(1500) < 0.3
    codes = 128 + chance.normal(0, 25, (1500, 10)) + (fall[:, None] - 0.5) * np.tile([50, -50], 5)
    return Examples(codes.clip(0, 255).astype(np.uint16), fall, np.ones(1500))


def test_every_classifier_learns_to_part_two_clouds():
    seen, unseen, chance = two_clouds(0), two_clouds(1), np.random.default_rng(0)
    circuits = fit_sca(seen), fit_sda(seen, chance), fit_sta(seen, chance)
    decided = [fit_tree(seen, chance).decide(unseen.codes)]
    decided += [circuit.decide(unseen.codes, mismatch(None, 1500)) for circuit in circuits]
    assert min((decisions == unseen.fall).mean() for decisions in decided) > 0.96


def test_correlated_features_are_paired():
    chance = np.random.default_rng(0)
    codes = np.tile(chance.normal(size=(500, 5)), 2) + chance.normal(0, 0.3, (500, 10))
    assert sorted(np.reshape(correlated_order(codes), (5, 2)).tolist()) == [[n, n + 5] for n in range(5)]


def test_folds_keep_each_subject_whole():
    subjects = np.random.default_rng(0).choice(list("abcdefghijk"), 200)
    folds = deal_folds(subjects.tolist())
    assert sorted(np.concatenate(folds)) == list(range(200)) and len(folds) == 5
    assert sum(len(set(subjects[fold])) for fold in folds) == 11


def test_a_folds_design_learns_nothing_from_its_own_subjects():
    codes, fall, weight = two_clouds(0)
    clip = np.arange(1500) % 2
    material = Material(Scene(), "", False, ["a", "b"], list)
    honest, spoiled = (
        fit_folds(material, Found(codes + spoil * (clip == 0)[:, None], fall, weight, clip), "paper", 1)
        for spoil in (0.0, 500.0)
    )
    assert honest[0].design == spoiled[0].design and honest[1].design != spoiled[1].design


def run(*arguments):
    app = typer.Typer()
    app.command()(train_command)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def write_clips(folder, each_fall):
    header = ",".join(["time_s", *(f"{joint}_{axis}" for joint in JOINTS for axis in "xyz")])
    labels = ["file,label,subject"]
    for n, clip in enumerate(body_clips(2, each_fall, np.random.default_rng(1), 0.0)):
        poses = clip.motion.position_m.reshape(-1, 51)
        np.savetxt(
            folder / f"{n}.csv",
            np.c_[np.arange(len(poses)) / 30, poses],
            "%.3f",
            ",",
            header=header,
            comments="",
        )
        labels.append(f"{n}.csv,{clip.label},{n % 2}")
    (folder / "labels.csv").write_text("\n".join(labels))


def test_the_command_writes_a_design_with_held_out_figures(tmp_path):
    write_clips(tmp_path, 2)
    result = run(
        "--data", tmp_path, "--out", tmp_path / "hall.json", "--set", "classifier=sca", "--credit", "Ours"
    )
    design = load_design(str(tmp_path / "hall.json"))
    assert (design.name, design.classifier, design.training["credit"]) == ("hall", "sca", "Ours")
    assert design.measured["tree"]["accuracy"] > design.measured["tree"]["majority_baseline"] + 0.15
    assert "2 folds by subject" in result.output


def test_training_without_falls_is_refused(tmp_path):
    write_clips(tmp_path, 0)
    with pytest.raises(InputError, match="found 0 and 16"):
        run("--data", tmp_path, "--out", tmp_path / "hall.json")
