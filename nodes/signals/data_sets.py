"""Downloading the public data sets. One takes its name in the cache only once it is whole and verified."""

import hashlib
import http.client
import io
import re
import shutil
import urllib.error
import urllib.parse
import urllib.request
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from nodes.core.errors import InputError, RunError
from nodes.core.files import write_atomically
from nodes.inertial import har
from nodes.signals.files import data_set_folder

Progress = Callable[[int], None]
"""Told of so many more bytes at hand."""

_PATIENCE_S = 30
_MOST_BYTES = 200_000_000

_MITDB_FILE = re.compile(r"^([0-9a-f]{64}) [ *]?(\d{3}\.(?:atr|dat|hea))\s*$", re.MULTILINE)
_MITDB_SHA256 = "89db8450d8a114779f4c6f10b86692ee34aaa7e50f656628b872de18a99615a0"
"""Of version 1.0.0's 144 published checksums, joined in the order of their files' names."""
_HAPT_SHA256 = "4ac4ae064227c07045a99551876b54d204837e995e298b6488559e209b3deb09"
_HAPT_EXPERIMENTS, _HAPT_SAMPLES = 61, 1_122_772


class DataSet(NamedTuple):
    url: str
    size_bytes: int  # roughly, for showing progress
    terms: str
    download: Callable[[str, Path, Progress], None]


def fetch_data_set(name: str, url: str, progress: Progress) -> Path:
    """What an interrupted call had verified is kept for the next."""
    folder = data_set_folder(name)
    draft = folder.with_name(f".{name}.part")
    try:
        draft.mkdir(parents=True, exist_ok=True)
        DATA_SETS[name].download(url, draft, progress)
        draft.rename(folder)
    except OSError as error:
        raise RunError(f"cannot write in {folder.parent}: {error.strerror}") from None
    return folder


def _get(url: str, progress: Progress) -> bytes:
    content = bytearray()
    try:
        address = urllib.parse.urlsplit(url)
        if address.scheme not in ("http", "https") or not address.hostname or address.username:
            raise ValueError
        with urllib.request.urlopen(url, timeout=_PATIENCE_S) as response:
            while block := response.read1(1 << 16):
                content += block
                progress(len(block))
                if len(content) > _MOST_BYTES:
                    raise RunError(f"{url} is far larger than the data set; check the address")
            if response.length:
                raise ConnectionError("the connection closed early")
    except (ValueError, http.client.InvalidURL):
        raise InputError("--url must be an http:// or https:// address, with no spaces or login") from None
    except (OSError, http.client.HTTPException) as error:
        if isinstance(error, urllib.error.HTTPError):
            error.close()
        reason = getattr(error, "reason", error)
        raise RunError(f"cannot download {url}: {reason}. Try again, or name a mirror with --url") from None
    return bytes(content)


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _download_mitdb(url: str, folder: Path, progress: Progress) -> None:
    base = url.rstrip("/")
    listing = _get(f"{base}/SHA256SUMS.txt", progress).decode("latin-1")
    sums = dict(sorted((name, checksum) for checksum, name in _MITDB_FILE.findall(listing)))
    if _sha256("".join(sums.values()).encode()) != _MITDB_SHA256:
        raise RunError(f"{base}/SHA256SUMS.txt does not list MIT-BIH 1.0.0; check the address")
    for name, checksum in sums.items():
        path = folder / name
        if path.is_file() and _sha256(path.read_bytes()) == checksum:
            progress(path.stat().st_size)
        elif _sha256(content := _get(f"{base}/{name}", progress)) == checksum:
            write_atomically(path, content)
        else:
            raise RunError(
                f"{base}/{name} does not match its checksum. Try again, or name a mirror with --url"
            )


def _download_hapt(url: str, folder: Path, progress: Progress) -> None:
    content = _get(url, progress)
    # A mirror may have packed the files anew, so there the archive's own checksums and the counts must do.
    if url == DATA_SETS["hapt"].url and _sha256(content) != _HAPT_SHA256:
        raise RunError(f"{url} does not match its checksum. Try again, or name a mirror with --url")
    raw = folder / "RawData"
    shutil.rmtree(raw, ignore_errors=True)
    raw.mkdir()
    try:
        _unpack_hapt(content, raw)
        recordings = [har.read_hapt(path) for path in har.hapt_files(raw)]
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, InputError):
        raise RunError(f"{url} is damaged or is not HAPT's zip archive; check the address") from None
    whole = [len(r.signal) for r in recordings if r.has_gyroscope and r.activities]
    if (len(whole), sum(whole)) != (_HAPT_EXPERIMENTS, _HAPT_SAMPLES):
        raise RunError(f"{url} does not hold all of HAPT's {_HAPT_EXPERIMENTS} labelled experiments")


def _unpack_hapt(content: bytes, folder: Path, nested: bool = False) -> None:
    """Only the raw signals and labels, under names that we recognise, whatever paths the archive gives."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 5 * _MOST_BYTES:
            raise zipfile.BadZipFile
        for member in archive.infolist():
            path = PurePosixPath(member.filename)
            if path.suffix == ".zip" and not nested:
                _unpack_hapt(archive.read(member), folder, nested=True)
            elif path.name == "labels.txt" or har.hapt_subject(Path(path.name)):
                (folder / path.name).write_bytes(archive.read(member))


DATA_SETS = {
    "mitdb": DataSet(
        "https://physionet.org/files/mitdb/1.0.0/",
        94_000_000,
        "MIT-BIH Arrhythmia Database, by Moody and Mark, from PhysioNet. Open Data Commons Attribution licence.",
        _download_mitdb,
    ),
    "hapt": DataSet(
        "https://archive.ics.uci.edu/static/public/341/"
        "smartphone+based+recognition+of+human+activities+and+postural+transitions.zip",
        80_000_000,
        "HAPT, by Reyes-Ortiz, Oneto, Samà, Parra and Anguita (2015). They ask for a citation and prohibit "
        "commercial use.",
        _download_hapt,
    ),
}
