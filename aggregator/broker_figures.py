"""What the shards have seen of the broker, added up for each group."""

from collections import Counter
from collections.abc import Iterable, Mapping

from aggregator.histogram import EDGES_US, Histogram
from aggregator.snapshot import BrokerTrouble, Connections
from aggregator.wire.broker_ledger import BrokerLedger
from aggregator.wire.control import GroupLedger
from aggregator.wire.fields import Durations

ANSWERS = ("acknowledged", "refused", "unacknowledged")


def broker_ledgers(ledgers: Iterable[GroupLedger]) -> list[BrokerLedger]:
    """One for each shard; none in a run without a broker."""
    return [ledger.broker for ledger in ledgers if ledger.broker]


def answers(ledgers: list[BrokerLedger], published: int) -> dict[str, int | None]:
    """The broker's answers to the published messages. At QoS 0 it gives none, so all three are None."""
    if not any(ledger.qos for ledger in ledgers):
        return dict.fromkeys(ANSWERS)
    acknowledged = sum(ledger.acknowledged for ledger in ledgers)
    refused = sum(sum(ledger.refused.values()) for ledger in ledgers)
    return {
        "acknowledged": acknowledged,
        "refused": refused,
        "unacknowledged": max(published - acknowledged - refused, 0),
    }


def connections(ledgers: list[BrokerLedger]) -> Connections | None:
    """None without a broker."""
    if not ledgers:
        return None
    return Connections(
        wanted=sum(ledger.wanted for ledger in ledgers),
        up=sum(ledger.up for ledger in ledgers),
        connects=sum(ledger.connects for ledger in ledgers),
        failures=_by_reason(ledger.failures for ledger in ledgers),
        disconnects=_by_reason(ledger.disconnects for ledger in ledgers),
        connect=merged(ledger.connect for ledger in ledgers),
        refused=_by_reason(ledger.refused for ledger in ledgers),
        backlog_messages=sum(ledger.backlog_messages for ledger in ledgers),
        backlog_s=max(ledger.backlog_s for ledger in ledgers),
        silenced=sum(ledger.silenced for ledger in ledgers),
        outlasted=any(ledger.outlasted for ledger in ledgers),
        unread=sum(ledger.unread for ledger in ledgers),
        reading_s=max(ledger.reading_s for ledger in ledgers),
    )


def troubles(group: str, ledgers: list[BrokerLedger]) -> list[BrokerTrouble]:
    """One for each kind and reason, whichever shards met it."""
    found: dict[tuple[str, str], BrokerTrouble] = {}
    for ledger in ledgers:
        for each in ledger.troubles:
            trouble = BrokerTrouble(group, each.what, each.reason, each.words, each.count, each.topic)
            if known := found.get((each.what, each.reason)):
                trouble = known._replace(times=known.times + each.count, topic=known.topic or each.topic)
            found[each.what, each.reason] = trouble
    return list(found.values())


def merged(parts: Iterable[Durations]) -> Histogram:
    """Ledgers carry no sum, so it is taken from the buckets' edges, and is at most 1% too high."""
    histogram = sum((part.histogram() for part in parts), Histogram())
    histogram.sum_s = float(histogram.counts @ (EDGES_US / 1e6))
    return histogram


def _by_reason(parts: Iterable[Mapping[str, int]]) -> dict[str, int]:
    """The most frequent first."""
    counts: Counter[str] = Counter()
    for part in parts:
        counts.update(part)
    return dict(counts.most_common())
