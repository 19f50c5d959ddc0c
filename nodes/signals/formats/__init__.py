"""A module for each file format. They list channels and load them; choosing among them is left to callers."""

import importlib
from pathlib import Path

from nodes.core.errors import InputError
from nodes.signals.formats.base import SignalFile
from nodes.signals.recording import ReadOptions

_MODULES = {".hea": "wfdb_record", ".edf": "edf", ".npy": "arrays", ".npz": "arrays", ".wav": "wav"}
SUFFIXES = (*_MODULES, ".csv", ".tsv", ".txt")


def open_file(path: Path, options: ReadOptions) -> SignalFile:
    """By its suffix. Anything unknown is tried as a table, since devices give text all sorts of suffixes."""
    try:
        with path.open("rb") as file:
            if not file.read(1):
                raise InputError(f"{path} is empty")
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'cannot be read').lower()}") from None
    # Imported on use: wfdb alone takes a second.
    module_name = _MODULES.get(path.suffix.lower(), "table")
    module = importlib.import_module(f"{__name__}.{module_name}")
    return module.open_file(path, options)
