"""Which broker each watch listens to, and as whom."""

import dataclasses
from pathlib import Path
from typing import Any

from aggregator.broker import Broker, parse_broker
from emulator.scenario.model import Scenario
from emulator.scenario.watch import Watch
from nodes.core.errors import InputError
from nodes.core.text import read_text


def watch_broker(scenario: Scenario, watch: Watch, devices_broker: Broker) -> Broker:
    """Its own broker, or else the devices'. The devices' login never goes to another broker."""
    broker = devices_broker
    if watch.broker:
        broker = parse_broker(watch.broker.get_secret_value())
    changes: dict[str, Any] = {"version": watch.version or scenario.mqtt.version}
    if watch.username:
        changes |= {"username": watch.username.get_secret_value(), "password": None}
    if watch.password:
        changes["password"] = watch.password.get_secret_value()
    if watch.password_file:
        changes["password"] = read_text(_beside(scenario, watch.password_file)).strip("\r\n")
    if watch.cert_file:
        changes["key_file"] = None
    for key in ("ca_file", "cert_file", "key_file"):
        if path := getattr(watch, key):
            changes[key] = _beside(scenario, path)
    broker = dataclasses.replace(broker, **changes)
    if broker.password and not broker.username:
        raise InputError("there is a password but no user name; set its username")
    broker.tls()
    return broker


def _beside(scenario: Scenario, path: str) -> Path:
    return scenario.base / Path(path).expanduser()
