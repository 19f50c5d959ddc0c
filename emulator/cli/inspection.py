"""How one file would be read, and why."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nodes.core.errors import InputError
from nodes.ecg.datasets import find_lead, read_ecg
from nodes.inertial import har
from nodes.inertial.datasets import find_axes, read_inertial
from nodes.parts.converter import LEAD_OFF
from nodes.parts.design_files import load_design
from nodes.parts.hardware import load_hardware
from nodes.signals.formats import open_file, wav
from nodes.signals.measures import MILLIVOLTS, scale_of
from nodes.signals.recording import INERTIAL_CHANNELS, Provenance, ReadOptions, Recording
from radar.labels import read_entries
from radar.motion.bvh import read_bvh
from radar.motion.clip import HELD_STILL_S, body_part
from radar.motion.files import read_clips
from radar.motion.table import read_joints

KINDS = ("ecg", "inertial", "radar", "motion")

_SHOWN_S = 6.0


class Inspection(NamedTuple):
    facts: dict[str, Any]
    title: str
    curves: dict[str, np.ndarray]  # a stretch of the signal, to draw
    marks: tuple[int, ...] = ()  # the samples in it at which the trigger fired


def inspect_file(path: Path, options: ReadOptions, kind: str | None = None) -> Inspection:
    kind = kind or _kind_of(path, options)
    if kind in ("radar", "motion") and (given := options.model_dump(exclude_none=True)):
        raise InputError(f"the option {next(iter(given))} is for ECG and inertial files, not for {kind}")
    if kind == "ecg":
        return _ecg(path, options)
    if kind == "inertial":
        return _inertial(path, options)
    return _radar(path) if kind == "radar" else _motion(path)


def _kind_of(path: Path, options: ReadOptions) -> str:
    suffix = path.suffix.lower()
    if har.hapt_subject(path) or "," in (options.channel or ""):
        return "inertial"
    if suffix == ".bvh":
        return "motion"
    if options.channel or scale_of(options.unit or "", MILLIVOLTS):
        return "ecg"
    file = open_file(path, options)
    names = [channel.name for channel in file.channels]
    if find_lead(file):
        return "ecg"
    if find_axes(file) or names == [""] * 3:
        return "inertial"
    if len({body_part(name) for name in names} - {None}) > 1:
        return "motion"
    return "radar" if suffix == ".wav" and options == ReadOptions() else "ecg"


def _facts(kind: str, provenance: Provenance, duration_s: float) -> dict[str, Any]:
    return {
        "format": 1,
        "kind": kind,
        "file_format": provenance.format,
        "channels": list(provenance.channels),
        "sample_rate_hz": round(provenance.rate_hz, 3),
        "duration_s": round(duration_s, 2),
        "unit": provenance.unit,
        "reasons": list(provenance.reasons),
    }


def _recording_facts(kind: str, recording: Recording) -> dict[str, Any]:
    assert recording.provenance
    absent = np.isnan(recording.signal[:, 0])
    return _facts(kind, recording.provenance, recording.duration_s) | {
        "gaps": int(absent[0] + np.count_nonzero(absent[1:] > absent[:-1])),
        "gaps_s": round(int(np.count_nonzero(absent)) / recording.rate_hz, 2),
    }


def _stretch(signal: np.ndarray, rate_hz: float, from_s: float) -> tuple[slice, str]:
    """A few seconds to draw, from the first valid sample at or after `from_s`, and when they are."""
    length = round(_SHOWN_S * rate_hz)
    start = max(min(round(from_s * rate_hz), len(signal) - length), 0)
    start += int(np.isfinite(signal[start:, 0]).argmax())
    end = min(start + length, len(signal))
    return slice(start, end), f"{start / rate_hz:.1f} to {end / rate_hz:.1f} s"


def _ecg(path: Path, options: ReadOptions) -> Inspection:
    from nodes.ecg.banks import bank_of
    from nodes.training.evaluation import stream

    design = load_design("ecg")
    recording = read_ecg(path, options, design.rate_hz)
    readings = stream(design, bank_of(design, [recording], ""), load_hardware()).readings
    beats = readings.anchor[readings.mode != LEAD_OFF]
    facts: dict[str, Any] = _recording_facts("ecg", recording) | {
        "beats": len(beats),
        "heart_rate_bpm": round(60 * design.rate_hz / np.median(np.diff(beats))) if len(beats) > 1 else None,
        "labels": None,
    }
    if jumps := _count_jumps(recording.signal[:, 0]):
        facts["reasons"].append(
            f"{jumps:,} jumps across most of its range suggest that the recorder overflowed; beats may be missed"
        )
    if recording.beats:
        labels, counts = np.unique(recording.beats.label, return_counts=True)
        facts["labels"] = dict(zip(labels.tolist(), counts.tolist(), strict=True))
    shown, when = _stretch(recording.signal, design.rate_hz, 2.0)
    marks = beats[(beats >= shown.start) & (beats < shown.stop)] - shown.start
    title = f"{when}, with ^ where the trigger fires"
    return Inspection(facts, title, {"mV": recording.signal[shown, 0]}, tuple(marks.tolist()))


def _count_jumps(signal: np.ndarray) -> int:
    """No heart crosses half of a recording's range in 3 ms, but a number that wraps round does."""
    steps = np.diff(signal)
    jumps = int(np.count_nonzero(np.abs(steps, out=steps) > 0.5 * (np.nanmax(signal) - np.nanmin(signal))))
    return jumps if jumps > 10 else 0


def _inertial(path: Path, options: ReadOptions) -> Inspection:
    recording = read_inertial(path, options, har.RATE_HZ)
    seconds: dict[str, float] = {}
    for start, end, label in recording.activities or ():
        seconds[label] = round(seconds.get(label, 0) + (end - start) / recording.rate_hz, 2)
    facts = _recording_facts("inertial", recording)
    facts |= {"gyroscope": recording.has_gyroscope, "labels_s": seconds or None}
    shown, when = _stretch(recording.signal, recording.rate_hz, recording.duration_s / 2)
    curves = {f"{name}, g": recording.signal[shown, axis] for axis, name in enumerate(INERTIAL_CHANNELS[:3])}
    return Inspection(facts, when, curves)


def _radar(path: Path) -> Inspection:
    from radar.datasets import read_baseband
    from radar.doppler import rate_for
    from radar.echo import Scene

    file, (entry,) = wav.open_file(path, ReadOptions()), read_entries([path])
    carrier_hz = entry.carrier_hz or Scene().carrier_hz
    baseband = read_baseband(path, carrier_hz)
    values, rate_hz, *_ = file.read([0])
    if not len(baseband) or not rate_hz:
        raise InputError(f"{path} holds no valid sample")
    reasons = (
        "a WAV file is taken as radar unless a unit is given; for an ECG, give one, as in --unit 4.88uV",
        "two channels are I and Q" if len(file.channels) == 2 else "one channel has no Doppler sign",
        f"a {carrier_hz / 1e9:g} GHz carrier, " + ("from labels.csv" if entry.carrier_hz else "by default"),
    )
    channels = ("I", "Q")[: len(file.channels)]
    facts = _facts(
        "radar", Provenance("WAV", channels, rate_hz, "uncalibrated", reasons), len(values) / rate_hz
    )
    shown, when = _stretch(baseband, rate_for(carrier_hz), 0)
    return Inspection(facts | {"label": entry.label}, when, {"I": baseband[shown, 0]})


def _motion(path: Path) -> Inspection:
    from radar.echo import POSES_PER_S

    is_bvh = path.suffix.lower() == ".bvh"
    joints, (clip,) = (read_bvh if is_bvh else read_joints)(path), read_clips([path])
    if len(joints.time_s) < 2:
        raise InputError(f"{path} holds a single pose, so it has no movement and no rate")
    rate_hz = (len(joints.time_s) - 1) / float(joints.time_s[-1] - joints.time_s[0])
    used = tuple(name for name in joints.names if body_part(name))
    reasons = (
        "joints by their names; a radar's echoes are computed from them",
        "converted to metres from whichever of m, cm and mm fits a body",
    )
    provenance = Provenance("BVH" if is_bvh else "text", used, rate_hz, "m", reasons)
    held = round(HELD_STILL_S * POSES_PER_S)
    top_m = clip.motion.position_m[held:-held, :, 1].max(axis=1)
    facts = _facts("motion", provenance, len(joints.time_s) / rate_hz) | {"label": clip.label}
    return Inspection(facts, "the height of the highest joint, through the whole clip", {"m": top_m})
