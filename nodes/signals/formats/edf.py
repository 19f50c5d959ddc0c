"""EDF and EDF+, with the pauses of an interrupted recording (EDF+D) as gaps."""

import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import edfio
import numpy as np

from nodes.core.errors import InputError
from nodes.signals.formats.base import Channel, Samples, SignalFile, failing_as
from nodes.signals.recording import ReadOptions, check_size

_CHUNK_VALUES = 2_000_000
_STATED_RECORDS = slice(236, 244)


def open_file(path: Path, options: ReadOptions) -> SignalFile:
    """List the signals from the header, having made sure that the file is whole."""
    with path.open("rb") as file:
        start = file.read(256)
    if not start.startswith(b"0"):
        raise InputError(f"{path} is not an EDF file; if it is BDF, export it as EDF")
    # edfio reads a short file as far as it goes, with only a warning; so the count is compared here.
    with failing_as(f"{path} is truncated or damaged: its EDF header cannot be read"):
        with warnings.catch_warnings(action="ignore"):
            edf = edfio.read_edf(path, lazy_load_data=True, header_encoding="latin-1")
        stated = int(start[_STATED_RECORDS])
        channels = [Channel(_text(signal.label), _text(signal.physical_dimension)) for signal in edf.signals]
    if edf.num_data_records < stated:
        raise InputError(
            f"{path} is truncated: it holds {edf.num_data_records:,} of the {stated:,} data records "
            "that its header states; copy or download it again"
        )
    if not channels:
        raise InputError(f"{path} holds annotations but no signals")
    format_name = "EDF+" if edf.reserved.startswith("EDF+") else "EDF"
    return SignalFile(path, format_name, channels, partial(_read, path, edf))


def _text(field: str) -> str:
    """The standard asks for ASCII, but a µ comes in Latin-1 or in UTF-8."""
    return "".join(filter(str.isprintable, field.replace("Âµ", "µ").replace("Î¼", "µ"))).strip()


def _read(path: Path, edf: edfio.Edf, indices: Sequence[int]) -> Samples:
    signals = [edf.signals[index] for index in indices]
    rate_hz = signals[0].sampling_frequency
    per_record = signals[0].samples_per_data_record
    if any(signal.sampling_frequency != rate_hz for signal in signals):
        raise InputError(f"{path}: the chosen channels differ in sample rate")
    with failing_as(f"{path} is damaged: its EDF header or time stamps cannot be read"):
        if any(s.digital_min >= s.digital_max or s.physical_min == s.physical_max for s in signals):
            raise InputError(f"{path} is damaged: the chosen channel's range is empty, so it has no scale")
        firsts = np.arange(edf.num_data_records) * per_record
        if edf.reserved.startswith("EDF+D"):
            firsts = np.rint(_onsets_s(path, edf) * rate_hz).astype(np.int64)
        length = int(firsts.max(initial=-per_record)) + per_record
        check_size(length * len(indices), path)
        values = np.full((length, len(indices)), np.nan, dtype=np.float32)
        step = max(_CHUNK_VALUES // per_record, 1)
        for first in range(0, len(firsts), step):
            places = (firsts[first : first + step, None] + np.arange(per_record)).ravel()
            from_s = first * edf.data_record_duration
            for column, signal in enumerate(signals):
                values[places, column] = signal.get_data_slice(from_s, from_s + len(places) / rate_hz)
    return Samples(values, rate_hz)


def _onsets_s(path: Path, edf: edfio.Edf) -> np.ndarray:
    """When each data record starts, from the first. edfio does not offer this; see section 2.2.4 of EDF+."""
    with path.open("rb") as file:
        header = file.read(edf.bytes_in_header_record)[256:]
        count = len(header) // 256
        labels = [header[16 * n : 16 * n + 16].strip() for n in range(count)]
        sizes = [2 * int(header[216 * count + 8 * n :][:8]) for n in range(count)]
        keeper = labels.index(b"EDF Annotations")
        first = edf.bytes_in_header_record + sum(sizes[:keeper])
        onsets = []
        for record in range(edf.num_data_records):
            file.seek(first + record * sum(sizes))
            onsets.append(float(file.read(sizes[keeper]).partition(b"\x14")[0]))
    if not (np.diff(onsets) > 0).all():
        raise InputError(f"{path} is damaged: its data records are not in the order of time")
    return np.array(onsets) - onsets[0]
