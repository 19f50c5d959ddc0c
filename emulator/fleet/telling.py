"""A shard's own messages: ledgers and its nodes' status, for the session and for aggregators elsewhere."""

import logging
from collections import Counter
from collections.abc import Iterator

import msgspec
import numpy as np
from msgspec.structs import replace

from aggregator.histogram import EDGES_US
from aggregator.wire.control import NODE_STATUS, GroupLedger, Ledger
from aggregator.wire.fields import Durations
from aggregator.wire.limits import MOST_NODES
from aggregator.wire.topics import meta_topic
from emulator.fleet.protocol import Job
from emulator.gateway.control_line import ControlLine
from emulator.workers.processes import Mailbox

_log = logging.getLogger("a2fleet.workers")

STATUS_NODES = 20_000
"""The most in one status message, and how many have their status sent each second."""
_FEWEST_STATUS_NODES = 20
_COARSER_BUCKETS = (10, 100, 900)
"""How many of a histogram's buckets become one, in turn, until a ledger fits."""


class Teller:
    """The session gets all over the control channel, whatever the broker does."""

    def __init__(self, job: Job, mailbox: Mailbox, control: ControlLine | None):
        self._job = job
        self._mailbox = mailbox
        self._control = control
        self._max_packet = int(job.scenario.mqtt.max_packet or 0) or None
        self._has_warned = False

    def tell_ledger(self, ledger: Ledger) -> None:
        """Its number must be even: the odd one before is for a shortened copy, which it thereby outranks."""
        topic = meta_topic(ledger.run, "ledger", ledger.shard)
        if self._control:
            self._publish_ledger(self._control, topic, ledger)
        elif not self._job.broker:
            self._mailbox.send([(topic, msgspec.json.encode(ledger))])  # It stays in order with the data.
        self._mailbox.send(ledger)

    def tell_status(self, group: str, first_node: int, status: np.ndarray) -> None:
        """In as many messages as it takes."""
        control = self._control
        if control:
            room = control.room(self._status_topic(group, MOST_NODES), self._max_packet)
            nodes_each = min(room // NODE_STATUS.itemsize, STATUS_NODES)
            if nodes_each >= _FEWEST_STATUS_NODES:
                for topic, payload in self._status_messages(group, first_node, status, nodes_each):
                    control.tell(topic, payload)
                if control.reliable:
                    return
        self._mailbox.send(list(self._status_messages(group, first_node, status, STATUS_NODES)))

    def _status_topic(self, group: str, first_node: int) -> str:
        return meta_topic(self._job.run, "nodes", self._job.shard, group, first_node)

    def _status_messages(
        self, group: str, first_node: int, status: np.ndarray, nodes_each: int
    ) -> Iterator[tuple[str, bytes]]:
        for row in range(0, len(status), nodes_each):
            yield self._status_topic(group, first_node + row), status[row : row + nodes_each].tobytes()

    def _publish_ledger(self, control: ControlLine, topic: str, ledger: Ledger) -> None:
        room = control.room(topic, self._max_packet)
        for version in _ever_shorter(ledger):
            payload = msgspec.json.encode(version)
            if len(payload) <= room:
                control.tell(topic, payload)
                return
        if not self._has_warned:
            self._has_warned = True
            _log.warning(
                "the ledger of worker %d takes %d bytes, but a packet has room for %d, "
                "so aggregators elsewhere will not get it",
                ledger.shard,
                len(payload),
                room,
            )


def _ever_shorter(ledger: Ledger) -> Iterator[Ledger]:
    """Itself, then with ever coarser histograms, and at last without what it says of the broker."""
    yield ledger
    for buckets in _COARSER_BUCKETS:
        groups = {name: _coarser_group(group, buckets) for name, group in ledger.groups.items()}
        shorter = replace(ledger, number=ledger.number - 1, lag=_coarser(ledger.lag, buckets), groups=groups)
        yield shorter
    yield replace(shorter, groups={name: replace(group, broker=None) for name, group in groups.items()})


def _coarser_group(group: GroupLedger, buckets: int) -> GroupLedger:
    if not (broker := group.broker):
        return group
    ack = _coarser(broker.ack, buckets)
    connect = _coarser(broker.connect, buckets)
    return replace(group, broker=replace(broker, ack=ack, connect=connect))


def _coarser(durations: Durations, buckets: int) -> Durations:
    """Each count moves up to the last of so many buckets, so that no percentile falls."""
    counts: Counter[int] = Counter()
    for bucket, count in durations.counts.items():
        last = bucket - bucket % buckets + buckets - 1
        counts[min(last, len(EDGES_US) - 1)] += count
    return Durations(dict(counts), durations.max_s)
