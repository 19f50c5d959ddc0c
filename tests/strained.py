"""A run whose broker and back end misbehave in known ways, for the screens, pages and metrics that show it."""

import contextlib
import functools
import json

from tests.running import scenario, started, traffic, until
from tests.scripted_broker import HangUp, Message, ScriptedBroker

MARKUP = "<b>[red]x"
"""A level of each refused topic."""


class StrainedBroker(ScriptedBroker):
    """Refuses all of `full`, hangs up on `banned`, and answers every other message of `ward` as a back end."""

    def on_publish(self, client, message):
        group, *_, node = message.topic.split("/")
        if group == "full":
            return 0x97
        if group == "banned":
            raise HangUp(0x87)
        seq = json.loads(message.payload)["seq"]
        if seq % 2:
            self.route(Message("", f"scored/{node}/{seq}", b"{}", 0, False))
        return 0


@contextlib.contextmanager
def strained(outputs=None):
    """The session, once each trouble has shown. It receives nothing."""
    fleet = {
        "ward": traffic(4, topic="ward/{node}"),
        "full": traffic(2, topic=f"full/{MARKUP}/{{node}}"),
        "banned": traffic(1, topic="banned/{node}"),
    }
    mqtt = {"devices_only": True, "connections": "per-node", "qos": 1, "version": "5", "payload": "json"}
    watch = {"name": "scored", "group": "ward", "topic": "scored/{id}/{seq}", "within": "500ms"}
    with StrainedBroker() as broker:
        settings = scenario(fleet, broker.url, mqtt, duration="forever", watch=[watch])
        with started(settings, outputs, aggregate=False) as session:

            def shown():
                latest = session.latest
                assert not latest.error
                return (
                    len(latest.troubles) > 1 and latest.watches["scored"].unanswered and latest.emulated_s > 2
                )

            until(shown, 60)
            yield session


@functools.cache
def live_snapshot():
    """Of one such run, which all tests in a process share."""
    with strained() as session:
        return session.latest
