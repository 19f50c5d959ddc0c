"""A module for each file format. They know nothing of hearts or strides."""

import importlib
from pathlib import Path

from emulator.signals.formats.base import SignalFile
from emulator.signals.recording import ReadOptions

_MODULES = {".hea": "wfdb_record"}
SUFFIXES = (*_MODULES, ".txt")


def open_file(path: Path, options: ReadOptions) -> SignalFile:
    module = importlib.import_module(f"{__name__}.{_MODULES[path.suffix.lower()]}")
    return module.open_file(path, options)
