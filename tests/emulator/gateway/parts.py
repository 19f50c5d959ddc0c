"""paho as a second opinion on packets, a plain reader of them, and runs against a scripted broker."""

import itertools
import json

import numpy as np
import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from emulator.gateway.template import Delivery, Number, Template
from tests.running import balanced, finished, scenario, started, traffic
from tests.scripted_broker import ScriptedBroker

VERSIONS = {"3.1.1": paho.MQTTv311, "5": paho.MQTTv5}


class Paho(paho.Client):
    """Keeps the packets that it would have written."""

    def __init__(self, version, client_id=""):
        super().__init__(CallbackAPIVersion.VERSION2, client_id, protocol=VERSIONS[version])
        self.written = b""

    def _packet_queue(self, command, packet, *more, **keywords):
        self.written += bytes(packet)
        return paho.MQTT_ERR_SUCCESS

    def write_publish(self, identifier, topic, payload, qos, retain, duplicate=False):
        self._sock = object()
        self._send_publish(identifier, topic.encode(), payload, qos, retain, duplicate)
        self._sock = None


def split_packets(data):
    """The first byte and body of each whole packet, and what is left."""
    found = []
    while True:
        size = 0
        for place, byte in enumerate(data[1:5]):
            size += (byte % 128) * 128**place
            if byte < 128:
                break
        else:
            return found, data
        body = place + 2
        if len(data) < body + size:
            return found, data
        found.append((data[0], bytes(data[body : body + size])))
        data = data[body + size :]


def numbered(first, count, qos, version="3.1.1"):
    """Publishes to `t` whose payloads are these numbers."""
    template = Template("a", [b"t"], [Number("n")], Delivery(version, qos, False))
    return template.write(count, {"n": np.arange(first, first + count)}, np.zeros(0, dtype=np.uint8))


def cut(data, places):
    edges = [0, *sorted(place % (len(data) + 1) for place in places), len(data)]
    return [data[start:end] for start, end in itertools.pairwise(edges) if start < end]


class Witness:
    """Notes what becomes of numbered publishes, and of connections."""

    def __init__(self):
        self.numbers_sent = []
        self.reasons = []
        self.events = []

    def sent(self, publishes):
        self.numbers_sent += [int(payload) for _, payload in publishes.contents()]

    def answered(self, publishes, reason):
        self.reasons += [(int(payload), reason) for _, payload in publishes.contents()]

    def abandoned(self, publishes):
        self.answered(publishes, "abandoned")

    def connected(self, connection, took_s):
        self.events.append("up")

    def failed(self, connection, cause):
        self.events.append((cause, False))

    def lost(self, connection, cause, topic):
        self.events.append((cause, True))


DEVICES = {
    "devices_only": True,
    "connections": "per-node",
    "version": "5",
    "qos": 1,
    "client_id": "d{node}",
    "topic": "t/{node}",
}


def devices(broker, mqtt=(), count=4, outcome="done", group=(), **keys):
    """The report of a run of devices, each with a connection and ten messages a second, and its one group."""
    fleet = {"a": traffic(count, **dict(group))}
    settings = scenario(fleet, broker.url, DEVICES | dict(mqtt), **{"duration": 0.5} | keys)
    with started(settings, wait=False, aggregate=False) as session:
        report = finished(session, outcome)
    if report["emulated_s"]:
        balanced(report)
    return report, report["groups"].get("a")


def scripted(on_connect=None, on_publish=None, **keywords):
    """A scripted broker with these functions as its hooks."""
    broker = ScriptedBroker(**keywords)
    broker.on_connect = on_connect or broker.on_connect
    broker.on_publish = on_publish or broker.on_publish
    return broker


def answers(group):
    return tuple(group["messages"][name] for name in ("acknowledged", "refused", "unacknowledged"))


def seq_of(message):
    return json.loads(message.payload)["seq"]
