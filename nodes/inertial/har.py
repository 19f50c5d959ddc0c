"""The two layouts of Reyes-Ortiz and others' activity experiment: HAPT's raw signals and UCI-HAR's windows."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nodes.core.errors import InputError
from nodes.core.text import read_text
from nodes.signals.recording import ACTIVITIES, Activity, Provenance, Recording

RATE_HZ = 50.0
TEST_SUBJECTS = (2, 4, 9, 10, 12, 13, 18, 20, 24)
SUBJECTS = 30

_RAW_NAME = re.compile(r"(acc|gyro)_exp(\d+)_user(\d+)\.txt")
_WINDOW = 128
_HOP = 64
_WINDOW_FILES = [f"{signal}_{axis}" for signal in ("total_acc", "body_gyro") for axis in "xyz"]
_MOST_BYTES = 200_000_000


def hapt_subject(path: Path) -> int | None:
    """Whose recording this is, if it is named as one of HAPT's."""
    match = _RAW_NAME.fullmatch(path.name)
    return int(match[3]) if match else None


def hapt_files(folder: Path) -> list[Path]:
    """The accelerometer files, if this is HAPT's RawData or a folder just above it."""
    patterns = (f"{above}acc_exp*_user*.txt" for above in ("", "RawData/", "*/RawData/"))
    return next(filter(None, (sorted(filter(hapt_subject, folder.glob(p))) for p in patterns)), [])


def accelerometer_file(path: Path) -> Path:
    """The one of an experiment's two files that stands for both."""
    return path.with_name(path.name.replace("gyro_", "acc_"))


def read_hapt(path: Path) -> Recording:
    """One experiment, with the gyroscope's file and the labels that lie beside it. Transitions get no label."""
    path = accelerometer_file(path)
    _, experiment, subject = re.split(r"_exp|_user", path.stem)
    acceleration = _numbers(path, 3)
    signal = np.full((len(acceleration), 6), np.nan, dtype=np.float32)
    signal[:, :3] = acceleration
    names = ["acc_x", "acc_y", "acc_z"]
    unit = "g"
    reasons = ["channels, units and 50 Hz from HAPT's layout"]
    if (gyroscope := path.with_name(path.name.replace("acc_", "gyro_"))).is_file():
        rotation = _numbers(gyroscope, 3)
        if len(rotation) != len(signal):
            shorter = gyroscope if len(rotation) < len(signal) else path
            raise InputError(f"{shorter} is truncated: the two sensors' files differ in length")
        signal[:, 3:] = rotation
        names = [*names, "gyro_x", "gyro_y", "gyro_z"]
        unit = "g, rad/s"
    activities = None
    if (labels := path.with_name("labels.txt")).is_file():
        rows = _numbers(labels, 5).astype(np.int64)
        rows = rows[(rows[:, 0] == int(experiment)) & (rows[:, 2] >= 1) & (rows[:, 2] <= len(ACTIVITIES))]
        if (rows[:, 4] > len(signal)).any():
            raise InputError(f"{path} is truncated: {labels.name} labels samples past its end")
        spans = sorted(
            Activity(first - 1, last, ACTIVITIES[code - 1]) for *_, code, first, last in rows.tolist()
        )
        activities = tuple(spans) or None
        reasons.append(f"{len(spans)} labelled spans from {labels.name}")
    provenance = Provenance("HAPT", tuple(names), RATE_HZ, unit, tuple(reasons))
    name = path.stem.removeprefix("acc_")
    return Recording(name, signal, RATE_HZ, str(int(subject)), activities=activities, provenance=provenance)


def uci_har_parts(folder: Path) -> list[Path]:
    """Those of UCI-HAR's folders `train` and `test` that this is or holds."""
    patterns = (f"{above}Inertial Signals" for above in ("", "*/", "*/*/"))
    found = ([inner.parent for inner in folder.glob(pattern)] for pattern in patterns)
    parts = ([part for part in level if part.resolve().name in ("train", "test")] for level in found)
    return sorted(next(filter(None, parts), []), reverse=True)


def read_uci_har(part: Path) -> Iterator[Recording]:
    """A recording for each subject: overlapping windows are rejoined, with a gap where they do not follow on."""
    name = part.resolve().name
    subjects, codes = (
        _numbers(part / f"{what}_{name}.txt", 1)[:, 0].astype(int) for what in ("subject", "y")
    )
    channels = [_numbers(part / "Inertial Signals" / f"{file}_{name}.txt", _WINDOW) for file in _WINDOW_FILES]
    if any(len(table) != len(subjects) for table in (codes, *channels)):
        raise InputError(f"{part}: a file is truncated, since they differ in their number of windows")
    if not np.isin(codes, range(1, len(ACTIVITIES) + 1)).all():
        raise InputError(f"{part / f'y_{name}.txt'} is damaged: activities are numbered from 1 to 6")
    windows = np.stack(channels, axis=2)
    reasons = ("channels, units, 50 Hz and labels from UCI-HAR's layout", "overlapping windows rejoined")
    provenance = Provenance("UCI-HAR", tuple(_WINDOW_FILES), RATE_HZ, "g, rad/s", reasons)
    for subject in np.unique(subjects):
        signal, spans = _rejoin(windows[subjects == subject], codes[subjects == subject])
        yield Recording(f"user{subject:02}", signal, RATE_HZ, str(subject), None, spans, provenance)


def _rejoin(windows: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, tuple[Activity, ...]]:
    overlap = np.isclose(windows[:-1, _HOP:, :3], windows[1:, :_HOP, :3], atol=1e-5).all(axis=(1, 2))
    breaks = np.flatnonzero(~overlap | (codes[:-1] != codes[1:])) + 1
    # A gap of one window keeps every original window on a multiple of the hop.
    gap = np.full((_WINDOW, 6), np.nan, dtype=np.float32)
    pieces = []
    spans = []
    start = 0
    for run in np.split(np.arange(len(codes)), breaks):
        pieces += [windows[run[0], :_HOP], windows[run, _HOP:].reshape(-1, 6), gap]
        spans.append(Activity(start, start + (len(run) + 1) * _HOP, ACTIVITIES[codes[run[0]] - 1]))
        start = spans[-1].end + len(gap)
    return np.concatenate(pieces[:-1]), tuple(spans)


def _numbers(path: Path, columns: int) -> np.ndarray:
    lines = read_text(path, _MOST_BYTES).splitlines()
    try:
        with warnings.catch_warnings(action="error"):
            table = np.loadtxt(lines, dtype=np.float32, ndmin=2)
    except (ValueError, UserWarning):
        table = np.zeros((0, 0), dtype=np.float32)
    if table.shape[1] != columns or not np.isfinite(table).all():
        raise InputError(
            f"{path} is truncated or damaged: each line should hold {columns} numbers between spaces"
        )
    return table
