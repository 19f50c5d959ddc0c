"""What the ECG kernels keep: of the whole group, of each node, and of the eight nodes in the lanes."""

from typing import NamedTuple

import numpy as np

from nodes.core.chance import NOISE_BLOCK
from nodes.core.lanes import WIDTH
from nodes.ecg.baseline import BASELINE
from nodes.ecg.trigger import TRIGGER, TRIGGER_LANES, Trigger

RUN = 256
"""The most samples that a tile takes at once. Its buffers then fit the first cache."""

DRIFT, OUTPUT, INPUT_1, INPUT_2, BAND_1, BAND_2, ENVELOPE = range(7)
"""Places in `filters`: the amplifier's state, the band-pass's last two inputs and outputs, and its envelope."""

NODE = np.dtype(
    [
        *((name, "i8") for name in ("clock", "missing", "asleep", "windows", "beats")),
        *((name, "i4") for name in ("low_key", "high_key")),
        *((name, "f4") for name in ("held", "offset", "gain")),
        ("filters", "f4", WIDTH),
        *TRIGGER,
        *BASELINE,
    ],
    align=True,
)
"""`missing` counts the present gap's samples, and `asleep` all that were slept through. `held` is the
last sample, and `offset` the level that the amplifier settled on when the signal appeared."""

CHANNELS = np.dtype([(name, "f4", WIDTH) for name in ("charge", "slow", "fast", "gain", "median", "offset")])
"""The state of eight features of one node, a feature in each lane. `gain` has the integrator's error, and
`median` is the feature's usual value and `offset` this beat's from it, as shares of the ADC's range."""

TILE = np.dtype(
    [
        ("staged", "f4", (WIDTH, RUN + 2 * WIDTH)),  # The spare places spread its rows over the cache.
        ("amplified", "f4", (RUN, WIDTH)),
        ("envelopes", "f4", (RUN, WIDTH)),
        ("noise", "f4", RUN + 2 * NOISE_BLOCK),
        ("filters", "f4", (WIDTH, WIDTH)),
        ("taken", "i4", WIDTH),
        *TRIGGER_LANES,
        *((name, "i8", WIDTH) for name in ("row", "span", "last_span", "played", "source")),
        *((name, "i8", WIDTH) for name in ("first_reading", "next_reading")),
    ]
)
"""Eight nodes side by side. In this run a lane has `taken` samples, from `source` in the signal. It has
`played` so many of its `span`, and writes its readings from `first_reading` on."""


class Chip(NamedTuple):
    """What is the same in all of a group's nodes."""

    rate_hz: np.float32
    noise_mv: np.float32  # rms, at the input
    high_pass: np.float32  # see `analog.smoothing`
    low_pass: np.float32
    clipping_mv: np.float32
    most_gain: np.float32  # over the least; 1 without gain control
    features: int
    levels: int
    baseline: bool
    bridged: int  # a gap of up to so many samples is bridged by holding the last one
    lead_off: int
    apart_bits: int  # from one reading to the next there are at least 2 to this power samples
    trigger: Trigger


class Patches(NamedTuple):
    """A group of ECG nodes."""

    chip: Chip
    nodes: np.ndarray  # of NODE
    channels: np.ndarray  # of CHANNELS, as [node, eight features]
    extractors: np.ndarray  # of `mixers.EXTRACTORS`, for each eight features
    weights: np.ndarray  # float32 [eight features, sample of the window, lane]


class Traced(NamedTuple):
    """The node that is on show."""

    row: int
    first: int  # its clock as the call began
    curves: np.ndarray  # [sample, (amplified signal, envelope, age of the window)]


def new_tile() -> np.ndarray:
    """One TILE, placed so that no vector straddles two cache lines."""
    room = np.zeros(TILE.itemsize + 64, dtype=np.uint8)
    start = -room.ctypes.data % 64
    return room[start : start + TILE.itemsize].view(TILE)
