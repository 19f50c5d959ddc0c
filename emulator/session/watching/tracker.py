"""One watch at work: it times answers as they come, and holds each until its message is known."""

from collections import deque
from collections.abc import Iterator

from aggregator.broker import Broker
from aggregator.snapshot import WatchSnapshot
from emulator.scenario.model import Scenario
from emulator.scenario.watch import Watch
from emulator.session.watching.answers import MALFORMED, MOST_ANSWER_BYTES, AnswerReader
from emulator.session.watching.intake import Reading
from emulator.session.watching.names import device_names
from emulator.session.watching.pairing import Answer, Pairing, PairingByAge
from emulator.session.watching.stopwatch import Stopwatch
from emulator.session.watching.subscription import Subscription
from nodes.core.errors import RunError

_MOST_HELD = 1_000_000
"""Answers that wait for a worker to tell of its messages. Beyond that, the oldest are paired as things stand."""
_BEHIND_S = 0.05
_MOST_BEHIND_SHARE = 0.01
"""The watch keeps up while no more of the answers may have waited `_BEHIND_S` to be read. Assumption."""
_QUIET_PATIENCE_S = 600.0
_SHOWN_CHARACTERS = 40


class Tracker:
    """Its times are the session's Unix seconds."""

    def __init__(self, scenario: Scenario, watch: Watch, run: str, broker: Broker, stopwatch: Stopwatch):
        self.watch = watch
        self._stopwatch = stopwatch
        self._reader = AnswerReader(watch, run, device_names(scenario, watch, run))
        pairing_type = Pairing if watch.names_message else PairingByAge
        self.pairing = pairing_type(watch, scenario.fleet[watch.group].count)
        client_id = watch.client_id or f"a2fleet-{run}-watch-{watch.name}"
        self.subscription = Subscription(broker, client_id, self._reader.filter, watch.qos, self._receive)
        self.ready = False
        """Whether it has subscribed, and its back end has then been quiet for long enough."""
        self._held: deque[Answer] = deque()
        self._retained = 0
        self._read = 0
        self._read_behind = 0
        self._subscribed_at: float | None = None
        self._heard_at = 0.0
        self._drained_at = 0.0

    def get_ready(self, now: float) -> None:
        """Raises RunError if answers to something else never end."""
        if self.ready or not self.subscription.up:
            return
        self._subscribed_at = self._subscribed_at or now
        quiet_s = self.watch.quiet or 0.0
        self.ready = not quiet_s or now - max(self._heard_at, self._subscribed_at) >= quiet_s
        if now - self._subscribed_at > _QUIET_PATIENCE_S + quiet_s:
            raise RunError(
                f"watch {self.watch.name}: answers still come on {self._reader.filter} after "
                f"{_QUIET_PATIENCE_S:g} s; if they are to other devices, set quiet = 0"
            )

    def settle(self, until: float, *, exactly: bool = False) -> None:
        """Bring the counts up to a time before which all messages are known."""
        self.pairing.take(self._release(until))
        self.pairing.expire(until, exactly=exactly)

    def snapshot(self) -> WatchSnapshot:
        """The figures so far."""
        snapshot = self.pairing.snapshot()
        snapshot.retained += self._retained
        snapshot.kept_up = not self._is_behind() and not self.subscription.losses
        return snapshot

    def remarks(self, snapshot: WatchSnapshot) -> dict[str, str | None]:
        """By subject, what the user must know in order to read these figures."""
        remarks = {
            "quiet": self._of_quiet(),
            "connection": self._of_connection(),
            "behind": self._of_being_behind(),
            "misfits": self._of_misfits(snapshot),
            "ambiguous": self._of_ambiguity(),
        }
        name = self.watch.name
        return {f"{name} {subject}": text and f"Watch {name}: {text}" for subject, text in remarks.items()}

    def _receive(self, reading: Reading) -> None:
        at = self._stopwatch.now()
        self._retained += reading.retained
        self._read += len(reading.messages)
        if at - max(self._stopwatch.idle_at, self._drained_at) > _BEHIND_S:
            self._read_behind += len(reading.messages)
        if reading.drained:
            self._drained_at = at
        for topic, payload in reading.messages:
            for node, seq in self._reader.read(topic.decode(errors="replace"), payload):
                self._held.append((at, node, seq))
                if node != MALFORMED:
                    self._heard_at = at

    def _release(self, until: float) -> Iterator[Answer]:
        held = self._held
        while held and (held[0][0] <= until or len(held) > _MOST_HELD):
            yield held.popleft()

    def _is_behind(self) -> bool:
        return self._read_behind > _MOST_BEHIND_SHARE * self._read

    def _of_quiet(self) -> str | None:
        if self.ready or not self._heard_at:
            return None
        return "the run waits, because the back end is still answering earlier messages."

    def _of_connection(self) -> str | None:
        subscription = self.subscription
        if not subscription.losses:
            return None
        times = "once" if subscription.losses == 1 else f"{subscription.losses:,} times"
        since = "has reconnected" if subscription.up else "is still trying to reconnect"
        return (
            f"it lost its connection to {subscription.broker} {times}, and {since}. "
            "Answers of that time did not reach it, so their messages count as unanswered."
        )

    def _of_being_behind(self) -> str | None:
        if not self._is_behind():
            return None
        return (
            f"the watch itself is a limit. {self._read_behind / self._read:.0%} of the answers may have waited "
            f"over {_BEHIND_S * 1e3:g} ms for it to read them, so the back end may be better than it shows. "
            "Watch a smaller group beside the rest of the load, or give this machine less to do."
        )

    def _of_misfits(self, snapshot: WatchSnapshot) -> str | None:
        """Why nothing is answered, or why many answers were of no use."""
        fitting = snapshot.answered + snapshot.late + snapshot.duplicates
        if snapshot.unanswered and not fitting and not snapshot.unmatched:
            return (
                f"nothing came on {self._reader.filter}. Check that the back end runs and publishes there, "
                "and that the watch's login may read it: some brokers deny that without a word."
            )
        if snapshot.unmatched <= fitting:
            return None
        start = f"{snapshot.unmatched:,} answers fit no message."
        if 2 * snapshot.malformed >= snapshot.unmatched:
            return (
                f"{start} {snapshot.malformed:,} are not JSON, are over {MOST_ANSWER_BYTES / 1e6:.0f} MB, "
                "or lack what the watch's topic and match name."
            )
        if (stranger := self._reader.first_stranger) is not None:
            return (
                f"{start} One names the device {stranger[:_SHOWN_CHARACTERS]!a}, which is not in group "
                f'{self.watch.group}. Say what the back end calls a device, as in device = "patch-{{id}}".'
            )
        return f"{start} Their seq must be the message's own {{seq}}."

    def _of_ambiguity(self) -> str | None:
        if not self.pairing.ambiguous:
            return None
        return (
            f"{self.pairing.ambiguous:,} answers could each be to more than one message, so their latency "
            "is an estimate. For certainty, have the back end repeat {seq}, and name it in match."
        )
