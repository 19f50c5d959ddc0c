"""Running a function elsewhere, with a future for its end and a small channel for messages.

The standard process pool has no such channel, cannot kill a task, and imports the user's main
script again. These processes start from a fresh interpreter, and end when their parent does.
"""

import contextlib
import gc
import json
import logging
import os
import pickle
import pkgutil
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from typing import IO, Any, NamedTuple, Protocol

from emulator.workers.logs import LOGGER, Logged, forwarding, logging_thread
from nodes.core.errors import InputError, RunError

_log = logging.getLogger("a2fleet.workers")

MOST_MESSAGES = 256

_BOOT = "import json, sys; sys.path[:] = json.loads(sys.argv[1]); from emulator.workers.processes import serve; serve()"
_YOUNG_OBJECTS = 50_000
_spares: dict[str, "subprocess.Popen[bytes]"] = {}


class Mailbox:
    """The worker's end."""

    def __init__(self, send: Callable[[Any], None], parent_is_stopped: Callable[[], bool] = lambda: False):
        self.send = send
        self.parent_is_stopped = parent_is_stopped
        """Whether the other end is known to be stopped, as by Ctrl-Z, which does not reach a worker."""
        self.inbox: queue.Queue[Any] = queue.Queue(MOST_MESSAGES)

    def poll(self, timeout_s: float = 0.0) -> Any:
        """The next message, or None."""
        if not timeout_s and self.inbox.empty():
            return None
        try:
            return self.inbox.get(timeout=timeout_s)
        except queue.Empty:
            return None


class Worker(Protocol):
    """Calls `function(mailbox, argument)`, named as "module:function", and passes on what that sends."""

    future: Future[Any]
    pid: int | None
    """Of a process of its own on this machine."""

    def send(self, message: Any) -> None:
        """Put a message in its mailbox. If it has ended, that shows in the future and not here."""

    def kill(self) -> None:
        """End it without waiting for its work."""


class Stop(NamedTuple):
    """To a worker: end your work."""

    interrupted: bool = False


class Ended(NamedTuple):
    """A worker's last message."""

    result: Any
    error: BaseException | None

    def settle(self, future: Future[Any]) -> None:
        """Give the future this result or error."""
        if self.error:
            future.set_exception(self.error)
        else:
            future.set_result(self.result)


def call(function: str, mailbox: Mailbox, argument: Any) -> Ended:
    """Run a worker's function. Whatever it raises becomes an error fit for the user."""
    try:
        return Ended(pkgutil.resolve_name(function)(mailbox, argument), None)
    except (InputError, RunError) as error:
        return Ended(None, error)
    except MemoryError:
        return Ended(None, RunError("out of memory; run fewer nodes, or spread them over a cluster"))
    except Exception as error:
        return Ended(None, unexpected(error))


def unexpected(error: BaseException) -> RunError:
    """A fault of ours, in one line, or with its traceback when A2FLEET_DEBUG is set."""
    _log.debug("a fault in a2fleet", exc_info=error)
    if os.environ.get("A2FLEET_DEBUG"):
        return RunError("".join(traceback.format_exception(error)))
    return RunError(f"a fault in a2fleet: {error!r}; set A2FLEET_DEBUG=1 to see where")


class ThreadWorker:
    """A `Worker` in this process, which saves starting and feeding another."""

    pid: int | None = None

    def __init__(self, function: str, argument: Any, deliver: Callable[[Any], None]):
        self.future: Future[Any] = Future()
        self._mailbox = Mailbox(deliver)
        logging_thread(lambda: call(function, self._mailbox, argument).settle(self.future), "worker").start()

    def send(self, message: Any) -> None:
        """A message for a full mailbox is dropped."""
        with contextlib.suppress(queue.Full):
            self._mailbox.inbox.put_nowait(message)

    def kill(self) -> None:
        """A thread cannot be killed, but its next message fails."""
        self._mailbox.send = self._refuse

    def _refuse(self, message: Any) -> None:
        raise RunError("the session has ended")


class ProcessWorker:
    """A `Worker` in a process of its own. `name` is what errors call it."""

    def __init__(self, function: str, argument: Any, deliver: Callable[[Any], None], name: str = "a worker"):
        self.future: Future[Any] = Future()
        spare = _spares.pop(function, None)
        self._process = spare or _start_process()
        self.pid: int | None = self._process.pid
        self._lock = threading.Lock()
        logging_thread(lambda: self._listen(deliver, name), name).start()
        self.send((function, argument, LOGGER.getEffectiveLevel()))

    def send(self, message: Any) -> None:
        """Write a message to its pipe."""
        assert self._process.stdin
        with self._lock, contextlib.suppress(OSError, ValueError):  # Its end shows in the future.
            _write(self._process.stdin, message)

    def kill(self) -> None:
        """End it and all that it started."""
        _kill(self._process)

    def _listen(self, deliver: Callable[[Any], None], name: str) -> None:
        assert self._process.stdout
        with self._process.stdout as stream:
            try:
                while not isinstance(message := pickle.load(stream), Ended):
                    if isinstance(message, Logged):
                        message.replay()
                    else:
                        deliver(message)
            except (EOFError, OSError, pickle.UnpicklingError):
                status = self._process.wait()
                how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
                message = Ended(None, RunError(f"{name} (process {self.pid}) {how}"))
        message.settle(self.future)


def start_spare(function: str, *errands: str) -> None:
    """Start the next ProcessWorker of `function` now, so that it imports while we prepare its argument.

    Each errand, which it runs first, is a module to import or a "module:function" to call.
    """
    if function not in _spares:
        _spares[function] = _start_process(*errands, function.partition(":")[0])


def dismiss_spares() -> None:
    """End those that were not needed after all."""
    with contextlib.suppress(KeyError):
        while True:
            _, process = _spares.popitem()
            _kill(process)
            process.stdout.close()  # type: ignore[union-attr]


def usable_cores() -> int:
    """How many cores this process may run on, within its container's quota."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    # Without a quota, the file says "max" or is not there.
    with contextlib.suppress(OSError, ValueError), open("/sys/fs/cgroup/cpu.max") as file:
        quota_us, period_us = map(int, file.read().split())
        cores = min(cores, -(-quota_us // period_us))
    return cores


def collect_seldom() -> None:
    """For a process of our own. Python's default spends a tenth of the imports' time looking for cycles."""
    gc.set_threshold(_YOUNG_OBJECTS)


def _start_process(*errands: str) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _BOOT, json.dumps(sys.path), *errands],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
        # Ctrl-C is for the parent, which stops its workers in order.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _kill(process: "subprocess.Popen[bytes]") -> None:
    if process.poll() is None:
        _kill_children(process.pid)
        process.kill()
    process.wait()
    with contextlib.suppress(OSError):
        process.stdin.close()  # type: ignore[union-attr]


def serve() -> None:
    """The main function of a worker process."""
    # The pipe moves off standard output, so that a stray print cannot corrupt it.
    pipe = os.fdopen(os.dup(1), "wb")
    lock = threading.Lock()
    os.dup2(2, 1)
    # The thread that keeps deadlines must not wait long for one that computes.
    sys.setswitchinterval(0.0005)
    collect_seldom()

    def leave() -> None:
        _kill_children(os.getpid())
        os._exit(0)

    def send(message: Any) -> None:
        with lock:
            try:
                _write(pipe, message)
            except OSError:
                leave()

    def listen() -> None:
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                mailbox.inbox.put(pickle.load(sys.stdin.buffer))
        leave()

    mailbox = Mailbox(send, _parent_is_stopped)
    _run_errands(sys.argv[2:])
    try:
        function, argument, log_level = pickle.load(sys.stdin.buffer)
    except EOFError:
        return
    threading.Thread(target=listen, daemon=True).start()
    with forwarding(send, log_level):
        ended = call(function, mailbox, argument)
    send(ended)
    leave()


def _parent_is_stopped() -> bool:
    if sys.platform == "win32":  # It has no job control.
        return False
    import psutil

    try:
        return psutil.Process(os.getppid()).status() == psutil.STATUS_STOPPED
    except psutil.Error:
        return False


def _run_errands(errands: list[str]) -> None:
    """Returns once the first message has come too. Should the parent go before that, so does this process."""

    def await_parent() -> None:
        if not sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
            os._exit(0)

    waiting = threading.Thread(target=await_parent, daemon=True)
    waiting.start()
    with contextlib.suppress(Exception):  # It fails again in `call`, which reports it.
        for errand in errands:
            if callable(found := pkgutil.resolve_name(errand)):
                found()
    waiting.join()


def _write(stream: IO[bytes], message: Any) -> None:
    stream.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    stream.flush()


def _kill_children(pid: int) -> None:
    import psutil

    with contextlib.suppress(psutil.Error):
        children = psutil.Process(pid).children(recursive=True)
        for child in children:
            with contextlib.suppress(psutil.Error):
                child.kill()
        if pid == os.getpid():
            psutil.wait_procs(children, timeout=1)
