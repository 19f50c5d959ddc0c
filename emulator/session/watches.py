"""A run's `[[watch]]` tables, as its session sees them."""

from aggregator import pace
from aggregator.broker import Broker
from aggregator.histogram import Histogram
from aggregator.snapshot import GroupSnapshot, Snapshot, WatchSnapshot
from emulator.fleet.sightings import Sightings
from emulator.reports.broker_words import counted
from emulator.scenario.model import Scenario
from emulator.session.notices import Notices
from emulator.session.watching.protocol import Assignment, Finish, Seen, Standing
from emulator.session.watching.settings import watch_broker
from emulator.workers.processes import ProcessWorker
from nodes.core.errors import InputError

_WATCHER = "emulator.session.watching.watcher:run_watcher"
_UNREMARKED_WAIT_S = 5.0


class Watches:
    """Starts the watcher, feeds it, and keeps its latest figures. Without a watch, it does nothing."""

    def __init__(self, scenario: Scenario):
        if scenario.watch and scenario.mqtt.own_broker == "none":
            raise InputError(
                f"{scenario.where('watch')}: with --broker none, no back end gets a message to answer; "
                "give the URL of its broker"
            )
        self._scenario = scenario
        self._worker: ProcessWorker | None = None
        self._patient: bool | None = None
        blank = {
            watch.name: WatchSnapshot(watch.group, watch.topic, watch.within, 0, 0, 0, 0, Histogram())
            for watch in scenario.watch
        }
        self._standing = Standing(not scenario.watch, blank, {})

    @property
    def ready(self) -> bool:
        """Whether the clock may start."""
        return self._standing.ready

    @property
    def done(self) -> bool:
        """Whether the figures are final."""
        return self._worker is None or self._worker.future.done()

    @property
    def pid(self) -> int | None:
        """Of the watcher."""
        return self._worker.pid if self._worker else None

    def start(self, devices_broker: Broker | None, run: str) -> None:
        """Have them subscribe, without waiting for that."""
        scenario = self._scenario
        if not scenario.watch:
            return
        assert devices_broker
        brokers = []
        for index, watch in enumerate(scenario.watch):
            try:
                brokers.append(watch_broker(scenario, watch, devices_broker, run))
            except InputError as error:
                raise InputError(f"{scenario.where(f'watch.{index}')}: {error}") from None
        assignment = Assignment(scenario, run, brokers, pace.origin())
        self._worker = ProcessWorker(_WATCHER, assignment, self._hear, "the watcher")

    def see(self, sightings: Sightings) -> None:
        """Pass on what a shard has published."""
        if self._worker:
            self._worker.send(Seen(sightings, pace.suspensions_since(0.0)))

    def finish(self, patient: bool) -> None:
        """No more messages come. It may be called again, also to stop being patient."""
        if self._worker and patient != self._patient:
            self._patient = patient
            self._worker.send(Finish(patient))

    def check(self) -> None:
        """Raises the watcher's error, if it has failed."""
        if self._worker and self._worker.future.done():
            self._worker.future.result()

    def kill(self) -> None:
        """End the watcher at once. Any thread may call this."""
        if self._worker:
            self._worker.kill()

    def annotate(self, snapshot: Snapshot, notices: Notices) -> None:
        """Fill in `snapshot.watches`, and post what the user must know in order to read them."""
        standing = self._standing
        snapshot.watches = standing.watches
        for subject, text in standing.remarks.items():
            notices.post(f"watch {subject}", text)
        notices.post("watch end", self._why_it_lasts())
        for name, watch in standing.watches.items():
            if watch.group in snapshot.groups:
                group = snapshot.groups[watch.group]
                notices.post(f"watch {name} blame", _not_to_blame(name, watch, group, self.done))

    def _why_it_lasts(self) -> str | None:
        if not self._patient or self.done:
            return None
        longest_s = max(
            (each.within_s for each in self._standing.watches.values() if each.waiting), default=0
        )
        if longest_s <= _UNREMARKED_WAIT_S:
            return None
        return f"The run waits up to {longest_s:g} s for the back end's last answers."

    def _hear(self, standing: Standing) -> None:
        self._standing = standing


def _not_to_blame(name: str, watch: WatchSnapshot, group: GroupSnapshot, ended: bool) -> str | None:
    """The notice for unanswered messages that may never have reached the back end.

    Until the watch has `ended`, a healthy broker too has some messages that it has yet to take or answer.
    """
    if not watch.unanswered or not group.connections:
        return None
    causes = []
    if refused := group.messages.get("refused"):
        causes.append(f"the broker refused {refused:,}")
    unacknowledged = group.messages.get("unacknowledged")
    if unacknowledged and (ended or not group.messages["acknowledged"]):
        causes.append(f"the broker has not acknowledged {unacknowledged:,}")
    backlog = group.connections.backlog_messages
    if backlog and (ended or group.connections.backlog_s > watch.within_s):
        causes.append(f"{backlog:,} still wait for the broker to take them")
    if disconnects := sum(group.connections.disconnects.values()):
        causes.append(f"devices lost their connection {disconnects:,} times, which delays or loses some")
    if not causes:
        return None
    return (
        f"Watch {name}: {counted(watch.unanswered, 'message')} went unanswered, but the back end may not "
        f"have had them all. Of group {watch.group}'s messages, {'; '.join(causes)}."
    )
