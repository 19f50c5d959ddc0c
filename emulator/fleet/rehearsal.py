"""Loading a run's kernels before its clock starts, by playing a few seconds of one node of each group.

Where they must first be compiled, the shards and a compiler process on each idle core share the work
through the cache. Each begins at another place, and passes over what another has in hand.
"""

import contextlib
import gc
from collections import deque
from collections.abc import Callable
from functools import partial

from emulator.firmware.plan import Plan, make_plans
from emulator.fleet.group import Group
from emulator.gateway.gateways import load_kernels
from emulator.scenario import model
from emulator.workers.processes import Mailbox
from nodes.core.errors import InputError
from nodes.core.jit import rehearse

_LENGTH_US = 3_000_000


def rehearse_shard(plans: list[Plan], shard: int) -> None:
    """Load every kernel that a shard will call."""
    _in_turn([*(partial(_play, plan) for plan in plans), load_kernels], shard)


def compile_ahead(_: Mailbox, job: tuple[model.Scenario, int]) -> None:
    """The main function of a compiler process, which is given the scenario and its own number."""
    gc.disable()  # It ends soon.
    scenario, number = job
    # Every group needs its link, so that comes first.
    links = {
        group.link.model: model.Group(kind="traffic", count=1, bytes=1, every=1.0, link=group.link)
        for group in scenario.fleet.values()
    }
    sensors = {
        (group.kind, group.design, group.sends): _without_files(group) for group in scenario.fleet.values()
    }
    stand_ins = [*links.values(), *reversed(sensors.values())]
    _in_turn([*(partial(_play_stand_in, scenario, group) for group in stand_ins), load_kernels], number)


def _in_turn(tasks: list[Callable[[], None]], first: int) -> None:
    ordered = deque(tasks)
    ordered.rotate(-first)
    rehearse(ordered)


def _without_files(group: model.Group) -> model.Group:
    """One node that calls the same kernels, and reads none of the user's recordings."""
    return group.model_copy(update={"count": 1, "stages": [], "source": "synthetic", "signal": {}})


def _play_stand_in(scenario: model.Scenario, group: model.Group) -> None:
    alone = scenario.model_copy(update={"fleet": {"rehearsal": group}, "timeline": []})
    with contextlib.suppress(InputError):  # The shards report it.
        _play(*make_plans(alone, ["rehearsal"], "rehearsal", 1))


def _play(plan: Plan) -> None:
    group = Group(plan, range(1))
    batch = group.advance(_LENGTH_US).batch
    if plan.scenario.mqtt.payload == "senml":
        plan.layout.codes(batch)
    group.ledger()
