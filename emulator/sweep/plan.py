"""A sweep's question, and the scenarios that it comes to."""

import copy
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from emulator.reports import UNATTENDED_DURATION_S
from emulator.scenario.load import load_scenario
from emulator.scenario.model import Scenario
from emulator.scenario.watch import Watch
from emulator.sweep.results import Goal
from emulator.sweep.variations import MOST_RUNS, Variation, same_case
from nodes.core.errors import InputError

_UNLESS_CHANGED = {"speed": "max", "mqtt.broker": "none"}
_LEAST_QUIET_S = 1.0


@dataclass(frozen=True)
class Plan:
    """What to run. Making one raises InputError if its parts contradict each other."""

    scenario: str
    variations: list[Variation] = field(default_factory=list)
    changes: dict[str, Any] = field(default_factory=dict)
    seeds: int = 1
    goal: Goal | None = None
    largest: Variation | None = None

    def __post_init__(self) -> None:
        if not self.keys and self.seeds == 1:
            raise InputError("there is nothing to sweep; give --vary KEY=a,b,c, --largest or --seeds")
        if self.goal and self.largest:
            raise InputError(f"--largest has its own goal; leave out --{self.goal.direction}")
        keys = list(map(same_case, self.keys))
        for key in keys:
            if keys.count(key) > 1:
                raise InputError(f"{key} is varied twice; give all its values in one list")
            if key in map(same_case, self.changes):
                raise InputError(f"{key} is both set and varied; leave one out")
        if "seed" in keys and self.seeds > 1:
            raise InputError("give --seeds or --vary seed, not both")
        if self.runs_at_a_time > MOST_RUNS:
            raise InputError(f"that makes {self.runs_at_a_time:,} runs, above the limit of {MOST_RUNS:,}")

    @property
    def keys(self) -> list[str]:
        """The varied ones, and then the one that is searched."""
        return [variation.key for variation in (*self.variations, self.largest) if variation]

    @property
    def runs_at_a_time(self) -> int:
        """All of them, or for a search, those of one round."""
        return self.seeds * math.prod(len(variation.values) for variation in self.variations)

    def settings(self) -> Iterator[dict[str, Any]]:
        """Every combination. The first key changes slowest."""
        keys = [variation.key for variation in self.variations]
        for values in itertools.product(*(variation.values for variation in self.variations)):
            yield dict(zip(keys, values, strict=True))

    def scenarios(self, setting: dict[str, Any]) -> list[Scenario]:
        """One for each seed, counting up from the scenario's own."""
        scenario = self._load(_UNLESS_CHANGED | self.changes | setting)
        if scenario.watch:
            scenario = self._load(self.changes | setting)  # A back end needs its own broker and the clock.
        if scenario.duration == "forever":
            raise InputError("the runs of a sweep must end; give --duration")
        update: dict[str, Any] = {"duration": scenario.duration or UNATTENDED_DURATION_S}
        update["watch"] = [_after_the_backlog(watch) for watch in scenario.watch]
        if is_offline(scenario) and "workers" not in self.changes | setting:
            update["workers"] = 1  # Shards change no figure, and the sweep has the cores.
        return [scenario.model_copy(update=update | {"seed": scenario.seed + n}) for n in range(self.seeds)]

    def _load(self, changes: dict[str, Any]) -> Scenario:
        # A copy, since a later key may reach into a table that an earlier one gave.
        return load_scenario(self.scenario, copy.deepcopy(changes))


def _after_the_backlog(watch: Watch) -> Watch:
    """One run must not begin while the back end still works on the one before."""
    if watch.quiet is not None:
        return watch
    return watch.model_copy(update={"quiet": max(watch.within, _LEAST_QUIET_S)})


def has_back_end(scenario: Scenario) -> bool:
    """Whether its figures are of the user's system, which may change without our knowing."""
    return bool(scenario.watch) or (scenario.mqtt.devices_only and scenario.mqtt.own_broker is None)


def is_offline(scenario: Scenario) -> bool:
    """Whether other work on the machine leaves its figures as they are."""
    return scenario.speed == "max" and scenario.mqtt.own_broker == "none"
