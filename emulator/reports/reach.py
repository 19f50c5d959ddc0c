"""How far a group's messages can be followed: to our aggregator, to the broker's answer, or only to the socket.

Screens and pages ask here, so that they show no zero for what nobody counted.
"""

from aggregator.snapshot import STAGES, GroupSnapshot

TROUBLES = {"failure": "failed to connect", "disconnect": "disconnected", "refusal": "refused"}
"""Each sort of `BrokerTrouble`, in words that follow its count."""
WATCH_BEHIND = "was itself too slow or cut off, so the back end may be better than these figures."
_RARE = ("held_back", "duplicated", "lost_in_mqtt")


def is_received(group: GroupSnapshot) -> bool:
    """False for the user's own payloads, with `devices_only`, and without an aggregator."""
    return group.messages["received"] is not None


def is_answered(group: GroupSnapshot) -> bool:
    """Whether a broker owes an answer to each publish, as it does above QoS 0."""
    return group.messages.get("acknowledged") is not None


def counted(group: GroupSnapshot) -> list[str]:
    """The counts of messages that are known. The rare sorts are among them only once there are any."""
    return [name for name, count in group.messages.items() if count or (count == 0 and name not in _RARE)]


def stages(group: GroupSnapshot) -> list[str]:
    """The stages of latency that are timed."""
    timed = [stage for stage in STAGES if is_received(group) or group.latency[stage].count]
    if is_answered(group):
        timed.append("ack")
    return timed


def main_stage(group: GroupSnapshot) -> str | None:
    """The stage that stands for the group where there is room for only one."""
    if is_received(group):
        return "total"
    if is_answered(group):
        return "ack"
    return None


def blind_spots(groups: dict[str, GroupSnapshot]) -> list[str]:
    """What latency and loss mean for the groups that are not received, after their names."""
    users: dict[str, list[str]] = {}
    for name, group in groups.items():
        if is_received(group):
            continue
        remark = "not received here, nor answered at QoS 0, so loss after the gateway is unknown"
        if is_answered(group):
            remark = "not received here, so latency is to the broker's answer"
        users.setdefault(remark, []).append(name)
    return [f"{', '.join(names)}: {remark}" for remark, names in users.items()]
