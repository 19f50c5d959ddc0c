"""The signals of ECG nodes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nodes.core.cache import source_hash
from nodes.core.errors import InputError
from nodes.ecg.datasets import find_ecgs, is_mitdb, read_ecgs
from nodes.ecg.synthetic import synthetic_ecgs, ventricular_run
from nodes.parts.design import Design
from nodes.parts.sensor import Source
from nodes.signals.bank import EPISODE, Bank, Track
from nodes.signals.recording import Beats, Recording
from nodes.signals.remembered import remembered

SYNTHETIC = "synthetic ECG"
_WEARERS = 24
_SEAM_S = 0.025
_MATCH_S = 0.15  # ANSI/AAMI EC57


def open_source(design: Design, source: Source, nodes: int) -> tuple[Design, Bank]:
    """The wearers that a live group plays, with the clips of its timeline events."""
    if source.synthetic:
        tracks = _synthetic_tracks(design, source.seed)
        origin = SYNTHETIC
    else:
        recordings = read_ecgs(source.name, source.base, source.options, design.rate_hz, most=nodes)
        recordings = [_with_seam(each, design.rate_hz) for each in recordings]
        tracks = [track(design, recording) for recording in recordings]
        origin = "recorded ECG"
    silence = np.full((round(design.rate_hz), len(design.channels)), np.nan, dtype=np.float32)
    clips = {
        "lead-off": Track("lead-off", silence),
        "arrhythmia": track(design, ventricular_run(source.seed, design.rate_hz)),
    }
    return design, Bank(tracks, origin, clips)


def test_banks(design: Design, source: Source) -> Iterator[tuple[Design, Bank]]:
    """One bank: DS2 of MIT-BIH, or all of any other source."""
    if source.synthetic:
        yield design, bank_of(design, synthetic_ecgs(_WEARERS, source.seed, design.rate_hz), SYNTHETIC)
        return
    known = is_mitdb(find_ecgs(source.name, source.base))
    recordings = read_ecgs(source.name, source.base, source.options, design.rate_hz, "test")
    yield design, bank_of(design, recordings, "MIT-BIH DS2" if known else source.name)


def bank_of(design: Design, recordings: Sequence[Recording], origin: str) -> Bank:
    """The recordings as they are, without seams or clips."""
    return Bank([track(design, recording) for recording in recordings], origin)


def track(design: Design, recording: Recording) -> Track:
    """With its beats as episodes, and with their marks where the design's trigger is annotated."""
    signal = recording.signal
    beats = recording.beats
    if not design.causal:
        if beats is None:
            raise InputError(
                f"{recording.name} has no labelled beats, and the design {design.name} needs them to know "
                "where each beat is; use a design with a causal trigger, such as ecg"
            )
        marks = np.zeros_like(signal)
        marks[(beats.sample + design.delay_samples) % len(signal)] = 1
        signal = np.hstack([signal, marks])
    if beats is None:
        return Track(recording.name, signal)
    return Track(recording.name, signal, _episodes(design, beats, len(signal)))


def _synthetic_tracks(design: Design, seed: int) -> list[Track]:
    def make() -> list[Track]:
        return [track(design, recording) for recording in synthetic_ecgs(_WEARERS, seed, design.rate_hz)]

    return remembered(make, design.model_dump(), source_hash(type(design).__module__), seed)


def _with_seam(recording: Recording, rate_hz: float) -> Recording:
    """End it in a gap too long to bridge. Where it loops, a node would otherwise time a beat that is early."""
    signal = recording.signal.copy()
    signal[-round(_SEAM_S * rate_hz) :] = np.nan
    return replace(recording, signal=signal)


def _episodes(design: Design, beats: Beats, length: int) -> np.ndarray:
    """The time in which a trigger counts for each beat. Close beats share what lies between them."""
    reach = round(_MATCH_S * design.rate_hz)
    peak = beats.sample
    between = (peak[:-1] + peak[1:] + 1) // 2
    episodes = np.zeros(len(peak), dtype=EPISODE)
    episodes["event"] = peak
    episodes["start"] = np.maximum(peak - reach, np.r_[0, between])
    episodes["end"] = np.minimum(peak + reach + 1, np.r_[between, length])
    episodes["label"] = -1
    for index, label in enumerate(design.labels):
        episodes["label"][beats.label == label] = index
    return episodes[episodes["label"] >= 0]
