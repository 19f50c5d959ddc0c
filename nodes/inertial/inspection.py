"""Telling an inertial file from others, and showing how it is read."""

from pathlib import Path

from nodes.inertial import har
from nodes.inertial.datasets import find_axes, has_gyroscope, read_inertial
from nodes.parts.sensor import Certainty, Guess
from nodes.signals.formats.base import SignalFile
from nodes.signals.inspection import Inspection, recording_facts, shown_part
from nodes.signals.recording import ReadOptions


def recognise(path: Path, options: ReadOptions, file: SignalFile | None) -> Guess | None:
    """By HAPT's file names, several chosen channels, the names of axes, or three nameless columns."""
    if file is None:
        fits = bool(har.hapt_subject(path)) or "," in (options.channel or "")
    else:
        fits = bool(find_axes(file)) or [channel.name for channel in file.channels] == [""] * 3
    return Guess("inertial", Certainty.SURE) if fits else None


def inspect(path: Path, options: ReadOptions) -> Inspection:
    """With the time that each label covers, and the accelerometer half way through."""
    recording = read_inertial(path, options, har.RATE_HZ)
    seconds: dict[str, float] = {}
    for start, end, label in recording.activities or ():
        seconds[label] = round(seconds.get(label, 0) + (end - start) / recording.rate_hz, 2)
    facts = recording_facts("inertial", recording)
    facts |= {"gyroscope": has_gyroscope(recording), "labels_s": seconds or None}
    shown, when = shown_part(recording.signal, recording.rate_hz, recording.duration_s / 2)
    curves = {f"acc_{name}, g": recording.signal[shown, axis] for axis, name in enumerate("xyz")}
    return Inspection(facts, when, curves)
