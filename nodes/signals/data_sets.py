"""Downloading the public data sets. One takes its name in the cache only once it is whole and verified."""

import hashlib
import http.client
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from nodes.core.errors import InputError, RunError
from nodes.signals.files import data_set_folder

Progress = Callable[[int], None]
"""Told of so many more bytes at hand."""

_PATIENCE_S = 30
MOST_BYTES = 200_000_000


class DataSet(NamedTuple):
    """Where a public data set is, and how to get it."""

    url: str
    size_bytes: int  # roughly, for showing progress
    terms: str
    fill: Callable[[str, Path, Progress], None]  # downloads from an address into a folder, and verifies


def fetch_data_set(name: str, data_set: DataSet, url: str, progress: Progress) -> Path:
    """What an interrupted call had verified is kept for the next."""
    folder = data_set_folder(name)
    draft = folder.with_name(f".{name}.part")
    try:
        draft.mkdir(parents=True, exist_ok=True)
        data_set.fill(url, draft, progress)
        draft.rename(folder)
    except OSError as error:
        raise RunError(f"cannot write in {folder.parent}: {error.strerror}") from None
    return folder


def download(url: str, progress: Progress) -> bytes:
    """The whole of one file, or an error that says what to try."""
    content = bytearray()
    try:
        address = urllib.parse.urlsplit(url)
        if address.scheme not in ("http", "https") or not address.hostname or address.username:
            raise ValueError
        with urllib.request.urlopen(url, timeout=_PATIENCE_S) as response:
            while block := response.read1(1 << 16):
                content += block
                progress(len(block))
                if len(content) > MOST_BYTES:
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


def sha256(content: bytes) -> str:
    """In hexadecimal, as checksums are published."""
    return hashlib.sha256(content).hexdigest()
