"""Users' files that have the name of one of our top-level packages, and so would be imported in its place."""

import os
import sys
from importlib.machinery import PathFinder

_PACKAGES = ("aggregator", "emulator", "nodes", "radar")
_ROOT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def refuse_shadows() -> None:
    """Raise ImportError, naming the file, if this process or a worker would import a user's for ours."""
    for package in _PACKAGES:
        imported = getattr(sys.modules.get(package), "__file__", None)
        for file in (imported, _file_of(package, sys.path)):
            if file and not _is_ours(package, file):
                raise ImportError(_advice(package, file), name=package, path=file)


def search_shadows_last() -> None:
    """For the command, which needs none of the user's modules. Its workers are given the same `sys.path`."""
    sys.path.sort(key=_holds_a_shadow)


def _holds_a_shadow(folder: str) -> bool:
    files = {package: _file_of(package, [folder]) for package in _PACKAGES}
    return any(file and not _is_ours(package, file) for package, file in files.items())


def _file_of(package: str, folders: list[str]) -> str | None:
    """A folder without `__init__.py` has none. Python prefers any real package to it, so it does no harm."""
    spec = PathFinder.find_spec(package, folders)
    return spec.origin if spec else None


def _is_ours(package: str, file: str) -> bool:
    return os.path.realpath(os.path.dirname(file)) == os.path.realpath(os.path.join(_ROOT, package))


def _advice(package: str, file: str) -> str:
    path = os.path.abspath(file)
    return (
        f"{path} is in the way: a2fleet has a package named {package} too, and Python would import yours "
        f"in its place. Rename your {package}, or move it out of the script's folder and the current one"
    )
