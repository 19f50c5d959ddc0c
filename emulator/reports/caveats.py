"""What a reader must be told beside a finished run's figures."""

from collections.abc import Iterator
from dataclasses import replace

from aggregator.snapshot import GroupSnapshot, Snapshot
from emulator.reports.broker_words import blind_spot
from emulator.reports.expect import judge
from emulator.reports.report import build_report

LOSSES = ("dropped_on_node", "lost_on_link", "dropped_at_gateway", "missing")
_MATERIAL_SHARE = 0.02


def has_backlog(messages: dict[str, int | None], nodes: int) -> bool:
    """Whether more is queued than the odd message that any node has on its way."""
    return (messages["in_flight"] or 0) > max(_MATERIAL_SHARE * (messages["produced"] or 0), 2 * nodes)


def caveats(snapshot: Snapshot, stopped: bool) -> Iterator[str]:
    """They hold no figures, so that the runs of a sweep can share them."""
    # Stopping a fast run leaves messages behind that say nothing about the link.
    groups = {} if stopped and snapshot.speed != 1 else snapshot.groups
    if names := [name for name, group in groups.items() if _queued_on_the_link(group)]:
        yield (
            f"{', '.join(names)}: many messages were still queued at the end (in flight). Unless they were held "
            "on purpose, the link does not keep up, and latency and loss look better than they are."
        )
    if names := [name for name, group in groups.items() if group.quality and _lost_many(group)]:
        yield f"{', '.join(names)}: many messages were lost, and accuracy does not count the events in them as errors."
    if names := [name for name, group in snapshot.groups.items() if _all_held_back(group)]:
        yield (
            f"{', '.join(names)}: nothing was published, since each message lacked a value "
            'and if_unknown = "hold" held it back.'
        )
    unconfirmed = [name for name, group in snapshot.groups.items() if group.messages["missing"] != 0]
    if snapshot.emulated_s and (blind := blind_spot(snapshot, unconfirmed)):
        yield blind
    if snapshot.account == "papers" and any(
        group.link_model != "per-bit" for group in snapshot.groups.values()
    ):
        yield 'The papers\' account charges the radio by the bit, whatever the link; account = "full" counts the link.'


def abandoned(snapshot: Snapshot) -> Snapshot:
    """The last live snapshot as the final one, of a run that did not end in time."""
    groups = {
        name: replace(group, messages=_closed(group.messages)) for name, group in snapshot.groups.items()
    }
    final = replace(snapshot, phase="done", outcome="interrupted", groups=groups)
    if groups:
        conditions = {
            verdict.key: verdict.condition for verdict in snapshot.verdicts if verdict.value is not None
        }
        judged = {verdict.key: verdict for verdict in judge(conditions, build_report(final))}
        final.verdicts = [judged.get(verdict.key, verdict) for verdict in snapshot.verdicts]
        final.notices = [
            *snapshot.notices,
            "The run was cut off before its books were closed: the counts are of slightly different moments, "
            "and messages still on their way count as missing.",
        ]
    return final


def _closed(messages: dict[str, int | None]) -> dict[str, int | None]:
    if messages["received"] is None:
        return messages
    missing = max((messages["published"] or 0) - messages["received"], 0)
    return messages | {"missing": missing, "lost_in_mqtt": max(missing - (messages.get("refused") or 0), 0)}


def _queued_on_the_link(group: GroupSnapshot) -> bool:
    """What waits for the broker is in flight too, but no fault of the link's."""
    at_gateways = group.connections.backlog_messages if group.connections else 0
    in_flight = (group.messages["in_flight"] or 0) - at_gateways
    return has_backlog(group.messages | {"in_flight": in_flight}, group.nodes)


def _all_held_back(group: GroupSnapshot) -> bool:
    return bool(group.messages["held_back"]) and not group.messages["published"]


def _lost_many(group: GroupSnapshot) -> bool:
    lost = sum(group.messages[loss] or 0 for loss in LOSSES)
    return lost > _MATERIAL_SHARE * (group.messages["produced"] or 0)
