"""Telling radar recordings and tracked movement from other files, and showing how they are read."""

from pathlib import Path

from nodes.core.errors import InputError
from nodes.parts.sensor import Certainty, Guess
from nodes.signals.formats import wav
from nodes.signals.formats.base import SignalFile
from nodes.signals.inspection import Inspection, file_facts, shown_part
from nodes.signals.recording import Provenance, ReadOptions
from radar.labels import read_entries
from radar.motion.bvh import read_bvh
from radar.motion.clip import HELD_STILL_S, body_part
from radar.motion.files import read_clips
from radar.motion.table import read_joints


def recognise(path: Path, options: ReadOptions, file: SignalFile | None) -> Guess | None:
    """Movement is a BVH file or a table of joints. A WAV file is radar unless the user says how to read it."""
    suffix = path.suffix.lower()
    if suffix == ".bvh":
        return Guess("motion", Certainty.SURE)
    if file is None:
        return None
    body_parts = {body_part(channel.name) for channel in file.channels} - {None}
    if len(body_parts) > 1:
        return Guess("motion", Certainty.SURE)
    if suffix == ".wav" and options == ReadOptions():
        return Guess("radar", Certainty.LIKELY)
    return None


def inspect(path: Path, options: ReadOptions, file_kind: str) -> Inspection:
    """`file_kind` is radar or motion."""
    from radar.reading import refuse_options

    refuse_options(options, file_kind)
    if file_kind == "radar":
        return _radar(path)
    return _motion(path)


def _radar(path: Path) -> Inspection:
    from radar.datasets import read_baseband
    from radar.doppler import rate_for
    from radar.echo import Scene

    file = wav.open_file(path, ReadOptions())
    (entry,) = read_entries([path])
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
    facts = file_facts(
        "radar", Provenance("WAV", channels, rate_hz, "uncalibrated", reasons), len(values) / rate_hz
    )
    shown, when = shown_part(baseband, rate_for(carrier_hz), 0)
    return Inspection(facts | {"label": entry.label}, when, {"I": baseband[shown, 0]})


def _motion(path: Path) -> Inspection:
    from radar.echo import POSES_PER_S

    is_bvh = path.suffix.lower() == ".bvh"
    joints = (read_bvh if is_bvh else read_joints)(path)
    (clip,) = read_clips([path])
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
    facts = file_facts("motion", provenance, len(joints.time_s) / rate_hz) | {"label": clip.label}
    return Inspection(facts, "the height of the highest joint, through the whole clip", {"m": top_m})
