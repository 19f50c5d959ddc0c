"""Workers on a Dask cluster, with Dask's queues as their channel.

The scheduler logs an error for each read that times out, so both ends send None when they are idle.
"""

import contextlib
import logging
import pickle
import queue
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from emulator.workers.logs import LOGGER, Logged, forwarding, logging_thread
from emulator.workers.processes import MOST_MESSAGES, Ended, Mailbox, Stop, call
from nodes.core.errors import InputError, RunError

_POLL_S = 0.5
_QUIET_S = 4.0
_ORPHANED_S = 20.0
_PROCESS = secrets.token_hex(8)
"""Tells a Dask worker whether it is a thread of the session's process, and so shares its log."""


class Cluster:
    """A connection to a Dask scheduler that has workers."""

    def __init__(self, address: str):
        try:
            import distributed
        except ImportError:
            raise InputError("--cluster needs Dask; install a2fleet with its extra [cluster]") from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            self.client: Any = distributed.Client(address, timeout=5, set_as_default=False)
        except ValueError:
            raise InputError(
                f"--cluster {address} should be a scheduler's address, such as tcp://host:8786"
            ) from None
        except OSError:
            raise RunError(f"cannot reach a Dask scheduler at {address}") from None
        threads = self.client.nthreads()
        if not threads:
            self.close()
            raise RunError(f"the Dask cluster at {address} has no workers")
        self.processes = len(threads)
        self.slots = [
            name for turn in range(max(threads.values())) for name in threads if threads[name] > turn
        ]
        """A Dask worker's address for each of its threads, spread over the workers first."""

    def close(self) -> None:
        """Disconnect. The cluster itself goes on."""
        self.client.close(timeout=1)


class ClusterWorker:
    """A `Worker` that is a task on one of the cluster's slots."""

    pid: int | None = None

    def __init__(
        self, function: str, argument: Any, deliver: Callable[[Any], None], cluster: Cluster, slot: int
    ):
        self.future: Future[Any] = Future()
        self._client = cluster.client
        self._address = cluster.slots[slot]
        name = f"a2fleet-{secrets.token_hex(8)}"
        self._down, self._up = _queues(name, self._client)
        # Pinned, so that Dask does not quietly start a shard again when its worker dies.
        job = pickle.dumps((function, argument, _PROCESS, LOGGER.getEffectiveLevel()))
        self._task = self._client.submit(_serve, name, job, workers=[self._address], key=name)
        self._killed = False
        self._listener = logging_thread(lambda: self._listen(deliver), name)
        self._listener.start()

    def send(self, message: Any) -> None:
        """Pass a message on through the scheduler."""
        with contextlib.suppress(Exception):  # Its end shows in the future.
            self._down.put(pickle.dumps(message), timeout=_POLL_S)

    def kill(self) -> None:
        """A task cannot be killed, so it is told to stop and no longer heard."""
        if not self.future.done():
            self.send(Stop(interrupted=True))
        self._killed = True

    def _listen(self, deliver: Callable[[Any], None]) -> None:
        checked_at = 0.0
        try:
            while not self._killed:
                if time.monotonic() - checked_at > 2 * _POLL_S:
                    checked_at = time.monotonic()
                    if self._address not in self._client.nthreads():
                        raise RunError(f"the Dask worker at {self._address} has died")
                    if self._task.status == "error":
                        raise RunError(
                            f"the Dask worker at {self._address} failed: {self._task.exception()!r}"
                        )
                    self.send(None)
                with contextlib.suppress(TimeoutError):
                    if isinstance(message := pickle.loads(self._up.get(timeout=_QUIET_S)), Ended):
                        self.send(None)
                        self._down.close()
                        self._up.close()
                        message.settle(self.future)
                        return
                    if isinstance(message, Logged):
                        message.replay()
                    elif message is not None:
                        deliver(message)
        except RunError as error:
            self.future.set_exception(error)
        except Exception:
            LOGGER.debug("lost the Dask scheduler", exc_info=True)
            self.future.set_exception(RunError("lost the Dask scheduler"))


def _queues(name: str, client: Any) -> list[Any]:
    """The way down to the worker, and the way up."""
    import distributed

    return [distributed.Queue(f"{name}-{way}", client, MOST_MESSAGES) for way in ("down", "up")]


def _serve(name: str, job: bytes) -> None:
    """On the Dask worker. Threads carry the messages, since each takes a trip to the scheduler."""
    import distributed

    down, up = _queues(name, distributed.get_client())
    outbox: queue.Queue[Any] = queue.Queue(MOST_MESSAGES)
    ended = threading.Event()
    orphaned = threading.Event()

    def send(message: Any) -> None:
        while not orphaned.is_set():
            with contextlib.suppress(queue.Full):
                return outbox.put(message, timeout=_POLL_S)
        raise RunError("the session has gone")

    def listen() -> None:
        message = None
        with contextlib.suppress(Exception):
            while not ended.is_set() and not (isinstance(message, Stop) and message.interrupted):
                if (message := pickle.loads(down.get(timeout=_ORPHANED_S))) is not None:
                    mailbox.inbox.put(message)
        if not ended.is_set():
            orphaned.set()
            mailbox.inbox.put(Stop(interrupted=True))

    def forward() -> None:
        message = None
        with contextlib.suppress(Exception):
            while not isinstance(message, Ended):
                message = None
                with contextlib.suppress(queue.Empty):
                    message = outbox.get(timeout=_POLL_S)
                up.put(pickle.dumps(message), timeout=_ORPHANED_S)

    mailbox = Mailbox(send)
    forwarder = threading.Thread(target=forward, daemon=True)
    forwarder.start()
    threading.Thread(target=listen, daemon=True).start()
    function, argument, sender, log_level = pickle.loads(job)
    with contextlib.nullcontext() if sender == _PROCESS else forwarding(send, log_level):
        result = call(function, mailbox, argument)
    ended.set()
    with contextlib.suppress(queue.Full):
        outbox.put(result, timeout=_ORPHANED_S)
    forwarder.join(_ORPHANED_S)
