"""Which broker each watch listens to, and as whom."""

import dataclasses
from pathlib import Path
from typing import Any

from aggregator.broker import Broker, parse_broker
from aggregator.wire.topics import CONTROL_NAMES, fill, placeholders_in
from emulator.scenario.model import Scenario
from emulator.scenario.watch import Watch
from nodes.core.errors import InputError
from nodes.core.text import read_text


def watch_broker(scenario: Scenario, watch: Watch, devices_broker: Broker, run: str) -> Broker:
    """Its own broker, or else the devices'. The devices' login never goes to another broker."""
    if watch.broker:
        broker = _own_broker(watch.broker.get_secret_value())
    elif watch.username or watch.cert_file:
        broker = _without_login(devices_broker)
    else:
        broker = _with_shared_login(devices_broker, run)
    changes: dict[str, Any] = {"version": watch.version or scenario.mqtt.version}
    if watch.username:
        changes["username"] = watch.username.get_secret_value()
    if watch.password:
        changes["password"] = watch.password.get_secret_value()
    if watch.alpn is not None:
        changes["alpn"] = tuple(watch.alpn)
    for key in ("password", "key_password"):
        if path := getattr(watch, f"{key}_file"):
            changes[key] = read_text(_beside(scenario, path)).strip("\r\n")
    for key in ("ca_file", "cert_file", "key_file"):
        if path := getattr(watch, key):
            changes[key] = _beside(scenario, path)
    if watch.cert_file and not watch.key_file:
        changes["key_file"] = None
    broker = dataclasses.replace(broker, **changes)
    if broker.password and not broker.username:
        raise InputError("there is a password but no user name; set its username")
    broker.tls()
    return broker


def _own_broker(url: str) -> Broker:
    broker = parse_broker(url)
    login, at, _ = url.rpartition("://")[2].partition("/")[0].rpartition("@")
    if not at:
        return _without_login(broker)  # What the environment holds is the devices'.
    if not login.partition(":")[2]:
        return dataclasses.replace(broker, password=None)
    return broker


def _without_login(broker: Broker) -> Broker:
    return dataclasses.replace(broker, username=None, password=None)


def _with_shared_login(broker: Broker, run: str) -> Broker:
    if not broker.username:
        return broker
    username = fill(broker.username, run=run, **CONTROL_NAMES)
    if placeholders_in(username):
        raise InputError("each device has a login of its own, so give the watch a username and password")
    return dataclasses.replace(broker, username=username)


def _beside(scenario: Scenario, path: str) -> Path:
    return scenario.base / Path(path).expanduser()
