"""One view of a run. The TUI, the metrics and the report all read this and nothing else."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from aggregator.histogram import Histogram

STAGES = ("link", "mqtt", "total")
NODE_STATES = ("connected", "disconnected", "flat", "waiting")
"""`flat` has an empty battery. `waiting` has not been started yet by its group's growth."""

Phase = Literal["starting", "compiling", "waiting", "running", "stopping", "done"]


class Moment(NamedTuple):
    """A group's totals at one time, for plots over the whole run."""

    emulated_s: float
    published: int
    payload_bits: int
    on_air_bits: int
    mqtt_bits: int
    energy_uj: float  # mean per node
    connected: int
    total_p50_ms: float | None  # of the messages since the moment before
    total_p99_ms: float | None
    connections_up: int | None = None
    ack_p99_ms: float | None = None


@dataclass
class Connections:
    """A group's connections to the broker."""

    wanted: int
    up: int
    connects: int
    failures: dict[str, int]  # attempts, by reason
    disconnects: dict[str, int]  # by reason
    connect: Histogram
    refused: dict[str, int]  # messages, by reason
    backlog_messages: int  # that are due, and wait for the broker to take them
    backlog_s: float
    silenced: int = (
        0  # the part of `dropped_at_gateway` that fell due on devices that the timeline had vanish
    )
    outlasted: bool = False  # at QoS 0: whether some connection stayed up for a while after it had sent data
    unread: int = 0  # connections whose data at QoS 0 the broker was not seen to read to its end
    reading_s: float = 0.0  # how long that was waited for, at the end of the run


class BrokerTrouble(NamedTuple):
    """One reason for which a group's connections or publishes failed."""

    group: str
    what: Literal["failure", "disconnect", "refusal"]
    reason: str
    words: str
    times: int
    topic: str | None


@dataclass
class WatchSnapshot:
    """How the user's back end answered one group's messages."""

    group: str
    topic: str
    within_s: float
    answered: int
    unanswered: int  # in the time allowed
    waiting: int  # whose time is not yet up
    unmatched: int  # answers that fit no message
    latency: Histogram  # of the answered, from when each was due
    late: int = 0  # answers that came after `within_s`; their messages stay unanswered
    duplicates: int = 0  # further answers to a message that had one
    malformed: int = 0  # a part of `unmatched`: not JSON, too large, or without what `match` names
    retained: int = 0  # answers that the broker had kept from before; they are left out of all else
    kept_up: bool = True  # False: the watch was itself too slow or cut off, so the back end may be better


@dataclass
class GroupSnapshot:
    """Totals since the start. Fields that the report has too mean the same as there."""

    kind: str
    sends: str
    nodes: int
    signals: str  # what they were, and whether synthetic; it belongs beside every figure of quality
    design: str | None
    causal: bool  # False: the design's trigger is told by the labels; say so beside its figures
    link_model: str
    emulated_s: float
    node_s: float  # the time that its nodes have been on, summed
    samples: int
    messages: dict[str, int | None]
    """acknowledged, refused and unacknowledged are None at QoS 0 and without a broker. missing is all that
    did not arrive, and lost_in_mqtt the part of it that the broker did not refuse."""
    bits: dict[str, int]  # of the whole group
    energy_uj: dict[str, float]  # mean per node, by part, and "total"
    power_uw: float | None
    battery_days: float | None  # None on mains power
    link: dict[str, float | None]
    latency: dict[str, Histogram]  # by stage
    quality: dict[str, Any] | None
    decisions: dict[str, int]
    node_states: dict[str, int]
    falls: dict[str, Any] | None  # of rare events: alerts, false_alarms, false_alarms_per_hour, delay_s
    distortion_prd: float | None  # compressed: rms error of the reconstruction over rms signal
    history: list[Moment]  # at most a few hundred, thinned as the run grows
    outputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By name, what the nodes measure: its unit, and the count, mean, min and max of the values that arrived.
    The last three are None until one has. `quality["outputs"]` has their errors, by the same names."""
    connections: Connections | None = None
    """None without a broker. With one, `latency` has the stage "ack", which is empty at QoS 0."""


class Alert(NamedTuple):
    """Something that happened to one node, for the feed."""

    number: int  # rises through the run
    emulated_s: float
    group: str
    node: int
    what: Literal["fall", "abnormal beat", "lead off", "link lost", "battery flat"]
    truth: str | None = None
    delay_s: float | None = None  # from the labelled fall to the aggregator


class NodeQuery(NamedTuple):
    """A page of the table of nodes. Sorting puts the worst first."""

    group: str | None = None
    sort: Literal["node", "latency", "battery", "missing"] = "node"
    state: str | None = None  # only nodes in this one of NODE_STATES
    offset: int = 0
    limit: int = 20


class NodeRow(NamedTuple):
    """One node's latest state."""

    group: str
    node: int
    state: str
    received: int
    missing: int
    latency_ms: float | None  # `total` of the latest message
    worst_latency_ms: float | None
    power_uw: float | None
    battery: float | None  # the share left, from 0 to 1
    battery_days: float | None  # left, at its mean power so far
    decision: str | None
    truth: str | None
    outputs: dict[str, float] | None = None  # the latest values, in the units of the group's `outputs`


class NodePage(NamedTuple):
    """The answer to a `NodeQuery`. `matching` counts the nodes on all pages."""

    query: NodeQuery
    matching: int
    rows: list[NodeRow]


@dataclass
class Timekeeping:
    """Whether the run keeps to its clock. None is for what is not known yet."""

    kept_real_time: bool | None = None  # at another fixed speed: kept that speed
    lag_p99_ms: float | None = None
    bottleneck: str | None = None  # nodes, link, publishing, broker or aggregator
    lag_s: float = 0.0  # now
    offset_ms: float | None = None  # the largest estimated offset of another host's clock


class Verdict(NamedTuple):
    """One line of `[expect]`, judged."""

    key: str
    condition: str
    value: float | bool | None
    met: bool


@dataclass
class Snapshot:
    """The whole run at one moment."""

    phase: Phase = "starting"
    run: str | None = None
    seed: int | None = None
    account: str | None = None
    emulated_s: float = 0.0
    wall_s: float = 0.0
    duration_s: float | None = None
    speed: float | None = 1.0  # None: as fast as possible
    paused: bool = False
    broker: str = ""  # never with credentials
    broker_connected: bool = False
    clock: Timekeeping = field(default_factory=Timekeeping)
    peak_memory_mb: float = 0.0
    digest: str | None = None
    rejected: dict[str, int] = field(default_factory=dict)  # malformed, oversized, foreign
    groups: dict[str, GroupSnapshot] = field(default_factory=dict)
    alerts: list[Alert] = field(default_factory=list)  # the latest few hundred, oldest first
    troubles: list[BrokerTrouble] = field(default_factory=list)  # the most frequent first
    watches: dict[str, WatchSnapshot] = field(default_factory=dict)
    verdicts: list[Verdict] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)  # things that the user must be told
    page: NodePage | None = None
    metrics_url: str | None = None
    settings: dict[str, Any] | None = None  # the scenario with its defaults, without secrets
    outcome: Literal["running", "done", "interrupted", "failed", "refused"] = "running"
    error: str | None = None  # why it failed, or why its input was refused
