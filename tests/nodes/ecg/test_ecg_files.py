"""Real ECG files, and the labels beside a recording."""

from pathlib import Path

import numpy as np
import pytest
import wfdb

from nodes.core.errors import InputError
from nodes.ecg.datasets import find_ecgs, read_ecgs
from nodes.signals.recording import ReadOptions


def read(path, rate_hz=360, **options):
    (recording,) = read_ecgs(str(path), Path(), ReadOptions(**options), rate_hz)
    return recording


@pytest.mark.parametrize(
    ("name", "channel", "rate_hz", "duration_s"),
    [
        ("wfdb/03700181", "MCL1", 500, 600),
        ("wfdb/mixedsignals", "II", 249.89, 230.5),
        ("wfdb/multi-segment/041s", "III", 500, 16),
        ("wfdb/a103l.mat", "II", 250, 330),
        ("wfdb/v102s.dat", "II", 250, 300),
        ("wfdb/s0010_re.hea", "ii", 1000, 38.4),
        ("wfdb/test01_00s", "ECG 1", 500, 8),
        ("wfdb/test01_00s_skew", "ECG_1", 500, 8),
        ("wfdb/test_generator_2.edf", "ECG", 200, 600),
    ],
)
def test_physionets_samples_read_as_their_headers_say(data, name, channel, rate_hz, duration_s):
    recording = read(data / "formats" / name)
    assert recording.provenance.channels == (channel,)
    assert recording.provenance.rate_hz == pytest.approx(rate_hz)
    assert recording.duration_s == pytest.approx(duration_s, abs=0.01)


@pytest.mark.parametrize(
    ("name", "rate_hz", "error_mv"),
    [
        ("plain.csv", 360, 1e-6),
        ("spreadsheet-semicolon.csv", 360, 1e-6),
        ("polar-logger_ECG.txt", 130, 0.015),
        ("watch-export.csv", 512, 0.003),
        ("watch-export-decimal-comma.csv", 512, 0.003),
    ],
)
def test_devices_exports_give_back_the_record_they_were_made_from(data, name, rate_hz, error_mv):
    original = wfdb.rdrecord(str(data / "mitdb" / "100"), sampto=10_800, channels=[0]).p_signal
    recording = read(data / "formats" / "text" / name)
    assert recording.provenance.rate_hz == rate_hz
    assert np.sqrt(np.mean((recording.signal - original) ** 2)) < error_mv


def test_the_splits_of_mit_bih_share_no_record_and_apply_to_nothing_else(data):
    train, test = (find_ecgs("mitdb", data, split) for split in ("train", "test"))
    assert (len(train), len(test), len({*train, *test}), len(find_ecgs("mitdb", data))) == (22, 22, 44, 48)
    assert [path.stem for path in find_ecgs("mitdb/10[01].*", data, "test")] == ["100", "101"]
    assert [r.name for r in read_ecgs("mitdb", data, ReadOptions(), 360, "train", most=2)] == ["101", "106"]


def test_the_split_option_holds_or_is_refused(data):
    held_out = ReadOptions(split="test")
    assert [r.name for r in read_ecgs("mitdb", data, held_out, 360, most=2)] == ["100", "103"]
    with pytest.raises(InputError, match="takes the train split"):
        read_ecgs("mitdb", data, held_out, 360, "train")
    with pytest.raises(InputError, match="needs the whole of MIT-BIH"):
        read_ecgs("mitdb/101", data, held_out, 360)


def test_mlii_is_taken_wherever_it_stands(data):
    channels = [read(data / "mitdb" / name).provenance.channels for name in ("114", "102")]
    assert channels == [("MLII",), ("V5",)]


@pytest.mark.parametrize(("rate_hz", "options"), [(360, {}), (250, {}), (360, {"rate": 400})])
def test_labelled_beats_stay_on_their_peaks(data, rate_hz, options):
    recording = read(data / "mitdb" / "100", rate_hz, **options)
    samples, labels = recording.beats
    # The counts are those of the database's own directory.
    assert [np.count_nonzero(labels == letter) for letter in "NSV"] == [2239, 33, 1]
    around = recording.signal[samples[-200:-1, None] + np.arange(-20, 21), 0]
    assert abs(np.median(around.argmax(axis=1)) - 20) <= 1


@pytest.fixture
def labelled(tmp_path):
    def read_with(text, encoding="utf-8"):
        np.save(tmp_path / "night.npy", np.zeros(1000))
        (tmp_path / "night.beats.csv").write_bytes(text.encode(encoding))
        return read(tmp_path, rate=100, unit="mV").beats

    return read_with


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time_s,label\n0.5,N\n1.25,V\n2,S\n", "utf-8"),
        ("Nacht 1\r\n\r\nLabel;Time (s);Note\r\nv;1,25;früh\r\n;;\r\nL;0,5;\r\n+;1;\r\nA;2;\r\n", "utf-16"),
    ],
)
def test_a_table_beside_a_recording_labels_its_beats(labelled, text, encoding):
    samples, labels = labelled(text, encoding)
    assert (samples.tolist(), labels.tolist()) == ([180, 450, 720], ["N", "V", "S"])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("0.5,N\n", "headings time_s,label"),
        ("time_s,label\n0.5,N\n1,PVC\n", "line 3: the label must be"),
        ("time_s,label\n500,N\n", "line 2: 500 s is past the recording's end"),
        ("time_s,label\n0,5,N\n", "line 2: more cells than headings"),
        ("time_s,label\nsoon,N\n", "line 2: a time must be a number"),
    ],
)
def test_a_mistake_in_the_labels_is_placed(labelled, text, complaint):
    with pytest.raises(InputError, match=complaint):
        labelled(text)
