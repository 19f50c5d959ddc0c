"""The watcher's main loop. It has a process to itself, so that no other work delays the timing of answers."""

import asyncio
import gc
import math

from emulator.session.watching.protocol import Assignment, Finish, Seen, Standing
from emulator.session.watching.stopwatch import Stopwatch
from emulator.session.watching.tracker import Tracker
from emulator.workers.processes import Mailbox
from nodes.core.errors import InputError, RunError

_TICK_S = 0.01
_TELL_EVERY_S = 0.2
_GOODBYE_S = 0.5


def run_watcher(mailbox: Mailbox, assignment: Assignment) -> None:
    """The main function of its process."""
    stopwatch = Stopwatch(assignment.origin)
    watcher = Watcher(mailbox, assignment, stopwatch)
    gc.freeze()
    loop = asyncio.SelectorEventLoop(stopwatch)
    loop.set_exception_handler(lambda *_: None)  # aiomqtt leaves a lost connection's futures unread.
    loop.run_until_complete(watcher.run())


class Watcher:
    """All of a run's watches."""

    def __init__(self, mailbox: Mailbox, assignment: Assignment, stopwatch: Stopwatch):
        self._mailbox = mailbox
        self._stopwatch = stopwatch
        self._trackers: list[Tracker] = []
        scenario = assignment.scenario
        for index, (watch, broker) in enumerate(zip(scenario.watch, assignment.brokers, strict=True)):
            try:
                self._trackers.append(Tracker(scenario, watch, assignment.run, broker, stopwatch))
            except InputError as error:
                raise InputError(f"{scenario.where(f'watch.{index}')}: {error}") from None
        self._told_until: list[float] = []  # by shard
        self._finish: Finish | None = None

    async def run(self) -> None:
        """Until it is told to finish, and has sent the final figures."""
        subscriptions = [asyncio.create_task(_keep_subscribed(tracker)) for tracker in self._trackers]
        try:
            await self._count(subscriptions)
            self._mailbox.send(self._standing())
        finally:
            for task in subscriptions:
                task.cancel()
            await asyncio.wait(subscriptions, timeout=_GOODBYE_S)

    async def _count(self, subscriptions: list[asyncio.Task[None]]) -> None:
        telling = self._tell()
        told_at = 0.0
        told_ready = False
        while not self._is_over():
            await asyncio.sleep(_TICK_S)
            for task in subscriptions:
                if task.done():
                    task.result()
            while (message := self._mailbox.poll()) is not None:
                self._obey(message)
            now = self._stopwatch.now()
            for tracker in self._trackers:
                tracker.get_ready(now)
                tracker.settle(min(now, self._known_until()))
            ready = all(tracker.ready for tracker in self._trackers)
            if telling.done() and (now - told_at >= _TELL_EVERY_S or ready != told_ready):
                telling = self._tell()
                told_at = now
                told_ready = ready
        for tracker in self._trackers:
            tracker.settle(self._stopwatch.now(), exactly=True)
        await telling

    def _obey(self, message: Seen | Finish) -> None:
        if isinstance(message, Finish):
            self._finish = message
            return
        sightings = message.sightings
        self._told_until = self._told_until or [-math.inf] * sightings.shards
        self._told_until[sightings.shard] = sightings.until
        for tracker in self._trackers:
            tracker.pairing.suspensions = message.suspensions
            if tracker.watch.group in sightings.groups:
                tracker.pairing.expect(sightings.groups[tracker.watch.group])

    def _known_until(self) -> float:
        """Every message that was published before then has been told of."""
        if self._finish:
            return math.inf
        return min(self._told_until, default=-math.inf)

    def _is_over(self) -> bool:
        if not self._finish:
            return False
        return not self._finish.patient or not any(tracker.pairing.waiting for tracker in self._trackers)

    def _tell(self) -> asyncio.Task[None]:
        """From a thread, since a session that is suspended does not read."""
        return asyncio.create_task(asyncio.to_thread(self._mailbox.send, self._standing()))

    def _standing(self) -> Standing:
        standing = Standing(all(tracker.ready for tracker in self._trackers), {}, {})
        for tracker in self._trackers:
            snapshot = tracker.snapshot()
            standing.watches[tracker.watch.name] = snapshot
            standing.remarks.update(tracker.remarks(snapshot))
        return standing


async def _keep_subscribed(tracker: Tracker) -> None:
    try:
        await tracker.subscription.keep()
    except RunError as error:
        raise RunError(f"watch {tracker.watch.name}: {error}") from None
