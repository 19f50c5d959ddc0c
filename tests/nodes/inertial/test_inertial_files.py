"""HAPT, UCI-HAR, and users' own motion sensors."""

from pathlib import Path

import numpy as np
import pytest

from nodes.core.errors import InputError
from nodes.inertial.banks import bank_of
from nodes.inertial.datasets import data_set_of, has_gyroscope, read_inertials
from nodes.inertial.har import TEST_SUBJECTS
from nodes.parts.design_files import load_design
from nodes.parts.hardware import load_hardware
from nodes.signals.recording import ACTIVITIES, Activity, ReadOptions
from nodes.training.evaluation import stream

TIMES = np.arange(500) / 50
MOTION = np.array([1, 0, 0, 0, 0, 0]) + 0.2 * np.sin(TIMES[:, None] * np.arange(1, 7))


def read(source, split=None, rate_hz=50, **options):
    return read_inertials(str(source), Path(), ReadOptions(**options), rate_hz, split)


def windows_of(recording):
    return [
        (recording.signal[first : first + 128], label)
        for start, end, label in recording.activities
        for first in range(start, end - 127, 64)
    ]


def test_hapts_test_split_is_uci_hars_nine_subjects(data):
    recordings = read(data / "hapt", "test")
    assert {int(recording.subject) for recording in recordings} == set(TEST_SUBJECTS)
    assert sum(len(windows_of(recording)) for recording in recordings) == 2996
    assert data_set_of("hapt/RawData", data) == "HAPT"


def test_part_of_hapt_is_read_whole_with_its_gyroscope_and_labels(data):
    (recording,) = read(data / "hapt" / "RawData" / "*_exp01_*", "test")
    rotation = np.loadtxt(data / "hapt" / "RawData" / "gyro_exp01_user01.txt", dtype=np.float32)
    np.testing.assert_array_equal(recording.signal[:, 3:], rotation)
    assert recording.activities[:2] == (Activity(249, 1232, "standing"), Activity(1392, 2194, "sitting"))
    (faster,) = read(data / "hapt" / "RawData" / "acc_exp01_user01.txt", rate_hz=100)
    assert faster.activities[0] == Activity(498, 2464, "standing")


def test_uci_hars_windows_are_rejoined_into_what_they_were_cut_from(data, tmp_path):
    cut = {}
    for part, experiment in (("train", "exp01_user01"), ("test", "exp03_user02")):
        (original,) = read(data / "hapt" / "RawData" / f"acc_{experiment}.txt")
        cut[part] = windows = windows_of(original)[::-1][:60][::-1]
        (folder := tmp_path / "UCI HAR Dataset" / part / "Inertial Signals").mkdir(parents=True)
        for column, name in enumerate(
            f"{sensor}_{x}" for sensor in ("total_acc", "body_gyro") for x in "xyz"
        ):
            np.savetxt(folder / f"{name}_{part}.txt", [window[:, column] for window, _ in windows], " %.7e")
        np.savetxt(
            folder.parent / f"y_{part}.txt", [ACTIVITIES.index(label) + 1 for _, label in windows], "%d"
        )
        np.savetxt(folder.parent / f"subject_{part}.txt", [int(original.subject)] * len(windows), "%d")
    assert [recording.subject for recording in read(tmp_path)] == ["1", "2"]
    (recording,) = read(tmp_path, "test")
    assert 1 < len(recording.activities) < 15
    assert np.isnan(recording.signal[recording.activities[0].end]).all()
    for (found, label), (window, right) in zip(windows_of(recording), cut["test"], strict=True):
        np.testing.assert_allclose(found, window, atol=1e-6)
        assert label == right


def test_the_phones_file_is_a_walk_in_g_without_a_gyroscope(data):
    (recording,) = read(data / "formats" / "text" / "phone-accelerometer.csv")
    assert recording.provenance.rate_hz == pytest.approx(100, rel=0.01)
    assert recording.duration_s == pytest.approx(20, abs=0.05)
    assert np.linalg.norm(recording.signal[:, :3].mean(axis=0)) == pytest.approx(1, abs=0.05)
    assert not has_gyroscope(recording)


def test_the_phones_walk_is_classed_as_walking_by_a_design_that_needs_no_gyroscope(data):
    recordings = read(data / "formats" / "text" / "phone-accelerometer.csv")
    design = load_design("inertial-low-power")
    decisions = stream(design, bank_of(design, recordings, ""), load_hardware()).decisions
    assert np.mean(decisions == design.classes.index("walking")) > 0.5
    with pytest.raises(InputError, match="has no gyroscope"):
        bank_of(load_design("inertial"), recordings, "")


def write(folder, headings, acc=1.0, gyro=1.0, name="walk.csv", motion=MOTION):
    table = np.column_stack([TIMES, motion * np.repeat([acc, gyro], 3)])[:, : headings.count(",") + 2]
    np.savetxt(folder / name, table, "%.7g", ",", header=f"time_s,{headings}", comments="")
    return folder / name


@pytest.mark.parametrize(
    ("headings", "acc", "gyro", "options"),
    [
        ("acc_x_g,acc_y_g,acc_z_g,gyro_x_rad_s,gyro_y_rad_s,gyro_z_rad_s", 1, 1, {}),
        ("AccX (m/s²),AccY (m/s²),AccZ (m/s²),GyrX (°/s),GyrY (°/s),GyrZ (°/s)", 9.80665, 180 / np.pi, {}),
        ("X [mg],Y [mg],Z [mg],X [dps],Y [dps],Z [dps]", 1000, 180 / np.pi, {}),
        ("ax,ay,az,gx,gy,gz", 9.80665, 1, {"unit": "m/s^2, rad/s"}),
        ("x,y,z", 9.80665, 1, {}),
        ("x-axis (g),y-axis (g),z-axis (g),mag_x,mag_y,mag_z", 1, np.nan, {}),
        ("a,b,c", -4096, 1, {"channel": ["-a", "-b", "-3"], "unit": "0.244140625mg"}),
    ],
)
def test_axes_and_units_are_found_under_their_usual_names(tmp_path, headings, acc, gyro, options):
    (recording,) = read(write(tmp_path, headings, acc, np.nan_to_num(gyro, nan=7)), **options)
    expected = MOTION * np.repeat([1, 1 if headings.count(",") == 5 and gyro == gyro else np.nan], 3)
    np.testing.assert_allclose(recording.signal, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("headings", "acc", "complaint"),
    [
        ("ax,ay,az,gx,gy,gz", 1, "gx has no unit.*m/s2,deg/s"),
        ("x,y,z", 4096, "x has no unit"),
        ("a,b,c", 1, "it has a, b, c.*channel"),
        ("linear_acc_x,linear_acc_y,linear_acc_z", 1, "gravity left in"),
        ("x (m/s2),y (m/s2),z (m/s2)", 1, "typically 0.11 g"),
    ],
)
def test_what_cannot_be_told_is_asked_for(tmp_path, headings, acc, complaint):
    with pytest.raises(InputError, match=complaint):
        read(write(tmp_path, headings, acc))


def test_a_table_beside_a_recording_labels_its_activities(tmp_path):
    write(tmp_path, "x,y,z", name="sub-07_gym.csv")
    labels = tmp_path / "sub-07_gym.activities.csv"
    labels.write_text("Start (s);End (s);Label\n4,5;11;Rowing\n0;4,5;LAYING\n")
    (recording,) = read(tmp_path)
    assert recording.activities == (Activity(0, 225, "lying"), Activity(225, 500, "rowing"))
    assert recording.subject == "subject 7"
    labels.write_text("start_s,end_s,label\n0,5,sitting\n4,8,walking\n")
    with pytest.raises(InputError, match="line 3: this span overlaps"):
        read(tmp_path)
