"""The aggregator's connection to the broker."""

import contextlib
import secrets
import time
from collections.abc import Callable, Iterable
from typing import Any

from paho.mqtt.client import MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from aggregator.broker import Broker
from aggregator.network import Network
from nodes.errors import RunError


class Subscriber:
    """Its session outlasts a lost connection, so that the broker keeps what comes at QoS 1 and 2."""

    def __init__(self, broker: Broker, username: str | None, on_message: Callable[[str, bytes], None]):
        self.network = Network(broker)
        self._on_message, self._username = on_message, username
        self._client_id = f"a2fleet-aggregator-{secrets.token_hex(4)}"
        self.connection = self.network.add(self._client_id, username, 1, persistent=True)
        self.connection.on_up = self._restore
        self.connection.client.on_message = self._message
        self.connection.client.on_subscribe = self._subscribed
        self._filters: dict[str, int] = {}
        self._retained: dict[str, bytes] = {}
        self._unconfirmed: dict[int | None, list[str]] = {}
        self.network.open(self.connection)

    @property
    def settled(self) -> bool:
        """Whether the broker has confirmed every subscription and publish."""
        return self.connection.up and self.connection.idle and not self._unconfirmed

    def subscribe(self, filters: Iterable[str], qos: int) -> None:
        new = {name: qos for name in filters if name not in self._filters}
        self._filters |= new
        self._ask(new)

    def unsubscribe(self, filters: Iterable[str]) -> None:
        known = [name for name in filters if self._filters.pop(name, None) is not None]
        if known and self.connection.up:
            self.connection.client.unsubscribe(known)
            self.connection.watch()

    def retain(self, topic: str, payload: bytes) -> None:
        """Keep a message on the broker until `close`, even if the broker forgets it in a restart."""
        self._retained[topic] = payload
        if self.connection.up:
            self.connection.publish(topic, payload, retain=True)

    def close(self) -> None:
        """Leave nothing on the broker, as far as it answers at once."""
        was_up, broker = self.connection.up, self.network.broker
        with contextlib.suppress(RunError):
            for topic in self._retained if was_up else ():
                self.connection.publish(topic, b"", retain=True)
            _poll_briefly(self.network, lambda: self.connection.idle or not was_up)
        self.network.close()
        if was_up and broker.version != "5":
            # Under MQTT 3.1.1 only a clean connection of the same name ends a session.
            network = Network(broker)
            network.open(connection := network.add(self._client_id, self._username, 0))
            with contextlib.suppress(RunError):
                _poll_briefly(network, lambda: connection.up)
            network.close()

    def _restore(self) -> None:
        self._unconfirmed.clear()
        self._ask(self._filters)
        for topic, payload in self._retained.items():
            self.connection.publish(topic, payload, retain=True)

    def _ask(self, filters: dict[str, int]) -> None:
        if filters and self.connection.up:
            self._unconfirmed[self.connection.client.subscribe(list(filters.items()))[1]] = list(filters)
            self.connection.watch()

    def _subscribed(
        self, _client: Any, _data: Any, mid: int, reasons: list[ReasonCode], _properties: Any
    ) -> None:
        for name, reason in zip(self._unconfirmed.pop(mid, ()), reasons, strict=False):
            if reason.is_failure:
                self.network.fail(f"the broker at {self.network.broker} denies subscribing to {name}")

    def _message(self, _client: Any, _data: Any, message: MQTTMessage) -> None:
        self.connection.heard += 1
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = ""
        self._on_message(topic, bytes(message.payload))


def _poll_briefly(network: Network, done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 0.25
    while not done() and time.monotonic() < deadline:
        network.poll(0.01)
