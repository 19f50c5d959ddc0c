"""The subscriptions for a run's data topics. They have no wildcard but `+`."""

from collections.abc import Iterable

from aggregator.wire.control import Description
from aggregator.wire.topics import topic_filter


def overlap(first: str, second: str) -> bool:
    """Whether some topic matches both."""
    if first.count("/") != second.count("/"):
        return False
    pairs = zip(first.split("/"), second.split("/"), strict=True)
    return all(one == other or "+" in (one, other) for one, other in pairs)


def admit_own_formats(filters: Iterable[str], descriptions: Iterable[Description]) -> bool:
    """Whether these subscriptions would also bring payloads of the user's own."""
    own = [
        topic_filter(each.topic, run=each.run, group=each.group) for each in descriptions if each.own_format
    ]
    return any(overlap(name, other) for name in filters for other in own)


def disjoint(wanted: Iterable[tuple[str, int]]) -> dict[str, int]:
    """Filters with their QoS that cover these and never overlap, since a broker may send a copy for each."""
    filters: dict[str, int] = {}
    for name, qos in wanted:
        while other := next((known for known in filters if overlap(known, name)), None):
            qos = max(qos, filters.pop(other))
            pairs = zip(name.split("/"), other.split("/"), strict=True)
            name = "/".join(mine if mine == theirs else "+" for mine, theirs in pairs)
        filters[name] = qos
    return filters
