"""The limit on open files, which each connection counts against."""

import sys

from nodes.core.errors import InputError

_SPARE_FILES = 128


def raise_file_limit(connections: int) -> None:
    """Let this process and its children hold so many connections, or say what to raise."""
    if sys.platform == "win32":
        return
    import resource

    needed = connections + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or needed <= soft:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (ValueError, OSError):
        raise InputError(
            f"these connections need {needed} open files in one process, but the system allows {hard}; "
            f"raise the hard limit (ulimit -Hn {needed}, as root), use more workers, or share connections"
        ) from None
