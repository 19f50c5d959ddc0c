"""Carrying log records from workers to the process that started them.

All of our loggers are under "a2fleet". Only the command gives that a handler which writes.
"""

import contextlib
import contextvars
import logging
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

LOGGER = logging.getLogger("a2fleet")
# Without it, Python would print warnings for a program that never asked for a log.
LOGGER.addHandler(logging.NullHandler())

_route: contextvars.ContextVar[logging.Handler | None] = contextvars.ContextVar("route", default=None)


class Logged(NamedTuple):
    """From a worker: a record's attributes, with its arguments and traceback made into text."""

    attributes: dict[str, Any]

    def replay(self) -> None:
        """Hand it to this process's handlers."""
        record = logging.makeLogRecord(self.attributes)
        logger = logging.getLogger(record.name)
        if logger.isEnabledFor(record.levelno):
            logger.handle(record)


class _Forwarder(logging.Handler):
    def __init__(self, send: Callable[[Logged], None], level: int):
        super().__init__(level)
        self._send = send

    def emit(self, record: logging.LogRecord) -> None:
        # A Dask worker may serve several runs at once, and each gets only its own records.
        if _route.get() is not self:
            return
        with contextlib.suppress(Exception):  # A lost channel shows at the worker's next message.
            text = {"msg": self.format(record), "args": None, "exc_info": None, "exc_text": None}
            self._send(Logged(vars(record) | text))


@contextlib.contextmanager
def forwarding(send: Callable[[Logged], None], level: int) -> Iterator[None]:
    """Send the records of this thread, and of each `logging_thread` that it makes."""
    forwarder = _Forwarder(send, level)
    LOGGER.setLevel(min(level, LOGGER.getEffectiveLevel()))
    LOGGER.addHandler(forwarder)
    token = _route.set(forwarder)
    try:
        yield
    finally:
        _route.reset(token)
        LOGGER.removeHandler(forwarder)


def logging_thread(target: Callable[[], object], name: str) -> threading.Thread:
    """A daemon thread, not yet started, whose records go where this thread's do."""
    return threading.Thread(target=contextvars.copy_context().run, args=[target], name=name, daemon=True)
