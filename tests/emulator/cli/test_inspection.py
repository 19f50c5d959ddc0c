"""`a2fleet inspect`."""

import json

import numpy as np
import pytest

from emulator.cli.inspect import inspect
from emulator.reports.terminal_plot import sketch
from nodes.core.errors import InputError


@pytest.fixture
def facts(capsys):
    def run(path, **options):
        inspect(str(path), as_json=True, **options)
        return json.loads(capsys.readouterr().out)

    return run


def test_each_devices_export_has_the_37_labelled_beats(data, facts):
    paths = [path for path in (data / "formats" / "text").iterdir() if "phone" not in path.name]
    assert len(paths) == 5
    for found in map(facts, paths):
        assert (found["kind"], found["duration_s"]) == ("ecg", 30)
        assert found["beats"] == pytest.approx(37, abs=2)


@pytest.mark.parametrize(("gain", "offset_mv"), [(-1, 0), (0.1, 0), (-0.1, 0), (1, 300)])
def test_an_inverted_weak_or_offset_lead_has_the_same_beats(data, facts, tmp_path, gain, offset_mv):
    times, values = np.loadtxt(data / "formats" / "text" / "plain.csv", delimiter=",", skiprows=1).T
    np.savez(tmp_path / "lead.npz", time_s=times, ecg_mv=gain * values + offset_mv)
    assert facts(tmp_path / "lead.npz")["beats"] == pytest.approx(37, abs=2)


def test_a_gap_gives_no_beats_and_they_go_on_after_it(data, facts, tmp_path):
    times, values = np.loadtxt(data / "formats" / "text" / "plain.csv", delimiter=",", skiprows=1).T
    kept = (times < 10.3) | (times > 20.1)
    np.savez(tmp_path / "lead.npz", time_s=times[kept], ecg_mv=values[kept] + (times[kept] > 15))
    found, labelled = (
        facts(tmp_path / "lead.npz"),
        np.count_nonzero(kept[1:] & (np.diff(values > 0.4) > 0)) // 2,
    )
    assert (found["gaps"], found["gaps_s"]) == (1, pytest.approx(9.8, abs=0.02))
    assert labelled - 2 <= found["beats"] <= labelled


@pytest.mark.parametrize(
    ("name", "kind", "rate_hz", "channels"),
    [
        ("formats/text/phone-accelerometer.csv", "inertial", 100, 3),
        ("hapt/RawData/gyro_exp01_user01.txt", "inertial", 50, 6),
        ("radar-cw/cw2g45_cw_multi_redo.wav", "radar", 2000, 1),
        ("motion/S37A14T02.csv", "motion", 30, 17),
        ("motion-bvh/02_01.bvh", "motion", 120, 19),
    ],
)
def test_the_kind_of_recording_is_told_from_the_file(data, facts, name, kind, rate_hz, channels):
    found = facts(data / name)
    assert (found["kind"], len(found["channels"])) == (kind, channels)
    assert found["sample_rate_hz"] == pytest.approx(rate_hz, rel=0.01)


def test_options_override_the_file_and_the_reasons_say_so(data, capsys):
    inspect(str(data / "formats" / "wfdb" / "s0010_re"), channel="V2", rate="500Hz")
    shown = capsys.readouterr().out
    for words in ("76.8 s", "channel v2 from the channel option", "500 Hz from the rate option", "^"):
        assert words in shown
    with pytest.raises(InputError, match="holds 48 recordings; name one"):
        inspect(str(data / "mitdb"))


def test_a_recording_that_wraps_round_is_pointed_out(data, facts):
    for name, wraps in (("v102s", True), ("a103l", False)):
        assert ("overflowed" in str(facts(data / "formats" / "wfdb" / name)["reasons"])) == wraps


def test_a_sketch_loses_no_spike_and_leaves_gaps_blank():
    values = np.zeros(10_000)
    values[2_501], values[6_900:] = 2, np.nan
    assert sketch(values, "mV", 21, 3, [2_501], dots=False) == [
        "        2 |  *",
        "       mV |  *",
        "        0 |*******",
        "             ^",
    ]


def test_a_single_pose_and_a_wav_that_was_never_closed_are_named(data, facts, tmp_path):
    (tmp_path / "pose.csv").write_text(
        "".join((data / "motion/S37A14T02.csv").read_text().splitlines(True)[:2])
    )
    with pytest.raises(InputError, match="single pose"):
        facts(tmp_path / "pose.csv")
    content = (data / "radar-cw/cw2g45_cw_multi_redo.wav").read_bytes()
    size_at = content.index(b"data") + 4
    (tmp_path / "open.wav").write_bytes(content[:size_at] + bytes(4) + content[size_at + 4 :])
    with pytest.raises(InputError, match="states no samples"):
        facts(tmp_path / "open.wav")
