"""The aggregator's subscriptions, and the messages that it keeps on the broker."""

import contextlib
import secrets
import time
from collections.abc import Callable, Iterable
from typing import Any

from paho.mqtt.reasoncodes import ReasonCode

from aggregator.broker import Broker
from aggregator.connection import Connection
from nodes.core.errors import RunError

_META = b"/_meta/"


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
    ):
        self._on_message = on_message
        self._on_data = on_data
        self._username = username
        self._client_id = f"a2fleet-aggregator-{secrets.token_hex(4)}"
        self.connection = Connection(broker, self._client_id, username, persistent=True)
        self.connection.on_up = self._restore
        self.connection.on_messages = self._hand_on
        self.connection.client.on_subscribe = self._subscribed
        self._filters: dict[str, int] = {}
        self._retained: dict[str, bytes] = {}
        self._unconfirmed: dict[int | None, list[str]] = {}

    @property
    def settled(self) -> bool:
        """Whether the broker has confirmed every subscription and publish."""
        return self.connection.up and self.connection.idle and not self._unconfirmed

    def subscribe(self, filters: Iterable[str], qos: int) -> None:
        """Subscribe now, and again after each reconnection."""
        new = {name: qos for name in filters if name not in self._filters}
        self._filters |= new
        self._ask(new)

    def unsubscribe(self, filters: Iterable[str]) -> None:
        """End those of these subscriptions that were made."""
        known = [name for name in filters if self._filters.pop(name, None) is not None]
        if known and self.connection.up:
            self.connection.client.unsubscribe(known)

    def retain(self, topic: str, payload: bytes) -> None:
        """Keep a message on the broker until `close`, even if the broker forgets it in a restart."""
        self._retained[topic] = payload
        if self.connection.up:
            self.connection.publish(topic, payload, retain=True)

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
            clean = Connection(connection.broker, self._client_id, self._username, persistent=False)
            _poll_briefly(clean, lambda: clean.up)
            clean.close()

    def _restore(self) -> None:
        self._unconfirmed.clear()
        self._ask(self._filters)
        for topic, payload in self._retained.items():
            self.connection.publish(topic, payload, retain=True)

    def _ask(self, filters: dict[str, int]) -> None:
        if filters and self.connection.up:
            self._unconfirmed[self.connection.client.subscribe(list(filters.items()))[1]] = list(filters)

    def _subscribed(
        self, _client: Any, _data: Any, mid: int, reasons: list[ReasonCode], _properties: Any
    ) -> None:
        for name, reason in zip(self._unconfirmed.pop(mid, ()), reasons, strict=False):
            if reason.is_failure:
                self.connection.fail(f"the broker at {self.connection.broker} denies subscribing to {name}")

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
