"""Finding the built-in files, and writing files whole or not at all."""

import os
import secrets
from pathlib import Path

from nodes.core.errors import InputError
from nodes.core.schema import suggestion

_NODES = Path(__file__).resolve().parent.parent
CONFIGS = _NODES / "_configs" if (_NODES / "_configs").is_dir() else _NODES.parent / "configs"
_SUFFIXES = {
    "designs": ".json",
    "scenarios": ".toml",
    "hardware": ".toml",
    "radios": ".toml",
    "presets": ".toml",
}


def built_in(folder: str) -> dict[str, Path]:
    """The built-in files of one folder of `configs/`, by name."""
    return {path.stem: path for path in sorted((CONFIGS / folder).glob(f"*{_SUFFIXES[folder]}"), key=str)}


def locate(folder: str, name: str, base: Path = Path()) -> Path:
    """A built-in file by its name, or else a user's file by its path relative to `base`."""
    known = built_in(folder)
    if name.lower() in known:
        return known[name.lower()]
    path = base / Path(name).expanduser()
    if os.path.isfile(path):
        return path
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder, not a {_SUFFIXES[folder]} file")
    if path.suffix or len(Path(name).parts) > 1:
        raise InputError(f"{path}: no such file")
    raise InputError(f"{name} is neither a file nor among the built-in {folder}; {suggestion(name, known)}")


def check_writable(path: Path) -> None:
    """Refuse, before a long job, a place that its result could not be written to."""
    folder = path.absolute().parent
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: no permission to write in {folder}")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path`, so that a reader finds either the old content or all of the new."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)
