"""Telling an ECG file from others, and showing how it is read."""

from pathlib import Path
from typing import Any

import numpy as np

from nodes.ecg.datasets import find_lead, read_ecg
from nodes.parts.converter import LEAD_OFF
from nodes.parts.design_files import load_design
from nodes.parts.hardware import load_hardware
from nodes.parts.sensor import Certainty, Guess
from nodes.signals.formats.base import SignalFile
from nodes.signals.inspection import Inspection, recording_facts, shown_part
from nodes.signals.measures import MILLIVOLTS, scale_of
from nodes.signals.recording import ReadOptions


def recognise(options: ReadOptions, file: SignalFile | None) -> Guess | None:
    """By one chosen channel, a voltage or a lead's name. A file that no sensor knows is tried as an ECG too."""
    if file is not None:
        return Guess("ecg", Certainty.SURE if find_lead(file) else Certainty.POSSIBLE)
    if options.channel or scale_of(options.unit or "", MILLIVOLTS):
        return Guess("ecg", Certainty.LIKELY)
    return None


def inspect(path: Path, options: ReadOptions) -> Inspection:
    """With the beats that the default design's trigger finds in it."""
    from nodes.ecg.banks import bank_of
    from nodes.training.evaluation import stream

    design = load_design("ecg")
    recording = read_ecg(path, options, design.rate_hz)
    readings = stream(design, bank_of(design, [recording], ""), load_hardware()).readings
    beats = readings.anchor[readings.mode != LEAD_OFF]
    heart_rate_bpm = None
    found = f"{len(beats):,} by the ecg design's trigger"
    if len(beats) > 1:
        heart_rate_bpm = round(60 * design.rate_hz / np.median(np.diff(beats)))
    if heart_rate_bpm:
        found += f", typically {heart_rate_bpm} a minute"
    facts: dict[str, Any] = recording_facts("ecg", recording) | {
        "beats": len(beats),
        "heart_rate_bpm": heart_rate_bpm,
        "labels": None,
    }
    if jumps := _count_jumps(recording.signal[:, 0]):
        facts["reasons"].append(
            f"{jumps:,} jumps across most of its range suggest that the recorder overflowed; beats may be missed"
        )
    if recording.beats:
        labels, counts = np.unique(recording.beats.label, return_counts=True)
        facts["labels"] = dict(zip(labels.tolist(), counts.tolist(), strict=True))
    shown, when = shown_part(recording.signal, design.rate_hz, 2.0)
    marks = beats[(beats >= shown.start) & (beats < shown.stop)] - shown.start
    title = f"{when}, with ^ where the trigger fires"
    return Inspection(
        facts, title, {"mV": recording.signal[shown, 0]}, tuple(marks.tolist()), (("beats", found),)
    )


def _count_jumps(signal: np.ndarray) -> int:
    """No heart crosses half of a recording's range in 3 ms, but a number that wraps round does."""
    steps = np.diff(signal)
    jumps = int(np.count_nonzero(np.abs(steps, out=steps) > 0.5 * (np.nanmax(signal) - np.nanmin(signal))))
    return jumps if jumps > 10 else 0
