"""Files in the user's cache folder, for what is slow to make and can always be made again.

A file is named after a hash of all that its content depends on, so it is never stale and never
changes. It is written whole or not at all, and carries a format number and a checksum. A folder
that is missing, full or read-only costs time and nothing else.
"""

import contextlib
import hashlib
import os
import re
import sys
import time
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import platformdirs

_FORMAT = b"a2fleet cache 1\n"
_CHECKSUM_BYTES = 4
_MOST_BYTES = 256_000_000
"""In each shelf. Beyond that, the files that were used longest ago go."""
_CLAIM_PATIENCE_S = 60.0
"""A process that holds a claim for longer may have been suspended."""

_ROOT = Path(__file__).resolve().parents[2]
_OURS = r"(?:nodes|radar|aggregator|emulator)\b[\w.]*"
_FROM_IMPORT = re.compile(rf"^from ({_OURS}) import (\([^)]*\)|.*)", re.MULTILINE)
_PLAIN_IMPORT = re.compile(rf"^import ({_OURS})", re.MULTILINE)


class Claimed(Exception):
    """Another process is making the file."""


def cache_folder() -> Path:
    """Where the shelves are."""
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("A2FLEET_CACHE")
    return Path(chosen or platformdirs.user_cache_dir("a2fleet"))


def can_share() -> bool:
    """Whether processes can divide work through the cache: it has locks, and takes new files."""
    try:
        cache_folder().mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return sys.platform != "win32" and os.access(cache_folder(), os.W_OK)


class CachedFile:
    """One file on a shelf, such as "kernels". The `repr` of `key` says all that its content depends on."""

    def __init__(self, shelf: str, name: str, key: object):
        digest = hashlib.sha256(_FORMAT + repr(key).encode()).hexdigest()[:32]
        plain_name = re.sub(r"[^\w.]", "", name)[-80:]
        self.path = cache_folder() / shelf / f"{plain_name}-{digest}.cached"

    def read(self) -> memoryview | None:
        """The content, or None if the file is missing or damaged."""
        try:
            stored = memoryview(self.path.read_bytes())
        except OSError:
            return None
        content = stored[len(_FORMAT) + _CHECKSUM_BYTES :]
        if stored[: len(_FORMAT) + _CHECKSUM_BYTES] != self._header(content):
            return None
        with contextlib.suppress(OSError):
            os.utime(self.path)
        return content

    def write(self, content: bytes) -> None:
        """Store the content, if the folder allows it."""
        if len(content) > _MOST_BYTES // 4:
            return
        draft = self.path.with_suffix(f".{os.urandom(4).hex()}.part")
        with contextlib.suppress(OSError):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(self._header(content) + content)
                draft.replace(self.path)
            finally:
                draft.unlink(missing_ok=True)
            _trim(self.path.parent)

    @contextlib.contextmanager
    def claim(self, wait: bool = True) -> Iterator[None]:
        """Wait for any other process that is making this file, and have others wait in turn.

        This only saves work: where locks fail, each makes the file, and one whole copy stays.
        Raises Claimed in place of waiting, if it is not to `wait`.
        """
        lock_path = self.path.with_suffix(".lock")
        with contextlib.ExitStack() as held:
            with contextlib.suppress(OSError):
                self.path.parent.mkdir(parents=True, exist_ok=True)
                _lock(held.enter_context(lock_path.open("ab")).fileno(), wait)
            try:
                yield
            finally:
                with contextlib.suppress(OSError):
                    lock_path.unlink()

    def _header(self, content: bytes | memoryview) -> bytes:
        """The checksum covers the name too, so that no file passes for another."""
        checksum = zlib.crc32(content, zlib.crc32(self.path.name.encode()))
        return _FORMAT + checksum.to_bytes(_CHECKSUM_BYTES)


@cache
def source_hash(module: str) -> str:
    """A hash of one of our modules and all that it imports from us at its top, directly or not."""
    sources: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in sources:
            sources[name], imported = _read_module(name)
            waiting += imported
    return hashlib.sha256(" ".join(sources[name] for name in sorted(sources)).encode()).hexdigest()


@cache
def _read_module(name: str) -> tuple[str, list[str]]:
    """The hash of its text, and the names that it imports. A name that is no module has neither."""
    base = os.path.join(_ROOT, *name.split("."))
    for path in (f"{base}.py", os.path.join(base, "__init__.py")):
        if os.path.isfile(path):
            text = Path(path).read_text(encoding="utf-8")
            break
    else:
        return "", []
    imported = _PLAIN_IMPORT.findall(text)
    for parent, members in _FROM_IMPORT.findall(text):
        imported.append(parent)
        if os.path.isdir(os.path.join(_ROOT, *parent.split("."))):
            imported += [f"{parent}.{member}" for member in re.findall(r"\w+", members)]
    return hashlib.sha256(text.encode()).hexdigest(), imported


def _lock(descriptor: int, wait: bool) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    deadline = time.monotonic() + _CLAIM_PATIENCE_S
    while time.monotonic() < deadline:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if not wait:
                raise Claimed from None
            time.sleep(0.01)
        else:
            return


def _trim(shelf: Path) -> None:
    files = []
    for entry in os.scandir(shelf):
        if entry.name.endswith((".cached", ".part", ".lock")):
            with contextlib.suppress(OSError):
                status = entry.stat()
                files.append((status.st_mtime, status.st_size, entry.path))
    total_bytes = 0
    for _, size, path in sorted(files, reverse=True):
        total_bytes += size
        if total_bytes > _MOST_BYTES:
            Path(path).unlink(missing_ok=True)
