"""`--log-level` and `--log-file`, which every command takes."""

import contextlib
import enum
import functools
import inspect
import logging
import sys
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option, Typer

from emulator.workers.logs import LOGGER
from nodes.core.errors import InputError

_FORMAT = "%(asctime)s %(levelname)-7s [%(process)d] %(name)s: %(message)s"
_MOST_HELD = 1000
_OTHER_FILES = (".toml", ".json", ".jsonl", ".html", ".csv")
"""A log that was added to a scenario, a design or a result would spoil it."""

_Level = enum.StrEnum("_Level", ["debug", "info", "warning", "error"])
_OPTIONS = {
    "log_level": Annotated[
        _Level | None,
        Option(case_sensitive=False, help="Log this much. [default: no log; with --log-file, info]"),
    ],
    "log_file": Annotated[
        Path | None, Option(metavar="FILE", help="Add the log to this file. [default: standard error]")
    ],
}


class _Console(logging.Handler):
    """Writes to standard error as it is at the time, since a live display puts its own in its place."""

    def __init__(self) -> None:
        super().__init__()
        self.held: deque[logging.LogRecord] | None = None

    def emit(self, record: logging.LogRecord) -> None:
        if self.held is not None:
            self.held.append(record)
            return
        with contextlib.suppress(OSError):
            if sys.stderr.isatty() and not hasattr(sys.stderr, "rich_proxied_file"):
                sys.stderr.write("\r\x1b[K")  # over the progress line
            sys.stderr.write(f"{self.format(record)}\n")
            sys.stderr.flush()


class _File(logging.FileHandler):
    """A disk that fills up costs the log, and not the run."""

    failure: BaseException | None = None

    def handleError(self, record: logging.LogRecord) -> None:
        if self.failure is None:
            self.failure = sys.exception()
            reason = getattr(self.failure, "strerror", None) or self.failure
            _console.handle(logging.makeLogRecord({"msg": f"a2fleet: the log is incomplete: {reason}"}))


_console = _Console()


def add_log_options(app: Typer) -> None:
    """Give the options to each of its commands, and to theirs."""
    for command in app.registered_commands:
        if command.callback:
            command.callback = _with_log_options(command.callback)
    for group in app.registered_groups:
        if group.typer_instance:
            add_log_options(group.typer_instance)


@contextlib.contextmanager
def screen_taken() -> Iterator[None]:
    """Keep the latest records for standard error until the screen is free again."""
    _console.held = held = deque[logging.LogRecord](maxlen=_MOST_HELD)
    try:
        yield
    finally:
        _console.held = None
        while held:
            _console.handle(held.popleft())


def _with_log_options(command: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(command)
    def logged(*, log_level: str | None = None, log_file: Path | None = None, **arguments: Any) -> Any:
        if log_level or log_file:
            _start_log(log_level or "info", log_file)
        return command(**arguments)

    signature = inspect.signature(command, eval_str=True)
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _OPTIONS.items()
    ]
    logged.__signature__ = signature.replace(parameters=[*signature.parameters.values(), *added])  # type: ignore[attr-defined]
    logged.__annotations__ = command.__annotations__ | _OPTIONS
    return logged


def _start_log(level: str, path: Path | None) -> None:
    handler = _open(path) if path else _console
    handler.setFormatter(logging.Formatter(_FORMAT))
    LOGGER.addHandler(handler)
    LOGGER.setLevel(level.upper())


def _open(path: Path) -> logging.Handler:
    if path.suffix.lower() in _OTHER_FILES:
        raise InputError(f"cannot write the log to {path}: a log is plain text, so name it like run.log")
    try:
        return _File(path.expanduser(), encoding="utf-8", errors="backslashreplace")
    except OSError as error:
        raise InputError(f"cannot write the log to {path}: {str(error.strerror).lower()}") from None
