"""Judging a run: whether its books are closed, and whether it meets its expectations."""

from typing import TYPE_CHECKING

from aggregator.snapshot import Snapshot, Verdict
from emulator.reports.expect import judge
from emulator.reports.reasons import reason_in
from emulator.reports.report import build_report
from emulator.scenario.model import Scenario
from nodes.core.errors import InputError
from nodes.core.schema import suggestion

if TYPE_CHECKING:
    from aggregator.core import Aggregator


def open_books(aggregator: "Aggregator") -> str | None:
    """The notice for shards whose last ledger never came."""
    shards = [str(shard) for shard, ledger in aggregator.ledgers.items() if not ledger.final]
    if not shards:
        return None
    return (
        f"The counts of worker {', '.join(shards)} end at its last ledger, "
        "so more may have been received than is listed as published."
    )


def check_expectations(scenario: Scenario, snapshot: Snapshot) -> None:
    """Raises InputError for a key that the report of these groups does not have."""
    try:
        judge(scenario.expect, build_report(snapshot))
        for key in scenario.expect:
            _check_reason(key)
    except InputError as error:
        raise InputError(f"{scenario.where('expect')}: {error}") from None


def _check_reason(key: str) -> None:
    """A mistyped one would count as 0, and so pass."""
    reason = reason_in(key)
    if reason is None or reason == "total":
        return
    # Only a scenario that names a reason pays for this import.
    from emulator.gateway.reason_names import reason_names

    if reason not in (known := reason_names()):
        named = [name for name in known if "0x" not in name]
        raise InputError(f"{key} names no reason; {suggestion(reason, ['total', *named])}")


def expectations(scenario: Scenario, snapshot: Snapshot) -> list[Verdict]:
    """The verdicts so far. Until the groups are known, none is met."""
    try:
        return judge(scenario.expect, build_report(snapshot))
    except InputError:
        return [Verdict(key, condition, None, False) for key, condition in scenario.expect.items()]
