"""The aggregator's subscriptions, and the messages that it keeps on the broker."""

import contextlib
import secrets
import time
from collections.abc import Callable, Iterable
from typing import Any

from paho.mqtt.reasoncodes import ReasonCode

from aggregator import pace
from aggregator.broker import Broker
from aggregator.connection import Connection, Terms
from nodes.core.errors import RunError

_META = b"/_meta/"
_POLLS_TO_CATCH_UP = 20


class Subscriber:
    """Its session outlasts a lost connection, so that the broker keeps what comes at QoS 1 and 2.

    With `on_data`, that takes the payloads on data topics, many at a call, and `on_message` the rest.
    """

    def __init__(
        self,
        broker: Broker,
        username: str | None,
        on_message: Callable[[str, bytes], None],
        on_data: Callable[[list[bytes]], None] | None = None,
        terms: Terms = Terms(),  # noqa: B008
    ):
        self._on_message = on_message
        self._on_data = on_data
        self._username = username
        self._client_id = f"a2fleet-aggregator-{secrets.token_hex(4)}"
        self.connection = Connection(broker, self._client_id, username, terms, persistent=True)
        self.connection.on_up = self._restore
        self.connection.on_messages = self._hand_on
        self.connection.client.on_subscribe = self._subscribed
        self._filters: dict[str, int] = {}
        self._retained: dict[str, bytes] = {}
        self._unconfirmed: dict[int | None, str] = {}
        self._asked_at = 0.0
        self._overdue_polls = 0
        self._confirmed: set[str] = set()

    @property
    def settled(self) -> bool:
        """Whether the broker has confirmed every subscription and publish."""
        return self.connection.up and self.connection.idle and not self._unconfirmed

    @property
    def subscribed(self) -> bool:
        """Whether the broker has confirmed every subscription."""
        return self.connection.up and not self._unconfirmed

    def poll(self, timeout_s: float) -> None:
        """As the connection's. Raises RunError too if the broker leaves a subscription unanswered."""
        connection = self.connection
        connection.poll(timeout_s)
        patience_s = connection.terms.timeout_s
        # Of one that was confirmed before a reconnection, the answer may queue behind much data.
        new = [name for name in self._unconfirmed.values() if name not in self._confirmed]
        if connection.up and new and pace.awake_since(self._asked_at) > patience_s:
            self._overdue_polls += 1
            # After a long task of the caller's, the answer may only be unread.
            if self._overdue_polls > _POLLS_TO_CATCH_UP:
                connection.refuse(f"has not answered a subscription to {new[0]} in {patience_s:g} s")

    def subscribe(self, filters: Iterable[str], qos: int) -> None:
        """Subscribe now, and again after each reconnection."""
        new = {name: qos for name in filters if name not in self._filters}
        self._filters |= new
        self._ask(new)

    def unsubscribe(self, filters: Iterable[str]) -> None:
        """End those of these subscriptions that were made."""
        for name in filters:
            self._confirmed.discard(name)
            if self._filters.pop(name, None) is not None and self.connection.up:
                self.connection.client.unsubscribe(name)

    def retain(self, topic: str, payload: bytes) -> None:
        """Keep a message on the broker until `close`, even if the broker forgets it in a restart."""
        self._retained[topic] = payload
        self.connection.publish(topic, payload, retain=True)

    def repeat(self) -> None:
        """Publish those messages again, for subscribers to whom the broker gives no retained ones."""
        if self.connection.idle:
            for topic, payload in self._retained.items():
                self.connection.publish(topic, payload)

    def close(self) -> None:
        """Leave nothing on the broker, as far as it answers at once."""
        connection = self.connection
        was_up = connection.up
        if was_up:
            for topic in self._retained:
                connection.publish(topic, b"", retain=True)
            _poll_briefly(connection, lambda: connection.idle)
        connection.close()
        if was_up and connection.broker.version != "5":
            # Under MQTT 3.1.1 only a clean connection of the same name ends a session.
            clean = Connection(
                connection.broker, self._client_id, self._username, connection.terms, persistent=False
            )
            _poll_briefly(clean, lambda: clean.up)
            clean.close()

    def _restore(self) -> None:
        self._unconfirmed.clear()
        self._ask(self._filters)
        for topic, payload in self._retained.items():
            self.connection.publish(topic, payload, retain=True)

    def _ask(self, filters: dict[str, int]) -> None:
        for name, qos in filters.items():
            if self.connection.up:
                self._unconfirmed[self.connection.subscribe(name, qos)] = name
                self._asked_at = pace.now()
                self._overdue_polls = 0

    def _subscribed(
        self, _client: Any, _data: Any, mid: int, reasons: list[ReasonCode], _properties: Any
    ) -> None:
        name = self._unconfirmed.pop(mid, None)
        if name is None:
            return
        self._confirmed.add(name)
        if reasons and reasons[0].is_failure:
            self.connection.refuse(f"denies subscribing to {name}: {reasons[0]}")

    def _hand_on(self, topics: list[bytes], payloads: list[bytes]) -> None:
        """In the order of arrival."""
        if self._on_data is None:
            for topic, payload in zip(topics, payloads, strict=True):
                self._on_message(_name(topic), payload)
            return
        first = 0
        if _META in b"".join(topics):
            for index, topic in enumerate(topics):
                if topic.find(_META) >= 0:
                    self._on_data(payloads[first:index])
                    self._on_message(_name(topic), payloads[index])
                    first = index + 1
        self._on_data(payloads[first:])


def _name(topic: bytes) -> str:
    try:
        return topic.decode()
    except UnicodeDecodeError:
        return ""


def _poll_briefly(connection: Connection, done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 0.25
    with contextlib.suppress(RunError):
        while not done() and time.monotonic() < deadline:
            connection.poll(0.01)
