"""Strict imitations of the platforms that have presets, from their documents. None has met the real one.

Each notes in `complaints` whatever its platform would refuse, drop or misread. docs/platforms.md lists the rules.
"""

import base64
import datetime
import hashlib
import json
import re
import threading
import time
from collections import defaultdict
from urllib.parse import parse_qsl, quote_plus

from tests.scripted_broker import SILENCE, HangUp, ScriptedBroker

NOT_AUTHORIZED = 0x87


class Imitation(ScriptedBroker):
    def __init__(self, *arguments, **keywords):
        super().__init__(*arguments, **keywords)
        self.complaints = []
        self.readings = defaultdict(list)
        """Each device's heart rates, as the platform would store them."""
        self._times = defaultdict(list)

    def refuse(self, why, reason=NOT_AUTHORIZED):
        self.complaints.append(why)
        return reason

    def drop(self, why, reason=None):
        self.complaints.append(why)
        raise HangUp(reason)

    def over(self, most_a_second, *key):
        """Count one, and say whether that makes too many within a second."""
        times = self._times[key]
        times.append(time.monotonic())
        return len(times) > most_a_second and times[-1] - times[-1 - most_a_second] < 1

    def on_subscribe(self, client, topic_filter, qos):
        return self.refuse("a subscription, which no preset needs")


def _json(payload):
    try:
        return json.loads(payload, parse_constant=int)
    except ValueError:
        return None


def _is_number(value):
    return type(value) in (int, float)


class ThingsBoard(Imitation):
    def __init__(self, tokens, **keywords):
        super().__init__(**keywords)
        self._tokens = tokens
        self.attributes = {}

    def on_connect(self, client):
        if client.username not in self._tokens or client.password:
            return self.refuse("unknown access token")
        for other in self.clients:
            if other is not client and other.username == client.username and not other.ended:
                self.complaints.append("a second session")
                other.hang_up(0x8E)
        return 0

    def on_publish(self, client, message):
        device = self._tokens[client.username]
        if message.qos > 1 or len(message.payload) > 65_536:
            self.drop("QoS 2, or too large")
        if self.over(50, device):
            self.drop("over the rate limit", 0x83)
        if message.topic not in ("v1/devices/me/telemetry", "v1/devices/me/attributes"):
            return self.refuse("unknown topic", 0x90)
        body = _json(message.payload)
        entries = body if isinstance(body, list) else [body]
        if not all(isinstance(entry, dict) for entry in entries):
            if client.version == "5" and message.qos:
                return self.refuse("bad JSON", 0x99)
            self.drop("bad JSON")
        if message.topic.endswith("attributes"):
            self.attributes[device] = body
            return 0
        for entry in entries:
            if set(entry) != {"ts", "values"} or not isinstance(entry["values"], dict):
                self.complaints.append("not ts and values alone")
            elif type(entry["ts"]) is not int or abs(entry["ts"] / 1000 - time.time()) > 86_400:
                self.complaints.append("ts is not Unix milliseconds")
            elif entry["values"].get("hr") is not None:
                self.readings[device].append(entry["values"]["hr"])
        return 0


class AwsIot(Imitation):
    """Its policy lets a thing connect under its certificate's name, and publish to its own topics."""

    def __init__(self, **keywords):
        super().__init__(**keywords)
        self.shadows = {}

    def on_connect(self, client):
        if not client.certificate:
            self.drop("no client certificate")
        if len(client.id.encode()) > 128 or client.id.startswith("$"):
            return self.refuse("invalid client id", 0x85)
        if (("commonName", client.id),) not in client.certificate["subject"]:
            return self.refuse("another thing's name")
        if self.over(1, "connects", client.id) or self.over(500, "connects"):
            return self.refuse("too many connects", 0x9F)
        if not 30 <= client.keep_alive_s <= 1200:
            self.complaints.append("a keep-alive that would be changed")
        return 0

    def on_publish(self, client, message):
        if message.qos == 2:
            return self.refuse("QoS 2", SILENCE)
        if len(message.topic.encode()) > 256 or message.topic.count("/") > 7:
            self.drop("topic too long or too deep")
        if len(message.payload) > 128 * 1024:
            self.drop("too large")
        if self.over(100, client.id):
            return self.refuse("over the rate limit", SILENCE)
        body = _json(message.payload)
        if message.topic == f"$aws/things/{client.id}/shadow/update":
            if not isinstance(body, dict) or "reported" not in body.get("state", ()):
                self.complaints.append("no reported state")
            elif len(message.payload) > 8192:
                self.complaints.append("shadow too large")
            else:
                self.shadows[client.id] = body["state"]["reported"]
        elif message.topic != f"dt/ward/{client.id}/vitals":
            if client.version == "5":
                return self.refuse("forbidden topic")
            self.drop("forbidden topic")
        elif body["hr"] is not None:
            self.readings[client.id].append(body["hr"])
        return 0


def sas_signature(key, uri, expiry):
    """HMAC as RFC 2104 defines it, without the library that the product uses."""
    block = base64.b64decode(key).ljust(64, b"\0")
    inner = hashlib.sha256(bytes(byte ^ 0x36 for byte in block) + f"{quote_plus(uri)}\n{expiry}".encode())
    return base64.b64encode(hashlib.sha256(bytes(byte ^ 0x5C for byte in block) + inner.digest()).digest())


class AzureIotHub(Imitation):
    HOST = "127.0.0.1"

    def __init__(self, keys, **keywords):
        super().__init__(**keywords)
        self._keys = keys

    def on_connect(self, client):
        if client.version != "3.1.1":
            return self.refuse("not MQTT 3.1.1", 0x84)
        if client.id not in self._keys:
            return self.refuse("unknown device")
        if client.username != f"{self.HOST}/{client.id}/?api-version=2021-04-12":
            return self.refuse("wrong user name")
        if not 0 < client.keep_alive_s <= 1177 or self.over(100, "connects"):
            return self.refuse("keep-alive or connect rate")
        if not re.fullmatch(r"SharedAccessSignature sr=[\w.%-]+&sig=[\w%]+&se=\d+", client.password or ""):
            return self.refuse("malformed token")
        token = dict(parse_qsl(client.password.partition(" ")[2]))
        uri = f"{self.HOST}/devices/{client.id}"
        if token["sr"] != uri or token["sig"].encode() != sas_signature(
            self._keys[client.id], uri, token["se"]
        ):
            return self.refuse("wrong signature")
        if int(token["se"]) <= time.time():
            return self.refuse("expired token")
        threading.Thread(target=self._expire, args=[client, int(token["se"])], daemon=True).start()
        return 0

    def _expire(self, client, expiry):
        self.sleep(expiry - time.time())
        if not client.ended and time.time() >= expiry:
            self.complaints.append("still connected at expiry")
            client.hang_up()

    def on_publish(self, client, message):
        start = f"devices/{client.id}/messages/events/"
        if not message.topic.startswith(start):
            self.drop("not the hub's topic")
        if message.qos == 2 or len(message.payload) > 256 * 1024 or self.over(100, "sends"):
            self.drop("QoS 2, too large or too many")
        body = _json(message.payload)
        if dict(parse_qsl(message.topic.removeprefix(start))) != {
            "$.ct": "application/json",
            "$.ce": "utf-8",
        }:
            self.complaints.append("not marked as JSON")
        elif message.retain or body is None:
            self.complaints.append("retained, or not JSON")
        elif body["heartRate"] is not None:
            self.readings[client.id].append(body["heartRate"])
        return 0


class HomeAssistant(Imitation):
    """A broker, and what Home Assistant makes of the messages on it."""

    def __init__(self, **keywords):
        super().__init__(**keywords)
        self.entities = {}
        self.availability = defaultdict(list)

    def on_publish(self, client, message):
        if message.topic.startswith("homeassistant/"):
            self._discover(client, message)
        elif client.will and message.topic == client.will.topic:
            if not message.retain or message.payload not in (b"online", b"offline"):
                self.complaints.append("availability is not a retained online or offline")
            self.availability[message.topic].append(message.payload.decode())
        else:
            self._show(message)
        return 0

    def _discover(self, client, message):
        config = _json(message.payload)
        will = client.will
        if not re.fullmatch(r"homeassistant/sensor(/[A-Za-z0-9_-]+){1,2}/config", message.topic):
            self.complaints.append("not a discovery topic")
        elif not isinstance(config, dict) or "state_topic" not in config:
            self.complaints.append("no state_topic")
        elif not message.retain:
            self.complaints.append("a config that a restart would lose")
        elif "device" in config and not ("unique_id" in config and config["device"].get("identifiers")):
            self.complaints.append("a device without ids")
        elif any(
            other["unique_id"] == config["unique_id"] and topic != message.topic
            for topic, other in list(self.entities.items())
        ):
            self.complaints.append("a unique_id twice")
        elif not will or (will.topic, will.payload, will.retain) != (
            config["availability_topic"],
            b"offline",
            True,
        ):
            self.complaints.append("no will on the availability topic")
        else:
            self.entities[message.topic] = config

    def _show(self, message):
        configs = [each for each in list(self.entities.values()) if each["state_topic"] == message.topic]
        if not configs:
            self.complaints.append("a state that no entity shows")
        for config in configs:
            key = re.fullmatch(r"\{\{ value_json\.(\w+) \}\}", config["value_template"])[1]
            value = (_json(message.payload) or {}).get(key)
            if not _is_number(value):
                self.complaints.append("a state that is no number")
            elif self.availability[config["availability_topic"]][-1:] != ["online"]:
                self.complaints.append("a state while unavailable")
            elif config["unit_of_measurement"] == "bpm":
                self.readings[config["device"]["identifiers"][0]].append(value)


class FhirServer(Imitation):
    """A broker whose subscriber takes Observations in the heart-rate profile of FHIR R4."""

    def __init__(self, patients, **keywords):
        super().__init__(**keywords)
        self._patients = patients

    def on_publish(self, client, message):
        observation = _json(message.payload)
        try:
            fault = self._fault(observation)
        except (KeyError, IndexError, TypeError):
            fault = "a required field is missing"
        if fault:
            return self.refuse(fault, 0x99)
        self.readings[observation["subject"]["reference"]].append(observation["valueQuantity"]["value"])
        return 0

    def _fault(self, observation):
        category = {
            "system": "http://terminology.hl7.org/CodeSystem/observation-category",
            "code": "vital-signs",
        }
        quantity = observation["valueQuantity"]
        when = observation["effectiveDateTime"]
        if _has_nothing(observation):
            return "a null or an empty value"
        if (observation["resourceType"], observation["status"]) != ("Observation", "final"):
            return "no final Observation"
        if observation["category"][0]["coding"][0] != category:
            return "not a vital sign"
        if observation["code"]["coding"][0] != {"system": "http://loinc.org", "code": "8867-4"}:
            return "not a heart rate"
        if observation["subject"]["reference"] not in [f"Patient/{each}" for each in self._patients]:
            return "unknown patient"
        if not re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)", when):
            return "a time without seconds or zone"
        if abs(datetime.datetime.fromisoformat(when).timestamp() - time.time()) > 86_400:
            return "a time that is not today's"
        if not _is_number(quantity["value"]) or not isinstance(quantity["unit"], str):
            return "no number with a unit"
        if (quantity["system"], quantity["code"]) != ("http://unitsofmeasure.org", "/min"):
            return "not per minute"
        return None


def _has_nothing(value):
    if value in (None, "", {}, []):
        return True
    if isinstance(value, dict):
        value = list(value.values())
    return isinstance(value, list) and any(map(_has_nothing, value))
