"""WFDB headers, made safe for wfdb's parser.

That parser drops whatever is not ASCII, so µV would become V, and it stops silently at a decimal comma.
"""

import re
import shutil
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import wfdb

from nodes.core.errors import InputError
from nodes.core.text import read_text
from nodes.signals.formats.base import failing_as

_PLAIN_NAME = re.compile(r"~|[-\w]+(\.\w*)?", re.ASCII)


def header_fields(path: Path) -> list[list[str]]:
    """The fields of each line. Comments, which is where patients are described, are left out."""
    lines = (line.split() for line in read_text(path).split("\n"))
    return [fields for fields in lines if fields and not fields[0].startswith("#")]


def segments_of(path: Path) -> list[Path]:
    """The headers that are parts of this record, and so are not records of their own."""
    lines = header_fields(path)
    if not lines or "/" not in lines[0][0]:
        return []
    return [path.parent / f"{fields[0]}.hea" for fields in lines[1:]]


def read_header(path: Path) -> Any:
    """A wfdb.Record or wfdb.MultiRecord, without samples."""
    with failing_as(f"{path} is damaged or is not a WFDB header"), record_name(path, signals=False) as name:
        header = wfdb.rdheader(name)
    segmented = isinstance(header, wfdb.MultiRecord)
    listed = header_fields(path)[1:]
    if segmented:
        stated = header.n_seg
        what = "segments"
    else:
        stated = header.n_sig
        what = "signals"
    if not stated:
        raise InputError(f"{path} is a record with no signals")
    if len(listed) != stated:
        raise InputError(f"{path} is truncated or damaged: it lists {len(listed)} of {stated} {what}")
    if not segmented:
        header.file_name = [fields[0] for fields in listed]
        if not all(header.samps_per_frame) or any(Path(name).name != name for name in header.file_name):
            raise InputError(f"{path} is damaged: a signal has no samples, or its file is in another folder")
    return header


@contextmanager
def record_name(path: Path, signals: bool = True) -> Iterator[str]:
    """What to call the record to wfdb: its own name, or that of a passing copy in plain ASCII."""
    lines = header_fields(path)
    tidy = [[_ascii(field, place) for place, field in enumerate(fields)] for fields in lines]
    odd_names = [fields[0] for fields in lines[1:] if not _PLAIN_NAME.fullmatch(fields[0])]
    if tidy == lines and not odd_names and path.suffix == ".hea" and b"\0" not in path.read_bytes():
        yield str(path.absolute().with_suffix(""))
        return
    with tempfile.TemporaryDirectory() as folder:
        tidy[0][0] = re.sub(r"^[^/]*", "record", tidy[0][0])
        for fields, (name, *_) in zip(tidy[1:], lines[1:], strict=True):
            fields[0] = name
            if name in odd_names:
                fields[0] = f"signal-{odd_names.index(name)}.dat"
            copy = Path(folder, fields[0])
            if signals and (path.parent / name).is_file() and not copy.exists():
                try:
                    copy.symlink_to(path.absolute().parent / name)
                except OSError:  # Windows allows links only to some users
                    shutil.copyfile(path.parent / name, copy)
        Path(folder, "record.hea").write_text("".join(" ".join(fields) + "\n" for fields in tidy), "ascii")
        yield str(Path(folder, "record"))


def _ascii(field: str, place: int) -> str:
    """The third field is the record's rate, or a signal's gain and unit."""
    field = unicodedata.normalize("NFKD", field).replace("μ", "u").replace("Μ", "u").replace("°", "deg")
    field = field.replace("−", "-").encode("ascii", "ignore").decode()
    if place != 2:
        return field
    return re.sub(r"(?<=\d)E", "e", field.replace(",", "."))
