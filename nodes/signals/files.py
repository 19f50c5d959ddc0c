"""From what a user names as a source to the files that are meant."""

import glob
import itertools
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path

import platformdirs

from nodes.core.errors import InputError
from nodes.parts.kinds import data_set_owners

MOST_FILES = 100_000

LABEL_ENDINGS = (".beats", ".activities")
"""What ends the stem of a label file, as in night.beats.csv."""
_PAPERWORK = re.compile(
    r"(readme|licen[cs]e|changelog|notes|sha256sums|md5sums)(?![a-z]).*|labels", re.IGNORECASE
)
_BARE_NAME = re.compile(r"[\w-]{1,64}")
_SUBJECT = re.compile(r"(?<![a-z])(?:sub|subject|user|patient)[-_ ]?(\d+)", re.IGNORECASE)


def data_set_folder(name: str) -> Path:
    """Where `a2fleet fetch` puts a data set."""
    return platformdirs.user_cache_path("a2fleet", appauthor=False) / "data" / name


def is_fetched(source: str) -> bool:
    """Whether it is the name of a data set that `a2fleet fetch` has got."""
    return bool(_BARE_NAME.fullmatch(source)) and os.path.isdir(data_set_folder(source.lower()))


def resolve(source: str, base: Path) -> Path:
    """The path that a source names. A fetched data set wins over a folder of its name, which is ./NAME."""
    name = source.lower()
    if is_fetched(source):
        return data_set_folder(name)
    path = base / Path(source).expanduser()
    if _BARE_NAME.fullmatch(source) and not path.exists() and name in data_set_owners():
        raise InputError(f"the data set {name} is not on this machine yet; get it with: a2fleet fetch {name}")
    return path


def find_files(source: str, base: Path, suffixes: Collection[str]) -> list[Path]:
    """The files that a file, WFDB record name, folder, glob or data set's name stands for; never none.

    `suffixes` are in lower case, with the dot. A file that is named outright may have any suffix. A
    folder gives its own files, or if it has none, those of the nearest level of folders below it.
    With ".hea" among the suffixes, each WFDB record is given once, as its header.
    """
    try:
        path = resolve(source, base)
        if ".hea" in suffixes and (header := _header_of(path)):
            return [header]
        if path.is_file():
            return [path]
        if path.is_dir():
            found = _in_folders([path], suffixes)
        elif re.search(r"[*?[]", source):
            names = glob.iglob(str(Path(source).expanduser()), root_dir=base, recursive=True)
            matches = _bounded((base / name for name in names), source)
            found = _recordings(matches, suffixes) or _in_folders(matches, suffixes)
        else:
            raise InputError(
                f"{path}: {'not an ordinary file' if path.exists() else 'no such file or folder'}"
            )
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{source} cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if not found:
        raise InputError(f"{path}: no recordings found; they end in {', '.join(suffixes)}")
    return found


def beside(path: Path, *names: str) -> Path | None:
    """The first of these files that is in the same folder, in lower or upper case."""
    for name in names:
        stem, dot, suffix = name.rpartition(".")
        for spelling in (name, stem + dot + suffix.upper(), name.upper()):
            if (found := path.with_name(spelling)).is_file():
                return found
    return None


def subject_of(path: Path) -> str:
    """Who a recording is of: the person that its name numbers, as in sub-07_walk.csv; else the file itself."""
    numbered = _SUBJECT.search(path.stem)
    return f"subject {int(numbered[1])}" if numbered else path.stem


def _header_of(path: Path) -> Path | None:
    if not path.name or path.is_dir():
        return None
    if path.suffix.lower() in (".dat", ".mat", ".atr") and path.is_file():
        return beside(path, f"{path.stem}.hea")
    return None if path.exists() else beside(path, f"{path.name}.hea")


def _in_folders(paths: list[Path], suffixes: Collection[str]) -> list[Path]:
    for _ in range(4):
        folders = [path for path in paths if path.is_dir() and not path.name.startswith("__")]
        inside = (child for folder in folders for child in folder.iterdir() if not child.name.startswith("."))
        paths = _bounded(inside, folders[0] if folders else "")
        if found := _recordings(paths, suffixes):
            return found
    return []


def _bounded(paths: Iterable[Path], where: object) -> list[Path]:
    listed = list(itertools.islice(paths, MOST_FILES + 1))
    if len(listed) > MOST_FILES:
        raise InputError(f"{where} holds more than the limit of {MOST_FILES:,} files; name a part of it")
    return listed


def _recordings(paths: list[Path], suffixes: Collection[str]) -> list[Path]:
    if ".hea" in suffixes:
        paths = [_header_of(path) or path for path in paths]
    found = {
        path
        for path in paths
        if path.suffix.lower() in suffixes
        and not path.stem.lower().endswith(LABEL_ENDINGS)
        and not _PAPERWORK.fullmatch(path.stem)
        and not path.name.startswith("~$")
        and path.is_file()
    }
    return sorted(found, key=lambda path: path.parts)
