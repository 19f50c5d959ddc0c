"""Downloading the MIT-BIH Arrhythmia Database."""

import re
from pathlib import Path

from nodes.core.errors import RunError
from nodes.core.files import write_atomically
from nodes.signals.data_sets import DataSet, Progress, download, sha256

_FILE = re.compile(r"^([0-9a-f]{64}) [ *]?(\d{3}\.(?:atr|dat|hea))\s*$", re.MULTILINE)
_SHA256 = "89db8450d8a114779f4c6f10b86692ee34aaa7e50f656628b872de18a99615a0"
"""Of version 1.0.0's 144 published checksums, joined in the order of their files' names."""


def _fill(url: str, folder: Path, progress: Progress) -> None:
    base = url.rstrip("/")
    listing = download(f"{base}/SHA256SUMS.txt", progress).decode("latin-1")
    sums = dict(sorted((name, checksum) for checksum, name in _FILE.findall(listing)))
    if sha256("".join(sums.values()).encode()) != _SHA256:
        raise RunError(f"{base}/SHA256SUMS.txt does not list MIT-BIH 1.0.0; check the address")
    for name, checksum in sums.items():
        path = folder / name
        if path.is_file() and sha256(path.read_bytes()) == checksum:
            progress(path.stat().st_size)
        elif sha256(content := download(f"{base}/{name}", progress)) == checksum:
            write_atomically(path, content)
        else:
            raise RunError(
                f"{base}/{name} does not match its checksum. Try again, or name a mirror with --url"
            )


DATA_SET = DataSet(
    "https://physionet.org/files/mitdb/1.0.0/",
    94_000_000,
    "MIT-BIH Arrhythmia Database, by Moody and Mark, from PhysioNet. Open Data Commons Attribution licence.",
    _fill,
)
