"""The report: a snapshot as plain data."""

import json
from pathlib import Path
from typing import Any

from aggregator.snapshot import Connections, GroupSnapshot, Snapshot, WatchSnapshot
from nodes.core.errors import InputError
from nodes.core.files import check_writable, write_atomically

REPORT_FORMAT = 1


def build_report(snapshot: Snapshot) -> dict[str, Any]:
    clock = snapshot.clock
    return {
        "format": REPORT_FORMAT,
        "run": snapshot.run,
        "outcome": snapshot.outcome,
        "error": snapshot.error,
        "seed": snapshot.seed,
        "account": snapshot.account,
        "emulated_s": snapshot.emulated_s,
        "wall_s": snapshot.wall_s,
        "peak_memory_mb": snapshot.peak_memory_mb,
        "digest": snapshot.digest,
        "clock": {
            "kept_real_time": clock.kept_real_time,
            "lag_p99_ms": clock.lag_p99_ms,
            "bottleneck": clock.bottleneck,
            "offset_ms": clock.offset_ms,
        },
        "rejected": snapshot.rejected,
        "groups": {name: _group(group) for name, group in snapshot.groups.items()},
        "troubles": [trouble._asdict() for trouble in snapshot.troubles],
        "watch": {name: _watch(watch) for name, watch in snapshot.watches.items()},
        "expect": {
            verdict.key: {
                "condition": verdict.condition,
                "value": verdict.value,
                "verdict": "pass" if verdict.met else "fail",
            }
            for verdict in snapshot.verdicts
        },
        "notices": snapshot.notices,
        "settings": snapshot.settings,
    }


def _group(group: GroupSnapshot) -> dict[str, Any]:
    return {
        "kind": group.kind,
        "sends": group.sends,
        "nodes": group.nodes,
        "signals": group.signals,
        "design": group.design,
        "causal": group.causal,
        "samples": group.samples,
        "messages": group.messages,
        "refusals": group.connections.refused if group.connections else None,
        "connections": _connections(group.connections),
        "bits": group.bits,
        "energy_uj": group.energy_uj,
        "power_uw": group.power_uw,
        "battery_days": group.battery_days,
        "link": {"model": group.link_model, **group.link},
        "latency_ms": {stage: histogram.percentiles_ms() for stage, histogram in group.latency.items()},
        "quality": group.quality,
        "decisions": group.decisions,
        "outputs": group.outputs,
        "node_states": group.node_states,
        "falls": group.falls,
        "distortion_prd": group.distortion_prd,
    }


def _connections(connections: Connections | None) -> dict[str, Any] | None:
    if connections is None:
        return None
    return {
        "wanted": connections.wanted,
        "up": connections.up,
        "connects": connections.connects,
        "failures": connections.failures,
        "disconnects": connections.disconnects,
        "connect_ms": connections.connect.percentiles_ms(),
        "backlog_messages": connections.backlog_messages,
        "backlog_s": connections.backlog_s,
    }


def _watch(watch: WatchSnapshot) -> dict[str, Any]:
    decided = watch.answered + watch.unanswered
    return {
        "group": watch.group,
        "topic": watch.topic,
        "within_s": watch.within_s,
        "answered": watch.answered,
        "unanswered": watch.unanswered,
        "unanswered_share": watch.unanswered / decided if decided else None,
        "waiting": watch.waiting,
        "unmatched": watch.unmatched,
        "late": watch.late,
        "duplicates": watch.duplicates,
        "malformed": watch.malformed,
        "retained": watch.retained,
        "kept_up": watch.kept_up,
        "latency_ms": watch.latency.percentiles_ms(),
    }


def check_report_path(path: Path) -> None:
    if path.suffix.lower() not in (".json", ".html"):
        raise InputError(f"cannot write a report to {path}: its name must end in .json or .html")
    check_writable(path)


def check_record_path(path: Path) -> None:
    if path.suffix.lower() != ".jsonl":
        raise InputError(
            f"cannot write the messages to {path}: its name must end in .jsonl; "
            "to play a recording, give it as a group's source"
        )
    check_writable(path)


def write_report(snapshot: Snapshot, path: Path) -> None:
    check_report_path(path)
    if path.suffix.lower() == ".html":
        from emulator.reports.page import run_page

        write_atomically(path, run_page(snapshot))
    else:
        write_atomically(path, json.dumps(build_report(snapshot), indent=2, ensure_ascii=False) + "\n")
