"""What the broker did to a run's devices, in words."""

from aggregator.snapshot import BrokerTrouble, Snapshot

_MOST_TROUBLES = 12
_ASK = 'qos = 1 with version = "5" shows them'


def counted(number: int, noun: str) -> str:
    """Such as "1 message" or "2,000 messages"."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def trouble_words(trouble: BrokerTrouble) -> str:
    """A clause with its count, the broker's reason and the topic."""
    if trouble.what == "failure":
        return f"{counted(trouble.times, 'attempt')} to connect failed: {trouble.words}"
    if trouble.what == "refusal":
        words = f"the broker refused {counted(trouble.times, 'message')}: {trouble.words}"
        return f"{words}, on topics such as {trouble.topic}" if trouble.topic else words
    words = f"{counted(trouble.times, 'connection')} ended: {trouble.words}"
    return f"{words}; the last topic sent was {trouble.topic}" if trouble.topic else words


def trouble_lines(snapshot: Snapshot) -> list[str]:
    """Every refusal and loss from the gateways on, and the most frequent troubles with connections."""
    refusals = [trouble for trouble in snapshot.troubles if trouble.what == "refusal"]
    others = [trouble for trouble in snapshot.troubles if trouble.what != "refusal"]
    lines = [f"{trouble.group}: {trouble_words(trouble)}" for trouble in refusals + others[:_MOST_TROUBLES]]
    if len(others) > _MOST_TROUBLES:
        lines.append(f"The report's `troubles` lists {len(others) - _MOST_TROUBLES} more with connections")
    for name, group in snapshot.groups.items():
        if unanswered := group.messages.get("unacknowledged"):
            lines.append(f"{name}: the broker never answered {counted(unanswered, 'message')}")
        if waiting := group.connections and group.connections.backlog_messages:
            lines.append(
                f"{name}: {counted(waiting, 'message')} still waited for the broker at the end (in flight)"
            )
        silenced = group.connections.silenced if group.connections else 0
        if silenced:
            lines.append(f"{name}: devices that had vanished did not send {counted(silenced, 'message')}")
        if dropped := (group.messages["dropped_at_gateway"] or 0) - silenced:
            lines.append(
                f"{name}: gateways dropped {counted(dropped, 'message')} that the broker did not take in time"
            )
    return lines


def blind_spot(snapshot: Snapshot, names: list[str]) -> str | None:
    """That refusals of these groups' messages would not show, if so."""
    with_broker = [name for name in names if snapshot.groups[name].connections]
    at_qos_0 = [name for name in with_broker if snapshot.groups[name].messages["acknowledged"] is None]
    sentences = []
    if at_qos_0:
        sentences.append(
            f"{', '.join(at_qos_0)}: at QoS 0 a broker answers no publish, so refusals cannot be seen; {_ASK}."
        )
    answered = [name for name in with_broker if name not in at_qos_0]
    if answered and snapshot.settings and snapshot.settings["mqtt"]["version"] != "5":
        sentences.append(
            f"{', '.join(answered)}: under MQTT 3.1.1 a broker may acknowledge what it refuses, so refusals "
            'cannot be seen unless it hangs up; version = "5" shows them.'
        )
    return " ".join(sentences) or None
