"""The control channel between a session and its watcher."""

from typing import NamedTuple

from aggregator.broker import Broker
from aggregator.pace import Span
from aggregator.snapshot import WatchSnapshot
from emulator.fleet.sightings import Sightings
from emulator.scenario.model import Scenario


class Assignment(NamedTuple):
    """What the watcher is started with."""

    scenario: Scenario
    run: str
    brokers: list[Broker]  # one for each watch
    origin: float  # of the session's clock


class Seen(NamedTuple):
    """To the watcher: a shard's messages, and when the session has been suspended."""

    sightings: Sightings
    suspensions: list[Span]


class Finish(NamedTuple):
    """To the watcher: no more messages come. If it is patient, it lets the time of the last ones run out."""

    patient: bool


class Standing(NamedTuple):
    """From the watcher: the figures so far, by watch."""

    ready: bool  # every watch has subscribed, and its back end has been quiet for as long as it asks
    watches: dict[str, WatchSnapshot]
    remarks: dict[str, str | None]  # for the user, by subject; None withdraws one
