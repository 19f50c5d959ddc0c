"""A fleet that is running."""

import contextlib
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Self

from threadpoolctl import threadpool_limits

from a2fleet._classifiers import UserClassifier, classifier_notices
from a2fleet._report import Report
from aggregator.snapshot import Snapshot
from emulator.fleet.commands import Inject, Stop
from emulator.reports.expect import look_up, parse_condition
from emulator.scenario.events import events_of
from emulator.scenario.model import Scenario
from emulator.session.session import Session
from nodes.core.errors import InputError, RunError
from nodes.core.schema import suggestion
from nodes.core.units import parse_seconds

_POLL_S = 0.01
_ABORT_WITHIN_S = 2.0
_STOP_WITHIN_S = 30.0


class Fleet:
    """A run that `a2fleet.start` began. Leaving its `with` block, or `stop`, ends all its processes.

    Every method raises RunError once a broker or a worker has failed.
    """

    def __init__(self, scenario: Scenario, session: Session, classifiers: Mapping[str, UserClassifier]):
        self._scenario = scenario
        self._session = session
        self._classifiers = classifiers
        self._final: Snapshot | None = None
        self._failure_raised = False
        self._limits = contextlib.ExitStack()
        # Our matrices are small, and idle BLAS threads would spin on the cores that the fleet needs.
        self._limits.enter_context(threadpool_limits(1, "blas"))
        session.start()
        try:
            self._until(lambda snapshot: snapshot.phase == "running")
        except BaseException:
            self._abort()
            raise

    @property
    def running(self) -> bool:
        """False once it was stopped or has reached its duration."""
        self._latest()
        return self._final is None

    @property
    def broker(self) -> str:
        """The broker's URL without credentials, for a client of your own; or "none"."""
        return self._latest().broker.rpartition(" at ")[2]

    def report(self) -> Report:
        """The figures so far, renewed four times a second. After the end, the final ones."""
        return self._report_of(self._latest())

    def inject(self, event: str, group: str, node: int | None = None) -> None:
        """Let a timeline event happen now, to one node or to the whole group."""
        fleet = self._scenario.fleet
        if group not in fleet:
            raise InputError(f"inject: there is no group {group}; {suggestion(str(group), fleet)}")
        events = events_of(fleet[group].kind)
        if event not in events:
            raise InputError(
                f"inject: {group} cannot have the event {event}; {suggestion(str(event), events)}"
            )
        if node is not None:
            if node not in range(fleet[group].count):
                raise InputError(f"inject: {group} has the nodes 0 to {fleet[group].count - 1}, not {node!r}")
            node = int(node)
        if self._latest().phase != "running":
            raise RunError(f"inject: the run has ended, so {event} cannot happen; give it a longer duration")
        self._session.send(Inject(event, group, node))

    def wait(self, duration: str | float | None = None) -> Report:
        """Wait for so much more emulated time, or without a duration for the run's end."""
        until_s = math.inf
        if duration is not None:
            try:
                until_s = self._latest().emulated_s + parse_seconds(duration)
            except ValueError as error:
                raise InputError(f"wait: {duration!r} {error}") from None
        return self._report_of(self._until(lambda snapshot: snapshot.emulated_s >= until_s))

    def wait_for(
        self, what: str | Callable[[Report], object], condition: str = "> 0", *, timeout_s: float = 60.0
    ) -> Report:
        """The first report in which a key meets a condition as in `[expect]`, or of which a function is true.

        Raises TimeoutError after `timeout_s` of wall-clock time, or if the run ends first.
        """
        holds = what if callable(what) else _expectation(what, condition)
        deadline = time.monotonic() + timeout_s
        judged = None
        while True:
            snapshot = self._latest()
            report = self._report_of(snapshot)
            if snapshot is not judged and holds(report):
                return report
            judged = snapshot
            if self._final or time.monotonic() >= deadline:
                break
            time.sleep(_POLL_S)
        when = "the run ended" if self._final else f"{timeout_s:g} s passed"
        if callable(what):
            raise TimeoutError(f"{when} before the condition held")
        raise TimeoutError(f"{when} before {what} was {condition}; it is {report[what]}")

    def stop(self) -> Report:
        """End the run in order, so that every message is accounted for, and give the final report."""
        self._end(Stop(), _STOP_WITHIN_S)
        return self.report()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type or self._failure_raised:
            self._abort()
        else:
            self.stop()

    def __repr__(self) -> str:
        snapshot = self._final or self._session.latest
        return f"<Fleet of {', '.join(self._scenario.fleet)}: {snapshot.emulated_s:g} s, {snapshot.outcome}>"

    def _latest(self) -> Snapshot:
        """Raises what the run failed of."""
        if self._final is None and self._session.wait(0):
            self._close(self._session.latest)
        snapshot = self._final or self._session.latest
        if snapshot.error:
            self._failure_raised = True
            error_type = InputError if snapshot.outcome == "refused" else RunError
            cause = next((each.failure for each in self._classifiers.values() if each.failure), None)
            raise error_type(snapshot.error) from cause
        return snapshot

    def _until(self, reached: Callable[[Snapshot], bool]) -> Snapshot:
        """Or until the end. It polls, since before Python 3.13 an interrupt in a join makes a thread look ended."""
        while True:
            snapshot = self._latest()
            if self._final or reached(snapshot):
                return snapshot
            time.sleep(_POLL_S)

    def _abort(self) -> None:
        self._end(Stop(interrupted=True), _ABORT_WITHIN_S)

    def _end(self, stop: Stop, patience_s: float) -> None:
        if self._final:
            return
        self._session.send(stop)
        deadline = time.monotonic() + patience_s
        try:
            while not self._session.wait(0) and time.monotonic() < deadline:
                time.sleep(_POLL_S)
        finally:
            if self._session.wait(0):
                self._close(self._session.latest)
            else:
                self._close(self._session.abandon())

    def _close(self, final: Snapshot) -> None:
        self._final = final
        self._limits.close()

    def _report_of(self, snapshot: Snapshot) -> Report:
        notices = classifier_notices(self._classifiers, snapshot)
        return Report(replace(snapshot, notices=[*snapshot.notices, *notices]))


def _expectation(key: str, condition: str) -> Callable[[Report], bool]:
    try:
        meets = parse_condition(str(condition))
    except ValueError as error:
        raise InputError(f"wait_for: {condition!r} {error}") from None

    def holds(report: Report) -> bool:
        value = look_up(report.to_dict(), key)
        return value is not None and meets(value)

    return holds
