"""The labels that lie beside a recording: WFDB's NAME.atr, NAME.beats.csv and NAME.activities.csv."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from nodes.core.errors import InputError
from nodes.core.text import read_text
from nodes.signals.files import beside
from nodes.signals.formats.cells import parse_number, plain, split_lines
from nodes.signals.recording import ACTIVITIES, Activity, Beats

MOST_LABEL_BYTES = 100_000_000

# ANSI/AAMI EC57's classes for PhysioNet's beat symbols. Other symbols mark rhythms, noise or waves.
_SYMBOLS = {"N": "NLRejBn", "S": "AaJS", "V": "VEr", "F": "F", "Q": "/fQ?"}
_CLASS_OF = {symbol: letter for letter, symbols in _SYMBOLS.items() for symbol in symbols}
_NOT_BEATS = set('+~|x![]"')
_OTHER_NAMES = {"walking_upstairs": "upstairs", "walking_downstairs": "downstairs", "laying": "lying"}


def read_beats(
    recording: Path, samples_a_second: float, length: int, stretch: float
) -> tuple[Beats, Path] | None:
    """The labelled beats of a recording of so many samples, and the file that they came from.

    `stretch` is how long one of the header's seconds is taken to last; WFDB's labels stay on their samples.
    """
    if path := beside(recording, f"{recording.stem}.beats.csv"):
        times_s, classes = _beats_in_table(path, length / samples_a_second)
    elif recording.suffix.lower() == ".hea" and (path := beside(recording, f"{recording.stem}.atr")):
        from nodes.signals.formats.wfdb_record import read_annotations

        times_s, symbols = read_annotations(path, recording)
        times_s *= stretch
        classes = [_CLASS_OF.get(symbol, "") for symbol in symbols]
    else:
        return None
    labels = np.array(classes, dtype="U1")
    samples = np.rint(times_s * samples_a_second).astype(np.int64)
    kept = (labels != "") & (samples >= 0) & (samples < length)
    samples, first = np.unique(samples[kept], return_index=True)
    return (Beats(samples, labels[kept][first]), path) if len(samples) else None


def read_activities(
    recording: Path, samples_a_second: float, length: int
) -> tuple[tuple[Activity, ...], Path] | None:
    """The labelled spans of a recording of so many samples, and the file that they came from."""
    path = beside(recording, f"{recording.stem}.activities.csv")
    if path is None:
        return None
    spans = []
    for where, (start, end, label) in _rows(path, ("start_s", "end_s", "label")):
        start_s = _seconds(start, where, length / samples_a_second)
        end_s = _seconds(end, where, math.inf)
        if end_s <= start_s:
            raise InputError(f"{where}: end_s must come after start_s")
        if not 0 < len(label) <= 64 or not label.isprintable():
            raise InputError(
                f"{where}: the label must be a name of 1 to 64 characters, such as {ACTIVITIES[0]}"
            )
        label = _OTHER_NAMES.get(label.lower().replace(" ", "_"), label.lower())
        last = round(min(end_s * samples_a_second, length))
        spans.append((Activity(round(start_s * samples_a_second), last, label), where))
    spans.sort()
    for (earlier, _), (later, where) in pairwise(spans):
        if later.start < earlier.end:
            raise InputError(f"{where}: this span overlaps the one before it; a moment has one label")
    return tuple(span for span, _ in spans if span.start < span.end), path


def _beats_in_table(path: Path, duration_s: float) -> tuple[np.ndarray, list[str]]:
    times_s = []
    classes = []
    for where, (time, label) in _rows(path, ("time_s", "label")):
        if label in _NOT_BEATS:
            continue
        letter = _CLASS_OF.get(label) or _CLASS_OF.get(label.upper())
        if letter is None:
            raise InputError(
                f"{where}: the label must be N, S, V, F or Q, or one of PhysioNet's beat symbols"
            )
        times_s.append(_seconds(time, where, duration_s))
        classes.append(letter)
    return np.array(times_s), classes


def _rows(path: Path, headings: tuple[str, ...]) -> Iterator[tuple[str, list[str]]]:
    """Where each row is, and its cells under these headings. A title above them is skipped."""
    lines = plain(read_text(path, MOST_LABEL_BYTES, names=True)).split("\n")
    wanted = [heading.replace("_", "") for heading in headings]
    for first, line in enumerate(lines[:100]):
        for separator in ",;\t| ":
            cells = [re.sub(r"[\W_]", "", cell.lower()) for cell in next(split_lines([line], separator))]
            if all(heading in cells for heading in wanted):
                places = [cells.index(heading) for heading in wanted]
                for number, row in enumerate(split_lines(lines[first + 1 :], separator), first + 2):
                    if any(row[len(cells) :]):
                        raise InputError(
                            f"{path}, line {number}: more cells than headings; quote a decimal comma"
                        )
                    if any(row) and not row[0].startswith("#"):
                        yield f"{path}, line {number}", [row[at] if at < len(row) else "" for at in places]
                return
    raise InputError(f"{path} needs a line with the headings {','.join(headings)}")


def _seconds(cell: str, where: str, duration_s: float) -> float:
    decimal = "," if cell.rfind(",") > cell.rfind(".") else "."
    try:
        seconds = parse_number(cell, decimal)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise InputError(f"{where}: a time must be a number of seconds from the recording's first sample")
    if seconds > duration_s:
        raise InputError(
            f"{where}: {seconds:g} s is past the recording's end at {duration_s:g} s; times are seconds"
        )
    return seconds
