"""The signals of inertial nodes."""

from collections.abc import Iterator, Sequence

import numpy as np

from nodes.core.errors import InputError
from nodes.inertial.datasets import data_set_of, has_gyroscope, read_inertials
from nodes.inertial.design import InertialDesign
from nodes.inertial.kernel import WINDOW
from nodes.inertial.synthetic import CONSTANTS, synthetic_inertials
from nodes.parts.design import Design
from nodes.parts.sensor import Source
from nodes.signals.bank import EPISODE, Bank, Track
from nodes.signals.recording import Recording
from nodes.signals.remembered import remembered

SYNTHETIC = "synthetic movement"
_WEARERS = 16


def open_source(design: Design, source: Source, nodes: int) -> tuple[Design, Bank]:
    """The wearers that a live group plays."""
    if source.synthetic:
        return design, Bank(_synthetic_tracks(design, source.seed), SYNTHETIC)
    recordings = read_inertials(source.name, source.base, source.options, design.rate_hz, most=nodes)
    return design, bank_of(design, recordings, "recorded movement")


def test_banks(design: Design, source: Source) -> Iterator[tuple[Design, Bank]]:
    """One bank: the test subjects of HAPT or UCI-HAR, or all of any other source."""
    if source.synthetic:
        yield open_source(design, source, _WEARERS)
        return
    known = data_set_of(source.name, source.base)
    recordings = read_inertials(source.name, source.base, source.options, design.rate_hz, "test")
    origin = f"the test subjects of {known}" if known else source.name
    yield design, bank_of(design, recordings, origin)


def bank_of(design: Design, recordings: Sequence[Recording], origin: str) -> Bank:
    """Refuses a recording that lacks a gyroscope which the design needs."""
    assert isinstance(design, InertialDesign)
    if design.uses_gyroscope:
        for recording in recordings:
            if not has_gyroscope(recording):
                raise InputError(
                    f"{recording.name} has no gyroscope, which the design {design.name} needs; "
                    "use one for the accelerometer alone, such as inertial-low-power"
                )
    return Bank([_track(design, recording) for recording in recordings], origin)


def _synthetic_tracks(design: Design, seed: int) -> list[Track]:
    def make() -> list[Track]:
        return [_track(design, each) for each in synthetic_inertials(_WEARERS, seed, design.rate_hz)]

    return remembered(make, design.rate_hz, list(design.labels), CONSTANTS.read_bytes(), seed)


def _track(design: Design, recording: Recording) -> Track:
    return Track(recording.name, recording.signal, _episodes(design, recording))


def _episodes(design: Design, recording: Recording) -> np.ndarray | None:
    """Where a window that lies wholly inside an activity can end. Activities it does not know are left out."""
    if recording.activities is None:
        return None
    labels = list(design.labels)
    episodes = [
        (start + WINDOW - 1, start + WINDOW - 1, min(end, len(recording.signal)), labels.index(label))
        for start, end, label in recording.activities
        if label in labels and min(end, len(recording.signal)) - start >= WINDOW
    ]
    return np.array(episodes, dtype=EPISODE)
