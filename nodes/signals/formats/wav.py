"""WAV files, with their values as stored: whole counts, or floating-point numbers."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from nodes.core.errors import InputError
from nodes.signals.formats.base import Channel, Samples, SignalFile, failing_as
from nodes.signals.recording import ReadOptions, check_size

_FULL_SCALE_COUNTS = {"PCM_U8": 2**7, "PCM_16": 2**15, "PCM_24": 2**23, "PCM_32": 2**31}
_CHUNK_VALUES = 2_000_000
_UNKNOWN_SIZE = 2**31 - 2**16
"""Recorders that stream put a size of at least this in the header."""


def open_file(path: Path, options: ReadOptions) -> SignalFile:
    """Its channels have neither names nor units. A file shorter than its header states is refused."""
    with failing_as(f"{path} is damaged or is not a WAV file"):
        info = soundfile.info(str(path))
    # libsndfile reads a short file as far as it goes, and says nothing.
    with path.open("rb") as file:
        mark = file.read(4)
        stated = int.from_bytes(file.read(4), "little")
    if mark == b"RIFF" and path.stat().st_size < stated < _UNKNOWN_SIZE:
        raise InputError(f"{path} is truncated: it is shorter than its header states; copy it again")
    if not info.frames:
        raise InputError(
            f"{path} is empty or truncated: its header states no samples; was the recorder cut off?"
        )
    return SignalFile(path, "WAV", [Channel("")] * info.channels, partial(_read, path, info))


def _read(path: Path, info: Any, indices: Sequence[int]) -> Samples:
    check_size(info.frames * len(indices), path)
    values = np.empty((info.frames, len(indices)), dtype=np.float32)
    step = _CHUNK_VALUES // info.channels
    with failing_as(f"{path} is truncated or damaged"), soundfile.SoundFile(str(path)) as file:
        for start in range(0, info.frames, step):
            values[start : start + step] = file.read(step, "float32", always_2d=True)[:, list(indices)]
    values *= _FULL_SCALE_COUNTS.get(info.subtype, 1)
    return Samples(values, float(info.samplerate))
