"""WFDB records: any signal format, several samples a frame, skew, and segments."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import wfdb

from nodes.core.errors import InputError
from nodes.signals.formats.base import Channel, Samples, SignalFile, failing_as
from nodes.signals.formats.wfdb_header import header_fields, read_header, record_name
from nodes.signals.recording import ReadOptions, check_size

_CHUNK_VALUES = 2_000_000
_NOTHING = "~"
_BYTES_A_SAMPLE = {"8": 1, "80": 1, "16": 2, "61": 2, "160": 2, "24": 3, "32": 4, "212": 3 / 2}
_BYTES_A_SAMPLE |= {"310": 4 / 3, "311": 4 / 3}


def open_file(path: Path, options: ReadOptions) -> SignalFile:
    """List the signals of the record whose header (.hea) is at `path`."""
    header = layout = read_header(path)
    if isinstance(header, wfdb.MultiRecord):
        # The first segment names the signals, whether it is a layout or holds samples.
        first_name = next((name for name in header.seg_name if name != _NOTHING), _NOTHING)
        layout = _read_segment(path, first_name)
    channels = [Channel(name or "", unit) for name, unit in zip(layout.sig_name, layout.units, strict=True)]
    return SignalFile(path, "WFDB", channels, partial(_read, path, header, layout))


def read_annotations(path: Path, record: Path) -> tuple[np.ndarray, list[str]]:
    """The time of each entry of an annotation file, in seconds at the header's rate, and its symbol."""
    with failing_as(f"{path} is damaged or is not a WFDB annotation file"):
        if not (content := path.read_bytes()).endswith(b"\0\0"):
            raise InputError(f"{path} is truncated: it lacks the mark that ends an annotation file")
        notes = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    has_own_rate = b"## time resolution" in content
    rate_hz = notes.fs if has_own_rate else read_header(record).fs
    return notes.sample / rate_hz, notes.symbol


def _read_segment(path: Path, name: str) -> Any:
    segment = path.with_name(f"{name}.hea")
    if not segment.is_file():
        raise InputError(f"{path}: its segment {segment.name} is missing; it belongs in the same folder")
    header = read_header(segment)
    if isinstance(header, wfdb.MultiRecord):
        raise InputError(f"{path} is damaged: its segment {segment.name} has segments of its own")
    return header


def _read(path: Path, header: Any, layout: Any, indices: Sequence[int]) -> Samples:
    per_frame = layout.samps_per_frame[indices[0]]
    if any(layout.samps_per_frame[index] != per_frame for index in indices):
        raise InputError(f"{path}: the chosen channels differ in sample rate")
    rate_hz = float(header.fs * per_frame)
    lines = header_fields(path)
    rate_from = "the header"
    if len(lines[0]) <= 2:
        rate_from = "WFDB's default, as the header states none"
    if header is not layout:
        values = _join_segments(path, header, layout, indices)
        return Samples(values, rate_hz, rate_from, ("segments joined",))
    gain = " ".join(lines[1 + indices[0]][2:3])
    notes: tuple[str, ...] = ()
    if not re.match(r"[-+0.]*[1-9]", gain):
        notes = ("uncalibrated, so WFDB's default gain of 200 is used",)
    return Samples(_read_signals(path, header, indices), rate_hz, rate_from, notes)


def _join_segments(path: Path, header: Any, layout: Any, indices: Sequence[int]) -> np.ndarray:
    per_frame = layout.samps_per_frame[indices[0]]
    check_size(sum(header.seg_len) * per_frame * len(indices), path)
    values = np.full((sum(header.seg_len) * per_frame, len(indices)), np.nan, dtype=np.float32)
    end = 0
    for name, frames in zip(header.seg_name, header.seg_len, strict=True):
        start = end
        end += frames * per_frame
        if name == _NOTHING or not frames:
            continue
        segment = _read_segment(path, name)
        for column, index in enumerate(indices):
            if layout.sig_name[index] not in segment.sig_name:
                continue
            own = index
            if header.layout != "fixed":
                own = segment.sig_name.index(layout.sig_name[index])
            part = _read_signals(path.with_name(f"{name}.hea"), segment, [own])
            if len(part) != end - start or segment.units[own] != layout.units[index]:
                raise InputError(f"{path}: its segment {name} differs from it in length, rate or unit")
            values[start:end, column] = part[:, 0]
    return values


def _read_signals(path: Path, header: Any, indices: Sequence[int]) -> np.ndarray:
    frames = min(_count_frames(path, header, header.file_name[index]) for index in indices)
    per_frame = header.samps_per_frame[indices[0]]
    check_size(frames * per_frame * len(indices), path)
    values = np.empty((frames * per_frame, len(indices)), dtype=np.float32)
    # wfdb can read part of a record only if its length is stated and it is not stored as differences.
    whole = not header.sig_len or "8" in header.fmt
    step = max(frames, 1)
    if not whole:
        step = max(_CHUNK_VALUES // sum(header.samps_per_frame), 1)
    damaged = f"{path}: its signal file {header.file_name[indices[0]]} is truncated or damaged"
    with failing_as(damaged), record_name(path) as name:
        for start in range(0, frames, step):
            end = min(start + step, frames)
            part = wfdb.rdrecord(name, start, None if whole else end, list(indices), smooth_frames=False)
            values[start * per_frame : end * per_frame] = np.column_stack(part.e_p_signal)
    return values


def _count_frames(path: Path, header: Any, name: str) -> int:
    """The record's length, having made sure that this signal file holds it all."""
    file = path.parent / name
    if not file.is_file():
        raise InputError(f"{path}: its signal file {name} is missing; it belongs in the same folder")
    signals = [index for index, other in enumerate(header.file_name) if other == name]
    if header.fmt[signals[0]] not in _BYTES_A_SAMPLE:
        return header.sig_len or 0
    frame_bytes = _BYTES_A_SAMPLE[header.fmt[signals[0]]] * sum(header.samps_per_frame[i] for i in signals)
    offset_bytes = header.byte_offset[signals[0]] or 0
    held_bytes = max(file.stat().st_size - offset_bytes, 0)
    held = int(held_bytes / frame_bytes + 1e-6)
    if header.sig_len and held < header.sig_len:
        raise InputError(
            f"{file} is truncated: it holds {held:,} of the {header.sig_len:,} frames that {path.name} states; "
            "copy or download it again"
        )
    return header.sig_len or held
