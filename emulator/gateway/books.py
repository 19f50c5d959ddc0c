"""What the broker has done with one group's connections and publishes."""

from collections import Counter
from typing import Literal, NamedTuple

import numpy as np

from aggregator.histogram import Histogram
from aggregator.wire.broker_ledger import MOST_REASONS, BrokerLedger, Trouble
from aggregator.wire.fields import Durations
from emulator.gateway.causes import HUNG_UP, Reason, reason_of_code
from emulator.gateway.packets import FIRST_FAILURE, PUBACK
from emulator.gateway.publishes import Publishes
from emulator.gateway.tally import Tally
from emulator.gateway.writer import MESSAGES

_OVERHEAD_BYTES = 250
"""About what Python needs to hold a waiting publish, beside its packet."""
_LONGEST_TEXT = 300
_OTHER = Reason("other", "other reasons")

_What = Literal["failure", "disconnect", "refusal"]


class _Answers(NamedTuple):
    acknowledged: int
    refused: dict[str, int]
    ack: Durations
    refusals: list[Trouble]


class Books:
    """The `Witness` of a group's clients. It only collects their publishes, which are counted in bulk."""

    def __init__(self, qos: Literal[0, 1, 2], version: str):
        self._qos = qos
        self._version = version
        self.wanted = 0
        self.up = 0
        self.waiting_bytes = 0
        self.open_publishes = 0
        """Those of data that have yet to be sent or, above QoS 0, answered."""
        self.progress = 0
        """It grows whenever the broker takes or answers data."""
        self.outlasted = False
        """Whether a connection has outlasted its data. At QoS 0 that is the only sign of acceptance."""
        self.unread = 0
        """Connections whose data at QoS 0 the broker was not seen to read to its end."""
        self.reading_s = 0.0
        """How long that was waited for."""
        self._ack = Histogram()
        self._handed_messages = 0
        self._sent: list[Publishes] = []
        self._answered: list[Publishes] = []
        self._answers = Tally(self._ack)
        self._refused: Counter[str] = Counter()
        self._abandoned = 0
        self._connects = 0
        self._connect = Histogram()
        self._connect_s: list[float] = []  # not yet in the histogram
        self._planned: Counter[str] = Counter()
        self._troubles: dict[_What, dict[str, Trouble]] = {"failure": {}, "disconnect": {}, "refusal": {}}
        self.close()

    def handed(self, publishes: Publishes) -> None:
        """They are due, and the connections' to send."""
        self.open_publishes += publishes.count
        self.waiting_bytes += len(publishes.data) + _OVERHEAD_BYTES * publishes.count
        self._handed_messages += publishes.messages

    def sent(self, publishes: Publishes) -> None:
        """Keep them for `take_sent`."""
        if publishes.group:
            self._sent.append(publishes)

    def answered(self, publishes: Publishes, reason: int) -> None:
        """Every reason below 0x80 is a success, such as 0x10, which says that nobody subscribes."""
        if publishes.group:
            self._answered.append(publishes)
        if reason >= FIRST_FAILURE:
            self._refuse(publishes, reason_of_code(PUBACK, reason, self._version))

    def abandoned(self, publishes: Publishes) -> None:
        """It counts as refused, though it has no answer."""
        self.open_publishes -= publishes.count
        self._abandoned += publishes.messages
        self._refuse(publishes, HUNG_UP)

    def take_sent(self) -> list[Publishes]:
        """The data that has gone since the last call, and no longer takes room in the buffer."""
        sent = self._sent
        if not sent:
            return []
        self._sent = []
        count = sum([publishes.count for publishes in sent])
        self.waiting_bytes -= sum([len(publishes.data) for publishes in sent]) + _OVERHEAD_BYTES * count
        self.progress += count
        if not self._qos:
            self.open_publishes -= count
        return sent

    def time_answers(self, now: float) -> None:
        """The answers since the last call came at this time of the shard's clock."""
        if answered := self._answered:
            self._answered = []
            count = sum([publishes.count for publishes in answered])
            self.open_publishes -= count
            self.progress += count
            self._answers.note(answered, now)

    def connected(self, took_s: float) -> None:
        """A CONNACK has let one in."""
        self.up += 1
        self._connects += 1
        self._connect_s.append(took_s)

    def failed(self, reason: Reason) -> None:
        """An attempt came to nothing."""
        self._note("failure", reason, 1, None)

    def lost(self, reason: Reason, topic: str | None) -> None:
        """One ended against our will."""
        self.up -= 1
        self._note("disconnect", reason, 1, topic)

    def left(self, reason: str | None) -> None:
        """We ended one. With a reason it counts as a disconnection, though it is no trouble."""
        self.up -= 1
        if reason:
            self._planned[reason] += 1

    def close(self) -> None:
        """Fix the answers that ledgers show, so that they are of one moment with `published`."""
        self._answers.count()
        acknowledged = self._answers.messages + self._abandoned - self._refused.total()
        refusals = list(self._troubles["refusal"].values())
        self._closed = _Answers(acknowledged, dict(+self._refused), Durations.of(self._ack), refusals)

    def ledger(self, excused_messages: int, backlog_s: float, silenced: int) -> BrokerLedger:
        """The answers as of `close`, and the connections as of now.

        `excused_messages` are those that have been published, or wait for no fault of the broker's.
        """
        self._connect.add(np.array(self._connect_s))
        self._connect_s.clear()
        failures = self._troubles["failure"].values()
        disconnects = self._troubles["disconnect"].values()
        return BrokerLedger(
            qos=self._qos,
            acknowledged=self._closed.acknowledged,
            refused=self._closed.refused,
            ack=self._closed.ack,
            wanted=self.wanted,
            up=self.up,
            connects=self._connects,
            failures={trouble.reason: trouble.count for trouble in failures},
            disconnects={trouble.reason: trouble.count for trouble in disconnects} | self._planned,
            connect=Durations.of(self._connect),
            troubles=[*failures, *disconnects, *self._closed.refusals],
            backlog_messages=self._handed_messages - excused_messages,
            backlog_s=backlog_s,
            silenced=silenced,
            outlasted=int(self.outlasted),
            unread=self.unread,
            reading_s=self.reading_s,
        )

    def _refuse(self, publishes: Publishes, reason: Reason) -> None:
        """A greeting, a status or the timeline's second copy is a trouble too, but no message."""
        messages = publishes.messages
        others = publishes.count - int(np.count_nonzero(publishes.index[:, MESSAGES]))
        name = self._note("refusal", reason, messages + others, publishes.topic(-1))
        self._refused[name] += messages

    def _note(self, what: _What, reason: Reason, count: int, topic: str | None) -> str:
        """Gives the name that it was counted under."""
        troubles = self._troubles[what]
        # There must be room for `other`, and for the timeline's two reasons.
        if reason.name not in troubles and len(troubles) >= MOST_REASONS - 3:
            reason = _OTHER
        topic = topic and _fit_for_a_ledger(topic)
        if known := troubles.get(reason.name):
            count += known.count
            topic = topic or known.topic
        troubles[reason.name] = Trouble(what, reason.name, _fit_for_a_ledger(reason.words), count, topic)
        return reason.name


def _fit_for_a_ledger(text: str) -> str:
    if not text.isprintable():
        text = "".join(filter(str.isprintable, text))
    return text[:_LONGEST_TEXT]
