"""Holding a report's counts against what does not come from them.

The code works out `in_flight` and `missing` as what is left over, so the counts add up even when one is wrong.
"""

import json
import math
from collections import defaultdict
from pathlib import Path

from pydantic import TypeAdapter

from nodes.core.units import Seconds

BEFORE_PUBLISHING = ("dropped_on_node", "lost_on_link", "dropped_at_gateway")
ANSWERS = ("acknowledged", "refused", "unacknowledged")
RECORDS = {}
"""The record file of each run that kept one, by the run's id."""

seconds = TypeAdapter(Seconds).validate_python


def lines_of(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def balanced(report, name=None):
    """Check every group's counts against arithmetic and the run's record, and give one group's."""
    # A lone aggregator's report has no settings, and the record is not its own.
    record = RECORDS.get(report["run"]) if report["settings"] else None
    lines = lines_of(record) if record else None
    for each, group in report["groups"].items():
        counts = group["messages"]
        fates = (*BEFORE_PUBLISHING, "held_back", "in_flight", "published")
        assert counts["produced"] == sum(counts[fate] for fate in fates)
        if counts["received"] is not None:
            assert counts["published"] == counts["received"] + counts["missing"]
        if counts["acknowledged"] is not None:
            assert counts["published"] == sum(counts[answer] for answer in ANSWERS)
            assert counts["refused"] == sum(group["refusals"].values())
        if report["settings"]:
            check_against_arithmetic(report, each)
        if lines is not None and counts["received"] is not None:
            check_against_messages(report, each, [line for line in lines if line["group"] == each])
    return report["groups"][name or next(iter(report["groups"]))]["messages"]


def check_against_arithmetic(report, name):
    """What follows from the scenario alone."""
    scenario = report["settings"]
    settings = scenario["fleet"][name]
    group = report["groups"][name]
    counts = group["messages"]
    if scenario["mqtt"]["broker"] == "none":
        assert counts["dropped_at_gateway"] == 0 and not counts["missing"]
        assert counts["duplicates"] in (counts["duplicated"], None)
    if settings["link"]["model"] == "per-bit" and not settings["link"]["loss"] and not scenario["timeline"]:
        assert counts["lost_on_link"] == 0
    if settings["kind"] != "traffic":
        return
    assert group["bits"]["payload"] == counts["produced"] * settings["bytes"] * 8
    all_on = not (seconds(settings["ramp"]) or settings["stages"] or group["node_states"]["flat"])
    # Workers that are stopped need not have come equally far.
    duration = scenario.get("duration", "forever")
    ran_out = duration != "forever" and report["emulated_s"] == seconds(duration)
    ended_together = ran_out or scenario.get("workers", 1) == 1
    if all_on and ended_together:
        periods = round(report["emulated_s"] / seconds(settings["every"]), 6)
        assert math.floor(periods) <= counts["produced"] / settings["count"] <= math.ceil(periods)


def check_against_messages(report, name, messages):
    """`messages` are the group's, as a record or an outside subscriber has them, without repeats."""
    counts = report["groups"][name]["messages"]
    by_node = defaultdict(dict)
    for message in messages:
        by_node[message["node"]][message["seq"]] = message["t"]
    assert counts["received"] == len(messages) == sum(map(len, by_node.values()))
    # A node's numbers start at 0 and are given at publishing. Only a lost tail leaves no gap.
    numbered = sum(max(times) + 1 for times in by_node.values())
    assert counts["published"] == counts["received"] + counts["missing"] >= numbered
    if every := report["settings"]["fleet"][name].get("every"):
        every_s = seconds(every)
        assert sum(counts[loss] for loss in BEFORE_PUBLISHING) >= never_numbered(by_node.values(), every_s)


def never_numbered(nodes, every_s):
    """Periods of traffic that passed between two messages without using up a sequence number."""
    skipped = 0
    for times in nodes:
        first = min(times)
        last = max(times)
        skipped += round((times[last] - times[first]) / every_s) - (last - first)
    return skipped
