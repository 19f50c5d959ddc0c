"""One ECG lead, in mV, from a file of any format."""

import re
from pathlib import Path

from nodes.core.errors import InputError
from nodes.core.text import read_text
from nodes.signals.files import subject_of
from nodes.signals.formats import open_file
from nodes.signals.formats.base import SignalFile
from nodes.signals.labels import read_beats
from nodes.signals.measures import MILLIVOLTS, scale_of
from nodes.signals.reading import (
    at_rate,
    channel_names,
    find_recordings,
    list_channels,
    load,
    named_channel,
)
from nodes.signals.recording import Provenance, ReadOptions, Recording, Split, gather, missing

RATE_HZ = 360.0
"""MIT-BIH's rate, at which designs are trained."""

# The patient-wise split of de Chazal, O'Dwyer and Reilly (2004). It leaves out the four paced records.
DS1 = "101 106 108 109 112 114 115 116 118 119 122 124 201 203 205 207 208 209 215 220 223 230"
DS2 = "100 103 105 111 113 117 121 123 200 202 210 212 213 214 219 221 222 228 231 232 233 234"
MITDB_SPLITS = {"train": DS1.split(), "test": DS2.split()}

_LEAD_II = re.compile(r"(e[ck]g)?(lead|ml|ableitung|d)?ii(e[ck]g)?")
_ANY_LEAD = re.compile(r".*e[ck]g.*|(lead|ml|ableitung)?(i{1,3}|av[rlf]|v[1-9]?)|(mcl|cm|cc|mv|lead)\d")


def read_ecgs(
    source: str,
    base: Path,
    options: ReadOptions,
    rate_hz: float,
    split: Split | None = None,
    most: int | None = None,
) -> list[Recording]:
    """The first `most` of a source's recordings. `split` counts only where the source is MIT-BIH."""
    split = options.split_for(split, source, is_mitdb(find_ecgs(source, base)))
    paths = find_ecgs(source, base, split)[:most]
    return gather((read_ecg(path, options, rate_hz) for path in paths), source)


def find_ecgs(source: str, base: Path, split: Split | None = None) -> list[Path]:
    """A source's files. `split` counts only where the source is MIT-BIH."""
    paths = find_recordings(source, base)
    if split and is_mitdb(paths):
        return [path for path in paths if path.suffix == ".hea" and path.stem in MITDB_SPLITS[split]]
    return paths


def is_mitdb(paths: list[Path]) -> bool:
    """Whether these files hold all of DS1 and DS2."""
    headers = {path.stem: path for path in paths if path.suffix == ".hea"}
    complete = all(name in headers for names in MITDB_SPLITS.values() for name in names)
    return complete and "MLII" in read_text(headers["100"])


def read_ecg(path: Path, options: ReadOptions, rate_hz: float) -> Recording:
    """One lead in mV at `rate_hz`, with the labelled beats that lie beside the file."""
    file = open_file(path, options)
    index, why_channel = _choose_lead(file, options)
    scale, unit, why_unit = _choose_unit(file, index, options)
    values, file_hz, stated_hz, notes = load(file, [index], options)
    values *= scale
    signal, samples_a_second = at_rate(values, file_hz, rate_hz, path)
    reasons = [why_channel, why_unit, *notes]
    beats = None
    if labelled := read_beats(path, samples_a_second, len(signal), stated_hz / file_hz):
        beats = labelled[0]
        reasons.append(f"{len(beats.sample):,} labelled beats from {labelled[1].name}")
    provenance = Provenance(file.format, (channel_names(file)[index],), file_hz, unit, tuple(reasons))
    return Recording(path.stem, signal, rate_hz, subject_of(path), beats=beats, provenance=provenance)


def find_lead(file: SignalFile) -> tuple[int, str] | None:
    """The best of the channels that are named as ECG leads, and what it is."""
    names = [re.sub(r"[\W_]", "", channel.name.lower()) for channel in file.channels]
    choices = ((_LEAD_II, "lead II, which designs are trained on"), (_ANY_LEAD, "the first ECG lead"))
    for pattern, what in choices:
        for index, name in enumerate(names):
            if pattern.fullmatch(name):
                return index, what
    return None


def _choose_lead(file: SignalFile, options: ReadOptions) -> tuple[int, str]:
    shown = channel_names(file)
    if options.channel:
        index = named_channel(file, options.channel)
        return index, f"channel {shown[index]} from the channel option"
    if found := find_lead(file):
        index, what = found
        return index, f"channel {shown[index]} is {what}"
    if len(shown) == 1:
        return 0, f"channel {shown[0]} is the only one"
    raise InputError(
        f"{file.path}: no channel is named as an ECG lead; it has {list_channels(file)}; "
        f"{missing('channel', 'NAME')}"
    )


def _choose_unit(file: SignalFile, index: int, options: ReadOptions) -> tuple[float, str, str]:
    unit = options.unit or file.channels[index].unit
    scale = scale_of(unit, MILLIVOLTS)
    if scale is not None:
        stated_in = "the unit option" if options.unit else "the file"
        return scale, unit, f"{unit} from {stated_in}"
    if options.unit:
        raise InputError(
            f"the unit {unit} is not a voltage; use V, mV, uV, or one count's worth, such as 4.88uV"
        )
    stated = f"is in {unit}, which is not a voltage" if unit else "has no unit"
    raise InputError(f"{file.path}: channel {channel_names(file)[index]} {stated}; {missing('unit', 'mV')}")
