"""What a shard has seen of the broker, on one group's connections."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from aggregator.wire.fields import Amount, Count, Durations, Identifier, Text

MOST_REASONS = 64

ByReason = Annotated[dict[Identifier, Count], Meta(max_length=MOST_REASONS)]
"""Counts by a reason in snake case, such as quota_exceeded, session_taken_over, timeout or closed."""


class Trouble(msgspec.Struct):
    """One reason for which things went wrong, with its latest case."""

    what: Literal["failure", "disconnect", "refusal"]
    reason: Identifier
    words: Text  # for people, such as "Quota exceeded (0x97)"; never a credential
    count: Count
    topic: Text | None = None  # that was refused, or sent last before the broker hung up


class BrokerLedger(msgspec.Struct, kw_only=True):
    """Totals since the start. Above QoS 0, what is published and has no answer is unacknowledged."""

    qos: Literal[0, 1, 2]
    acknowledged: Count  # messages
    refused: ByReason  # messages
    ack: Durations  # of each publish, from when it was due to the broker's answer
    wanted: Count  # connections that should be up now
    up: Count
    connects: Count
    failures: ByReason  # attempts to connect
    disconnects: ByReason
    connect: Durations  # from dialling to the CONNACK
    troubles: Annotated[list[Trouble], Meta(max_length=3 * MOST_REASONS)]
    backlog_messages: Count  # that are due, and wait for the broker to take them
    backlog_s: Amount  # how long the oldest of them has waited
    silenced: Count = 0  # the part of `dropped_at_gateway` that fell due on devices that had vanished
    outlasted: Count = 0  # 1 once any connection has stayed up for half a second after sending data
    unread: Count = 0  # connections whose data at QoS 0 the broker was not seen to read to its end
    reading_s: Amount = 0.0  # how long that was waited for, at the end of the run
