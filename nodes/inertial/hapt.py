"""Downloading HAPT."""

import io
import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from nodes.core.errors import InputError, RunError
from nodes.inertial import har
from nodes.inertial.datasets import has_gyroscope
from nodes.signals.data_sets import MOST_BYTES, DataSet, Progress, download, sha256

_SHA256 = "4ac4ae064227c07045a99551876b54d204837e995e298b6488559e209b3deb09"
_EXPERIMENTS = 61
_SAMPLES = 1_122_772


def _fill(url: str, folder: Path, progress: Progress) -> None:
    content = download(url, progress)
    # A mirror may have packed the files anew, so there the archive's own checksums and the counts must do.
    if url == DATA_SET.url and sha256(content) != _SHA256:
        raise RunError(f"{url} does not match its checksum. Try again, or name a mirror with --url")
    raw = folder / "RawData"
    shutil.rmtree(raw, ignore_errors=True)
    raw.mkdir()
    try:
        _unpack(content, raw)
        recordings = [har.read_hapt(path) for path in har.hapt_files(raw)]
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, InputError):
        raise RunError(f"{url} is damaged or is not HAPT's zip archive; check the address") from None
    whole = [len(each.signal) for each in recordings if has_gyroscope(each) and each.activities]
    if (len(whole), sum(whole)) != (_EXPERIMENTS, _SAMPLES):
        raise RunError(f"{url} does not hold all of HAPT's {_EXPERIMENTS} labelled experiments")


def _unpack(content: bytes, folder: Path, nested: bool = False) -> None:
    """Only the raw signals and labels, under names that we recognise, whatever paths the archive gives."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 5 * MOST_BYTES:
            raise zipfile.BadZipFile
        for member in archive.infolist():
            path = PurePosixPath(member.filename)
            if path.suffix == ".zip" and not nested:
                _unpack(archive.read(member), folder, nested=True)
            elif path.name == "labels.txt" or har.hapt_subject(Path(path.name)):
                (folder / path.name).write_bytes(archive.read(member))


DATA_SET = DataSet(
    "https://archive.ics.uci.edu/static/public/341/"
    "smartphone+based+recognition+of+human+activities+and+postural+transitions.zip",
    80_000_000,
    "HAPT, by Reyes-Ortiz, Oneto, Samà, Parra and Anguita (2015). They ask for a citation and prohibit "
    "commercial use.",
    _fill,
)
