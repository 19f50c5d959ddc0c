"""WFDB, EDF, NumPy and WAV: the same signal from each, and damage named for what it is."""

import wave
from datetime import date
from pathlib import Path

import edfio
import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.core.errors import InputError
from nodes.ecg.datasets import read_ecgs
from nodes.signals.formats import edf, wfdb_record
from nodes.signals.recording import ReadOptions

RATE = 200
COUNTS = np.rint(900 * np.sin(np.arange(10 * RATE) / 9)).astype(np.int16)
MV = COUNTS / 1000


def read(path, **options):
    (recording,) = read_ecgs(str(path), Path(), ReadOptions(**options), RATE)
    return recording


def write_wfdb(folder, name="rec", fmt="16", counts=COUNTS, names=("Resp", "II")):
    columns = np.column_stack([counts if lead == "II" else counts // 2 for lead in names])
    count = len(names)
    wfdb.wrsamp(
        name,
        RATE,
        ["uV"] * count,
        list(names),
        d_signal=columns,
        fmt=[fmt] * count,
        adc_gain=[1] * count,
        baseline=[0] * count,
        comments=["Xaver Quill, born 1961"],
        write_dir=str(folder),
    )
    return folder / f"{name}.hea"


def write_edf(folder):
    scale = {"physical_range": (-32768, 32767), "physical_dimension": "uV"}
    signals = [
        edfio.EdfSignal(np.zeros(500), 50, label="EEG Fpz", **scale),
        edfio.EdfSignal(COUNTS.astype(float), RATE, label="ECG II", **scale),
    ]
    patient = edfio.Patient(name="Xaver_Quill", birthdate=date(1961, 7, 23))
    edfio.Edf(signals, patient=patient, annotations=[edfio.EdfAnnotation(1, None, "Quill")]).write(
        folder / "rec.edf"
    )
    return folder / "rec.edf"


def write_wav(folder):
    with wave.open(str(folder / "rec.wav"), "wb") as file:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        file.writeframes(COUNTS.astype("<i2").tobytes())
    return folder / "rec.wav"


def write_npy(folder, array=COUNTS):
    np.save(folder / "rec.npy", array)
    return folder / "rec.npy"


def write_npz(folder):
    np.savez_compressed(folder / "rec.npz", ecg=COUNTS, fs=RATE, unit="µV", name="Xaver Quill", peaks=[3, 9])
    return folder / "rec.npz"


TIMES = np.arange(len(MV)) / RATE
WRITERS = [
    (write_wfdb, {}),
    (write_edf, {}),
    (write_wav, {"unit": "uV"}),
    (write_npy, {"unit": "uV", "rate": RATE}),
    (write_npz, {}),
]


@pytest.mark.parametrize(
    ("write", "options"),
    [
        *WRITERS,
        *((lambda folder, fmt=fmt: write_wfdb(folder, fmt=fmt), {}) for fmt in ("212", "24", "32", "516")),
        (lambda folder: write_npy(folder, np.stack([TIMES, MV])), {"unit": "mV"}),
        (
            lambda folder: write_npy(folder, np.stack([-MV, MV], 1)),
            {"unit": "mV", "rate": RATE, "channel": 2},
        ),
        (lambda folder: write_npy(folder, np.rec.fromarrays([TIMES, MV], names="t_s,ecg_mv")), {}),
    ],
)
def test_each_format_gives_the_signal_that_was_written(tmp_path, monkeypatch, write, options):
    for module in (edf, wfdb_record):
        monkeypatch.setattr(module, "_CHUNK_VALUES", 666)
    recording = read(write(tmp_path), **options)
    np.testing.assert_allclose(recording.signal[:, 0], MV, atol=1e-6)
    assert "Quill" not in repr(recording)


@pytest.mark.parametrize(("write", "options"), WRITERS)
def test_a_file_cut_short_is_called_truncated(tmp_path, write, options):
    path = write(tmp_path)
    cut = path.with_suffix(".dat") if path.suffix == ".hea" else path
    cut.write_bytes(cut.read_bytes()[: cut.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match=f"{cut.name} is truncated"):
        read(path, **options)


@pytest.mark.parametrize(("write", "options"), WRITERS)
@settings(max_examples=25)
@given(edits=st.lists(st.tuples(st.floats(0, 1), st.sampled_from(b"09-. \n\0x\xff")), min_size=1, max_size=3))
def test_a_damaged_header_is_read_or_refused_and_names_nobody(tmp_path, write, options, edits):
    path = write(tmp_path)
    content = bytearray(path.read_bytes())
    header = {".edf": 1024, ".wav": 44}.get(path.suffix, min(len(content), 128))
    for share, byte in edits:
        content[int(share * (header - 1))] = byte
    path.write_bytes(content)
    try:
        said = repr(read(path, **options))
    except InputError as error:
        said = str(error).replace(str(tmp_path), "")
    assert "Quill" not in said
    assert "1961" not in said


def test_a_missing_signal_file_or_line_is_named(tmp_path):
    header = write_wfdb(tmp_path)
    header.with_suffix(".dat").unlink()
    with pytest.raises(InputError, match=r"signal file rec\.dat is missing"):
        read(header)
    header.write_text(header.read_text().partition("\n")[0])
    with pytest.raises(InputError, match="truncated or damaged: it lists 0 of 2 signals"):
        read(header)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("uV", "µV").encode(),
        lambda text: text.replace("uV", "µV").encode("cp1252"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("1(0)/uV", "0,1E4(0)/mV").encode(),
        lambda text: text.replace(" 2000", "", 1).encode(),
    ],
)
def test_a_wfdb_header_may_be_saved_again_or_leave_out_the_length(tmp_path, change):
    header = write_wfdb(tmp_path)
    header.write_bytes(change(header.read_text()))
    np.testing.assert_allclose(read(header).signal[:, 0], MV, atol=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [(" 200 2000", "", "250 Hz from WFDB's default"), ("1(0)/uV", "0", "uncalibrated")],
)
def test_wfdbs_defaults_are_not_taken_silently(tmp_path, old, new, reason):
    header = write_wfdb(tmp_path)
    header.write_text(header.read_text().replace(old, new))
    assert reason in " ".join(read(header).provenance.reasons)


def test_any_name_of_folder_or_file_will_do(tmp_path):
    (folder := tmp_path / "Études [2026] *").mkdir()
    header = write_wfdb(folder)
    np.testing.assert_allclose(read(header).signal[:, 0], MV, atol=1e-6)
    header.with_suffix(".dat").rename(folder / "Ü.1.DAT")
    (folder / "Ü.1.HEA").write_text(header.read_text().replace("rec.dat", "Ü.1.DAT"), "utf-8")
    np.testing.assert_allclose(read(folder / "Ü.1.DAT").signal[:, 0], MV, atol=1e-6)


def test_segments_are_joined_with_gaps_where_the_lead_is_absent(tmp_path):
    write_wfdb(tmp_path, "a", counts=COUNTS[:500])
    write_wfdb(tmp_path, "b", counts=COUNTS[700:1000], names=("Resp",))
    write_wfdb(tmp_path, "c", counts=COUNTS[1000:], names=("II", "Resp"))
    (tmp_path / "plan.hea").write_text("plan 2 200 0\n~ 0 1/uV 16 0 0 0 0 Resp\n~ 0 1/uV 16 0 0 0 0 II\n")
    (tmp_path / "all.hea").write_text("all/5 2 200 2000\nplan 0\na 500\n~ 200\nb 300\nc 1000\n")
    expected = MV.copy()
    expected[500:1000] = np.nan
    np.testing.assert_allclose(read(tmp_path).signal[:, 0], expected, atol=1e-6)
    (tmp_path / "c.hea").unlink()
    with pytest.raises(InputError, match=r"segment c\.hea is missing"):
        read(tmp_path)


def test_a_pause_in_an_interrupted_edf_becomes_a_gap(tmp_path):
    path = write_edf(tmp_path)
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(content.replace(b"+9\x14\x14\0\0", b"+12\x14\x14\0"))
    expected = np.concatenate([MV[: 9 * RATE], np.full(3 * RATE, np.nan), MV[9 * RATE :]])
    np.testing.assert_allclose(read(path).signal[:, 0], expected, atol=1e-6)


def test_pickled_arrays_are_refused(tmp_path):
    with pytest.raises(InputError, match="Python objects"):
        read(write_npy(tmp_path, np.array([{"ecg": MV}])))
