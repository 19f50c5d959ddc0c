"""`read`, `stream`, `evaluate` and `examples`."""

import json

import numpy as np
import pandas as pd
import pytest
import soundfile
import wfdb
from pytest import approx
from typer.testing import CliRunner

import a2fleet
from emulator.cli.app import app


def pulses(rate_hz, seconds=20):
    """A peak of 1 mV at 0.4 s, and each 0.8 s from then."""
    t_s = np.arange(round(seconds * rate_hz)) / rate_hz
    return np.exp(-(((t_s % 0.8 - 0.4) / 0.012) ** 2))


def standing(columns):
    signal = np.zeros((1000, columns))
    signal[:, 0] = 1
    return signal


@pytest.mark.parametrize("rate_hz", [128, 250, 360, 997.3])
def test_beats_come_at_their_times_at_any_rate(rate_hz):
    beats = a2fleet.stream("ecg", pulses(rate_hz), rate_hz)
    settled = beats[(beats.t_s > 4) & (beats.t_s < 19.2)]
    assert settled.t_s == approx(np.arange(4.4, 19.2, 0.8), abs=0.05)
    assert (settled.ready_s > settled.t_s).all() and settled.codes.shape[0] == len(settled)


@pytest.mark.parametrize(
    "dress",
    [
        list,
        lambda values: values.astype(np.int16),
        lambda values: values.astype(">f4")[:, None],
        lambda values: np.repeat(values, 2)[::2],
        lambda values: pd.Series(values, index=np.arange(len(values))[::-1]),
        lambda values: pd.Series(values).astype("Int64"),
        lambda values: pd.DataFrame({"lead": values}),
        lambda values: pd.DataFrame({"note": "rest", "ECG": values}),
    ],
)
def test_any_kind_of_array_gives_the_same_readings(dress):
    whole = np.rint(2 * pulses(360))
    expected = pd.DataFrame(a2fleet.stream("ecg", whole, 360))
    assert len(expected) > 15 and expected.equals(pd.DataFrame(a2fleet.stream("ecg", dress(whole), 360)))


@pytest.mark.parametrize(
    "hide",
    [
        lambda values, gap: np.where(gap, np.nan, values),
        lambda values, gap: np.where(gap, np.inf, values),
        np.ma.masked_array,
        lambda values, gap: pd.DataFrame({"x": values}, dtype="Float64").mask(gap[:, None]),
    ],
)
def test_a_gap_gives_no_readings_and_the_array_is_left_alone(hide):
    gap = np.arange(7200) // 1800 == 2
    signal = hide(pulses(360), gap)
    shown = repr(signal[3595:3605])
    t_s = a2fleet.stream("ecg", signal, 360).t_s
    assert not ((t_s > 10) & (t_s < 15)).any() and t_s.max() > 18 and repr(signal[3595:3605]) == shown


def test_too_short_a_signal_gives_an_empty_table():
    readings = a2fleet.stream("ecg", [0, 1, 0], 250)
    assert len(readings) == len(readings.codes) == 0 and "decision" in pd.DataFrame(readings)


def test_a_design_without_a_gyroscope_takes_three_columns_by_order_or_by_name():
    ordered = a2fleet.stream("inertial-low-power", standing(3), 50)
    named = pd.DataFrame(standing(3), columns=["acc_x", "acc_y", "acc_z"]).iloc[:, ::-1]
    assert len(ordered) and ordered.tolist() == a2fleet.stream("inertial-low-power", named, 50).tolist()


def test_a_radar_takes_i_and_q_as_complex_numbers():
    t_s = np.arange(12000) / 1000
    echo = 0.3 * np.exp(-2j * np.pi * 30 * t_s - ((t_s - 4) / 0.5) ** 2)
    readings = a2fleet.stream("radar", echo, 1000)
    assert (
        len(readings)
        and readings.tolist() == a2fleet.stream("radar", np.c_[echo.real, echo.imag], 1000).tolist()
    )


@pytest.mark.parametrize(
    ("design", "signal", "rate_hz", "message"),
    [
        ("ecg", np.zeros((1, 900)), 360, "transpose"),
        ("ecg", np.zeros((900, 2)), 360, r"shape \(900, 2\).*\[ecg\]"),
        ("ecg", np.zeros((9, 1, 1)), 360, "shape"),
        ("ecg", [], 360, "empty"),
        ("ecg", [[1], [1, 2]], 360, "array of numbers"),
        ("ecg", "100.csv", 360, "array of numbers"),
        ("ecg", None, 360, "array of numbers"),
        ("ecg", pd.Series(pd.date_range("2020", periods=9)), 360, "array of numbers"),
        ("ecg", [1j] * 9, 360, "complex"),
        ("ecg", [np.nan] * 9, 360, "no valid sample"),
        ("ecg", [0] * 9, None, "sample rate"),
        ("ecg", [0] * 9, 0, "rate = 0"),
        ("ecg", [0] * 9, np.nan, "rate"),
        ("ecg-paper", [0] * 9, 360, "causal"),
        ("egc", [0] * 9, 360, "neither a file"),
        ("inertial-low-power", standing(4), 50, "shape"),
        ("inertial-paper", standing(3), 50, "gyro_x"),
    ],
)
def test_a_wrong_signal_is_named(design, signal, rate_hz, message):
    with pytest.raises(a2fleet.InputError, match=message):
        a2fleet.stream(design, signal, rate_hz)


def test_a_record_reads_as_wfdb_reads_it_and_its_beats_are_found(data):
    path = str(data / "mitdb/100")
    recording = a2fleet.read(path)
    assert (recording.kind, recording.rate_hz, recording.channels) == ("ecg", 360, ("ecg",))
    assert np.allclose(recording.signal[:, 0], wfdb.rdrecord(path).p_signal[:, 0], atol=1e-6)
    annotated = wfdb.rdann(path, "atr")
    peaks_s = annotated.sample[np.isin(annotated.symbol, list("NAV"))] / 360
    assert pd.DataFrame(recording.labels).t_s.to_numpy() == approx(peaks_s)
    found_s = a2fleet.stream("ecg", recording).t_s
    assert np.mean(np.abs(found_s[:, None] - peaks_s).min(axis=0) < 0.15) > 0.99
    assert a2fleet.evaluate("ecg", [recording, path])["quality.scored"] == approx(2 * len(peaks_s), rel=0.01)
    with pytest.raises(a2fleet.InputError, match="read as ecg"):
        a2fleet.stream("inertial", recording)


def test_a_table_keeps_its_own_rate_and_comes_in_the_sensors_unit(tmp_path):
    np.savetxt(tmp_path / "chest.csv", 1000 * pulses(250))
    recording = a2fleet.read(tmp_path / "chest.csv", rate_hz=250, unit="uV")
    assert recording.rate_hz == 250 and recording.signal[:, 0] == approx(pulses(250), abs=1e-6)
    pd.DataFrame(9.80665 * standing(3), columns=["ax", "ay", "az"]).to_csv(tmp_path / "hip.csv", index=False)
    recording = a2fleet.read(tmp_path / "hip.csv", rate_hz=100)
    assert recording.channels == ("acc_x", "acc_y", "acc_z") and recording.signal == approx(standing(3))
    with pytest.raises(a2fleet.InputError, match="holds 2 recordings"):
        a2fleet.read(tmp_path)


def test_evaluate_gives_what_the_command_prints():
    printed = CliRunner().invoke(
        app, ["evaluate", "inertial", "--data", "synthetic", "--json", "--seed", "3"]
    )
    assert a2fleet.evaluate("inertial", "synthetic", seed=3) == json.loads(printed.stdout)


def test_the_test_examples_are_what_evaluate_scores_and_training_has_other_wearers():
    test = pd.DataFrame(a2fleet.examples("inertial", "synthetic", "test"))
    train = pd.DataFrame(a2fleet.examples("inertial", "synthetic", "train"))
    quality = a2fleet.evaluate("inertial", "synthetic")["quality"]
    assert (len(test), (test.truth == test.decision).mean()) == (
        quality["scored"],
        approx(quality["accuracy"]),
    )
    assert not set(train.recording) & set(test.recording)
    assert train.code_0.tolist() != test.code_0.tolist()


def test_hapts_training_examples_have_none_of_its_test_subjects(data):
    def subjects(split):
        names = a2fleet.examples("inertial", data / "hapt", split).recording
        return {int(name[-2:]) for name in names}

    published = {2, 4, 9, 10, 12, 13, 18, 20, 24}
    assert subjects("test") == published and subjects("train") == set(range(1, 31)) - published


def test_data_without_a_split_is_not_passed_off_as_one(data):
    record = data / "mitdb/100"
    for split in ("train", "test"):
        with pytest.raises(a2fleet.InputError, match='split="all"'):
            a2fleet.examples("ecg", record, split)
    assert set(a2fleet.examples("ecg", record, "all").label) == {"N", "S", "V"}


def test_a_radar_recording_of_another_carrier_is_not_resampled_into_other_speeds(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.random.default_rng(1).uniform(-0.5, 0.5, (8000, 2)), 2000)
    (tmp_path / "labels.csv").write_text("file,label,carrier_hz\na.wav,no_fall,24e9\n")
    with pytest.raises(a2fleet.InputError, match="fit the node to the file"):
        a2fleet.stream("radar", a2fleet.read(tmp_path / "a.wav"))
