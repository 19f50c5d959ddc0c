"""What a fleet says about itself, so that an aggregator needs no files."""

from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta

from aggregator.wire.broker_ledger import BrokerLedger
from aggregator.wire.fields import Amount, Count, Durations, Identifier, Text
from aggregator.wire.limits import MOST_FIELDS, MOST_GROUPS, MOST_NODES, MOST_SHARDS
from nodes.scoring.scores import Scores

WIRE_FORMAT = 1

Parts = Annotated[dict[Identifier, Amount], Meta(max_length=32)]
Sends = Literal["samples", "compressed", "features", "decisions", "alerts", "summary", "traffic"]

NODE_STATUS = np.dtype([("state", "u1"), ("battery", "u1"), ("power_uw", "<f4")])
"""A node's index in NODE_STATES, the share of its battery left in 255ths, and its mean power."""


class Sampling(msgspec.Struct, frozen=True):
    """What the codes of `samples` and `compressed` messages stand for."""

    rate_hz: Annotated[float, Meta(ge=1, le=100_000)]
    frame: Annotated[int, Meta(ge=1, le=MOST_FIELDS)]  # samples of each channel that a message covers
    channels: Annotated[tuple[Text, ...], Meta(min_length=1, max_length=8)]
    full_scale: tuple[Annotated[float, Meta(gt=0, le=1e9)], ...]


class Description(msgspec.Struct, frozen=True, kw_only=True):
    """One group. Retained while the run lasts."""

    format: Literal[1]
    run: Identifier
    seed: Count
    account: Literal["full", "papers"]
    duration_s: Amount | None
    shards: Annotated[int, Meta(ge=1, le=MOST_SHARDS)]
    topic: Text  # the data topic's template
    payload: Literal["json", "senml", "packed", "batch"]
    qos: Literal[0, 1, 2]
    batch_every_s: Amount
    batched_by_shard: bool  # {node} in the topic stands for a whole shard
    group: Identifier
    position: Count  # among the scenario's groups
    kind: Identifier
    sends: Sends
    nodes: Annotated[int, Meta(ge=1, le=MOST_NODES)]
    signals: Text
    labelled: bool
    link_model: Identifier
    battery_j: Amount | None
    design: dict[str, Any] | None = None
    sampling: Sampling | None = None
    hardware: dict[str, float] = {}  # with `sampling`: the parts whose extractors the aggregator imitates
    traffic_bytes: Annotated[int, Meta(ge=0, le=MOST_FIELDS)] = 0
    every_s: Amount = 0.0  # between summaries
    groups: Count = 0  # how many the run has; 0 if it does not say
    own_format: bool = False  # its payloads are the user's, which no aggregator of ours reads


class GroupLedger(msgspec.Struct, kw_only=True):
    """One shard's totals for one group, since the start."""

    first_node: Count
    nodes: Count
    node_s: Amount  # the time that its nodes have been on, summed
    samples: Count
    produced: Count
    dropped_on_node: Count
    lost_on_link: Count
    dropped_at_gateway: Count = 0
    in_flight: Count
    published: Count = 0
    held_back: Count = 0  # not published, because a value in them was not known
    duplicated: Count = 0  # second copies made by the event `duplicates`; no part of `published`
    payload_bits: Count
    delivered_bits: Count
    on_air_bits: Count
    mqtt_bits: Count = 0
    retransmissions: Count
    disconnects: Count
    energy_j: Parts
    node_states: tuple[Count, Count, Count, Count]
    digest: Annotated[str, Meta(pattern=r"^[0-9a-f]{16}\Z")]
    broker: BrokerLedger | None = None  # None without a broker
    scores: Scores | None = None
    error_energy: Amount = 0.0  # of compressed sensing's reconstruction, and of the signal
    signal_energy: Amount = 0.0


class Ledger(msgspec.Struct, kw_only=True):
    """One shard's totals. Each replaces those with a lower `number`."""

    format: Literal[1]
    run: Identifier
    shard: Count
    number: Count
    final: bool
    host: Text  # a token for the clock that its times are on
    sent: Amount  # Unix seconds
    emulated_s: Amount
    wall_s: Amount
    speed: Amount | None
    paused: bool
    lag: Durations  # how far publishes were behind their deadlines
    lag_now_s: Amount
    late_s: Parts  # time spent behind the clock, by the stage that was being waited for
    memory_mb: Amount
    groups: Annotated[dict[Identifier, GroupLedger], Meta(max_length=MOST_GROUPS)]
