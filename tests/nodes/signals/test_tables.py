"""Delimited text, as devices, spreadsheets and people save it."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.core.errors import InputError
from nodes.ecg.datasets import read_ecg
from nodes.signals.formats import table, timing
from nodes.signals.recording import ReadOptions

RATE = 250
TIMES = np.arange(3 * RATE) / RATE
VALUES = np.round(np.sin(7 * TIMES) + 0.3 * np.sin(41 * TIMES), 3)
ROWS = [f"{time:.3f},{value:.3f}" for time, value in zip(TIMES, VALUES, strict=True)]
COLUMN = [f"{value:.3f}" for value in VALUES]
HEAD = "time_s,ecg_mv"


@pytest.fixture
def read(tmp_path):
    def read_lines(*lines, encoding="utf-8", end="\n", rate_hz=RATE, **options):
        path = tmp_path / "ecg.csv"
        path.write_bytes((end.join(lines) + end).encode(encoding))
        return read_ecg(path, ReadOptions(**options), rate_hz)

    return read_lines


def assert_right(recording, values=VALUES):
    assert recording.provenance.rate_hz == RATE
    np.testing.assert_allclose(recording.signal[:, 0], values, atol=1e-6)


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n", "\r\r\n"]),
    separator=st.sampled_from([",", ", ", ";", "\t", "|", " ", "   "]),
    decimal_comma=st.booleans(),
    quoted=st.booleans(),
    case=st.sampled_from([str, str.lower, str.upper]),
    title=st.sampled_from([[], ["Übung 3"], ["Study, day 2", "", "2026"], ["# exported 05.01.2026"]]),
    swapped=st.booleans(),
)
def test_every_way_of_saving_gives_the_same_signal(
    read, encoding, end, separator, decimal_comma, quoted, case, title, swapped
):
    quoted |= decimal_comma and "," in separator
    case = str if encoding == "cp1252" and case is str.upper else case  # a capital µ is not in that page
    rows = [[case("Time [s]"), case("ECG [µV]")]]
    rows += [[f"{t:.3f}", f"{v * 1000:.1f}"] for t, v in zip(TIMES, VALUES, strict=True)]
    cells = [[cell.replace(".", ",") if decimal_comma else cell for cell in row] for row in rows]
    lines = [separator.join(f'"{c}"' if quoted else c for c in row[:: -1 if swapped else 1]) for row in cells]
    assert_right(read(*title, *lines, encoding=encoding, end=end))


def stamped(start, pattern):
    return [
        f"{start + timedelta(seconds=time):{pattern}},{cell}"
        for time, cell in zip(TIMES, COLUMN, strict=True)
    ]


MIDNIGHT = datetime(2026, 1, 5, 23, 59, 58, 500_000)
LAYOUTS = {
    "units on a second line": ["'Elapsed time','MLII'", "'seconds','mV'", *ROWS],
    "times with no unit": ["time,ecg (mV)", *ROWS],
    "Unix milliseconds": [
        "timestamp,ecg_mv",
        *(f"{1767603600000 + 4 * n},{v}" for n, v in enumerate(COLUMN)),
    ],
    "ISO times": ["when,ecg_mv", *stamped(MIDNIGHT, "%Y-%m-%dT%H:%M:%S.%f+01:00")],
    "local dates over midnight": ["when,ecg_mv", *stamped(MIDNIGHT, "%d.%m.%Y %H:%M:%S.%f")],
    "a twelve-hour clock": ["when,ecg_mv", *stamped(MIDNIGHT, "%I:%M:%S.%f %p")],
    "a data frame's index": [f",{HEAD}", *(f"{n},{row}" for n, row in enumerate(ROWS))],
    "a sample counter": ["# fs = 250", "sample,lead A (mV)", *(f"{n},{v}" for n, v in enumerate(COLUMN))],
    "settings above one column": ["Sample Rate,250 hertz", "Unit,mV", *COLUMN],
    "one column with decimal commas": [
        "Abtastrate: 250 Hz",
        "EKG (mV)",
        *(v.replace(".", ",") for v in COLUMN),
    ],
    "a column of words": [f"{HEAD},note", *(f'{row},"ok, fine"' for row in ROWS)],
    "a footer": [HEAD, *ROWS, "", "Total,12.5", "Exported by version 3.1, build 7, on 5 January"],
    "headings repeated": [HEAD, *ROWS[:400], HEAD, *ROWS[400:]],
    "a remark below the headings": [HEAD, "# resting", *ROWS],
    "typographers' minus": [HEAD, *(row.replace("-", "−") for row in ROWS)],
    "thousands grouped": ["t (ms);ecg (mV)", *(f"{4 * n:,.1f};{v}" for n, v in enumerate(COLUMN))],
    "lead II among others": ["t (s),I (mV),II (mV)", *(row.replace(",", ",0.5,") for row in ROWS)],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_devices_layouts_need_no_options(read, layout):
    assert_right(read(*LAYOUTS[layout]))


@pytest.mark.parametrize(
    ("lines", "complaint", "options"),
    [
        (["ecg_mv", *COLUMN], "no sample rate.*rate", {"rate": "0.25kHz"}),
        (["time_s,ecg", *ROWS], "has no unit.*unit", {"unit": "1000uV"}),
        (["time_s,ecg (counts)", *ROWS], "has no unit|not a voltage", {"unit": "mV"}),
        (["time_s,a (mV),b (mV)", *(f"{row},0" for row in ROWS)], "it has a, b.*channel", {"channel": "A"}),
        (["time_s,a (mV),b (mV)", *(f"{row},0" for row in ROWS)], "it has a, b", {"channel": 1}),
        (
            ["time,ecg_mv", *(f"{n},{v}" for n, v in enumerate(COLUMN))],
            "no unit, and steps of 1",
            {"rate": 250},
        ),
        ([HEAD, *ROWS[:9], f"0.001,{COLUMN[9]}", *ROWS[10:]], "backwards at sample 10", {"rate": 250}),
        (
            ["time_s,ecg_mv", *(f"{n // 50 * 0.2 + n % 50 * 2e-5:.5f},{v}" for n, v in enumerate(COLUMN))],
            "in bursts",
            {"rate": 250},
        ),
    ],
)
def test_what_is_open_is_asked_for_and_the_option_settles_it(read, lines, complaint, options):
    with pytest.raises(InputError, match=complaint):
        read(*lines)
    assert_right(read(*lines, **options))


def test_time_unit_settles_steps_of_one(read):
    lines = ["time,ecg_mv", *(f"{n},{v}" for n, v in enumerate(COLUMN * 2))]
    assert read(*lines, time_unit="ms").provenance.rate_hz == 1000


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        ([f"{500 + n % 7},{100 + n % 90}" for n in range(600)], "two columns, or one with a decimal comma"),
        (["t (ms);ecg (uV)", *(f"{4 * n:,};{n % 9}" for n in range(600))], "decimals or thousands"),
        ([HEAD, *ROWS[:300], "1.200,0.1.5", *ROWS[301:]], "line 302 is not like the others"),
        ([HEAD, *ROWS[:-3], "2.988,0,5", *ROWS[-2:]], "line 749 is not like the others"),
        ([HEAD, *(f"{row} mV" for row in ROWS)], "column 2 has units"),
        (["Lead;Lead I", *(v.replace(".", ";") for v in COLUMN)], "split at their decimal comma"),
        ([HEAD], "no rows of numbers"),
        ([HEAD, *ROWS[:100]], "too short"),
        ([",".join(COLUMN * 2)], "limit of 1,024"),
        ([HEAD, *ROWS, "9e9,0.1"], "limit of 250 million"),
    ],
)
def test_refusals_name_the_cause(read, lines, complaint):
    with pytest.raises(InputError, match=complaint):
        read(*lines)


@pytest.mark.parametrize("blank", ["", "NaN", "n/a", "lead off", "inf", "#DIV/0!", None])
@pytest.mark.parametrize("lost", [slice(300, 400), slice(1, 100)])
def test_invalid_samples_and_missing_rows_become_a_gap(read, blank, lost):
    rows, expected = list(ROWS), VALUES.copy()
    rows[lost] = [] if blank is None else [f"{time:.3f},{blank}" for time in TIMES[lost]]
    expected[lost] = np.nan
    assert_right(read(HEAD, *rows), expected)


@pytest.mark.parametrize("decimals", [1, 2, 3])
def test_coarsely_rounded_times_do_not_distort_the_signal(read, decimals):
    values = np.round(np.sin(np.arange(36_000) / 3), 3)
    recording = read(HEAD, *(f"{n / 360:.{decimals}f},{v}" for n, v in enumerate(values)), rate_hz=360)
    assert recording.provenance.rate_hz == 360
    np.testing.assert_allclose(recording.signal[:, 0], values, atol=1e-6)


def test_uneven_times_are_interpolated(read):
    steps = np.random.default_rng(1).uniform(0.003, 0.005, 2000) * np.linspace(0.8, 1.2, 2000)
    times = np.cumsum(steps) - steps[0]
    recording = read(HEAD, *(f"{time:.6f},{np.sin(9 * time):.5f}" for time in times))
    truth = np.sin(9 * np.arange(len(recording.signal)) / RATE)
    np.testing.assert_allclose(recording.signal[20:-20, 0], truth[20:-20], atol=0.005)


def test_the_size_of_a_block_changes_nothing(read, monkeypatch):
    monkeypatch.setattr(table, "_BLOCK", 900)
    monkeypatch.setattr(timing, "_CHUNK", 64)
    expected = VALUES.copy()
    expected[500:600] = np.nan
    assert_right(read(HEAD, *ROWS[:200], "", *ROWS[200:500], *ROWS[600:]), expected)
    with pytest.raises(InputError, match="line 702 is"):
        read(HEAD, *ROWS[:700], "2.8,1..2", *ROWS[701:])


@pytest.mark.parametrize(
    "above",
    ["Name,Xaver Quill", "Xaver Quill,1961-07-23", "Xaver Quill ECG (23.07.1961)", "Patient,Quill ECG"],
)
@pytest.mark.parametrize("body", [COLUMN, ROWS, [f"{v},{v}" for v in COLUMN], [HEAD, *ROWS]])
@pytest.mark.parametrize("options", [{}, {"channel": "none"}, {"channel": 1, "unit": "mV", "rate": 250}])
def test_a_name_above_the_values_is_never_repeated(read, above, body, options):
    try:
        said = repr(read(above, *body, **options).provenance)
    except InputError as error:
        said = str(error).rpartition("ecg.csv")[2]
    assert "quill" not in said.lower()
    assert "1961" not in said


@given(
    st.lists(st.tuples(st.integers(0, 9000), st.text(',;.\t\n"-:e019 #x\0µ', max_size=4)), max_size=6),
    st.integers(0, 9000),
)
def test_a_mangled_table_is_read_or_refused_but_never_crashes(read, edits, cut):
    text = "\n".join([HEAD, *ROWS])[: -cut or None]
    for at, inserted in edits:
        text = text[: at // 30] + inserted + text[at // 30 : at] + inserted + text[at:]
    try:
        assert read(text).signal.dtype == np.float32
    except InputError as error:
        assert "ecg.csv" in str(error)


def test_files_that_are_not_text_are_named_for_what_they_are(tmp_path):
    for name, complaint in [
        ("a.xlsx", "save it as CSV"),
        ("a.dat", r"\.hea\) is missing"),
        ("a.bin", "not WFDB"),
    ]:
        (tmp_path / name).write_bytes(bytes(range(256)))
        with pytest.raises(InputError, match=complaint):
            read_ecg(Path(tmp_path / name), ReadOptions(), RATE)
