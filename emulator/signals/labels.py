"""The labels that lie beside a recording."""

from pathlib import Path

import numpy as np

from emulator.signals.files import beside
from emulator.signals.recording import Activity, Beats

# ANSI/AAMI EC57's classes for PhysioNet's beat symbols. Other symbols mark rhythms, noise or waves.
_SYMBOLS = {"N": "NLRejBn", "S": "AaJS", "V": "VEr", "F": "F", "Q": "/fQ?"}
_CLASS_OF = {symbol: letter for letter, symbols in _SYMBOLS.items() for symbol in symbols}


def read_beats(recording: Path, samples_a_second: float, length: int) -> tuple[Beats, Path] | None:
    """The labelled beats of a recording, and the file that they came from."""
    path = beside(recording, f"{recording.stem}.atr") if recording.suffix.lower() == ".hea" else None
    if path is None:
        return None
    from emulator.signals.formats.wfdb_record import read_annotations

    times_s, symbols = read_annotations(path)
    labels = np.array([_CLASS_OF.get(symbol, "") for symbol in symbols], dtype="U1")
    samples = np.rint(times_s * samples_a_second).astype(np.int64)
    kept = (labels != "") & (samples >= 0) & (samples < length)
    samples, first = np.unique(samples[kept], return_index=True)
    return (Beats(samples, labels[kept][first]), path) if len(samples) else None


def read_activities(
    recording: Path, samples_a_second: float, length: int
) -> tuple[tuple[Activity, ...], str | None, Path] | None:
    return None
