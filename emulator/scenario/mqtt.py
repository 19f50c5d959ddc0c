"""The `[mqtt]` table."""

import dataclasses
import ipaddress
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from aggregator.broker import Broker, parse_broker
from aggregator.wire.topics import DEFAULT_TOPIC, check_form, check_topic_form
from emulator.scenario.values import Bytes, Word
from nodes.core.errors import InputError
from nodes.core.schema import Strict, suggestion
from nodes.core.text import read_text
from nodes.core.units import Seconds

OWN_BROKERS = ("embedded", "mosquitto", "none")

_Secret = Annotated[
    SecretStr, BeforeValidator(lambda value: value if isinstance(value, SecretStr) else str(value))
]
_ClientTemplate = Annotated[str, AfterValidator(check_form)]
_OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
_HEADER_NAME = re.compile(r"[-!#$%&'*+.^_`|~0-9A-Za-z]+")
"""RFC 9110's token."""


def _whole_seconds(seconds: float) -> float:
    if seconds % 1:
        raise ValueError("must be whole seconds")
    return seconds


def _protocol_name(name: str) -> str:
    if not (name.isascii() and name.isprintable() and 0 < len(name) <= 255):
        raise ValueError("must be 1 to 255 printable ASCII characters")
    return name


def _ip_address(text: str) -> str:
    try:
        return str(ipaddress.ip_address(text))
    except ValueError:
        raise ValueError("should be an IP address of this machine, such as 10.0.0.2") from None


_WholeSeconds = Annotated[Seconds, AfterValidator(_whole_seconds)]
_Addresses = Annotated[list[Annotated[str, AfterValidator(_ip_address)]], _OneOrMore]
_ProtocolNames = Annotated[list[Annotated[str, AfterValidator(_protocol_name)]], _OneOrMore]


class Mqtt(Strict):
    """The broker, and how devices connect and publish to it."""

    broker: _Secret = SecretStr("embedded")
    version: Annotated[Literal["3.1.1", "5"], BeforeValidator(lambda v: str(v).removesuffix(".0"))] = "3.1.1"
    devices_only: bool = False
    qos: Literal[0, 1, 2] = 0
    retain: bool = False
    payload: Annotated[Literal["json", "senml", "packed", "batch"], Word] = "json"
    batch_every: Seconds = Field(0.25, ge=0.001, le=3600)
    connections: Annotated[Literal["shared", "per-gateway", "per-node"], Word] = "shared"
    connect_rate: float = Field(2000, gt=0)
    connect_timeout: Seconds = Field(10.0, ge=0.01, le=3600)
    keep_alive: _WholeSeconds = Field(30.0, ge=0, le=0xFFFF)
    clean_start: bool = True
    session_expiry: _WholeSeconds | None = Field(None, ge=0, le=0xFFFFFFFF)
    max_packet: Bytes | None = Field(None, ge=16, le=268_435_460)
    source_addresses: _Addresses = Field(default_factory=list)
    buffer: Bytes = Field(64e6, gt=0)
    topic: Annotated[str, AfterValidator(check_topic_form)] = DEFAULT_TOPIC
    status_topic: Annotated[str, AfterValidator(check_topic_form)] | None = None
    client_id: _ClientTemplate = "a2fleet-{run}-{client}"
    username: _Secret | None = None
    password: _Secret | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    key_password_file: str | None = None
    alpn: _ProtocolNames = Field(default_factory=list)
    headers: dict[str, _Secret] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _rules(self) -> Self:
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        if self.session_expiry is not None and self.version != "5":
            raise ValueError('session_expiry needs version = "5"; under MQTT 3.1.1, set clean_start = false')
        for name, secret in self.headers.items():
            if not _HEADER_NAME.fullmatch(name):
                raise ValueError("headers has a name that HTTP does not allow")
            value = secret.get_secret_value()
            if not (value.isascii() and value.isprintable()):
                raise ValueError(f"headers.{name} must be one line of printable ASCII")
        if self.username:
            try:
                check_form(self.username.get_secret_value())
            except ValueError as error:
                raise ValueError(f"username {error}") from None
        return self

    @property
    def own_broker(self) -> str | None:
        """embedded, mosquitto or none; None for a URL."""
        name = self.broker.get_secret_value().lower()
        return name if name in OWN_BROKERS else None

    def remote_broker(self, base: Path) -> Broker:
        """The broker at the URL. Keys here outrank the URL's credentials, and those the environment's."""
        url = self.broker.get_secret_value()
        if url.isalpha() and url != "localhost":
            raise InputError(
                f"{url} is no broker; {suggestion(url, OWN_BROKERS)}, or give a URL such as mqtt://{url}"
            )
        broker = parse_broker(url)
        if self.headers and not broker.websocket:
            raise InputError(f"headers are given, but {broker} is no WebSocket; use ws:// or wss://")
        changes: dict[str, Any] = {
            "version": self.version,
            "alpn": tuple(self.alpn),
            "headers": tuple((name, value.get_secret_value()) for name, value in self.headers.items()),
        }
        for key in ("ca_file", "cert_file", "key_file"):
            changes[key] = getattr(self, key) and base / Path(getattr(self, key)).expanduser()
        if self.username:
            changes["username"] = self.username.get_secret_value()
        if self.password:
            changes["password"] = self.password.get_secret_value()
        if self.password_file:
            changes["password"] = read_text(base / Path(self.password_file).expanduser()).strip("\n")
        if self.key_password_file:
            changes["key_password"] = read_text(base / Path(self.key_password_file).expanduser()).strip("\n")
        broker = dataclasses.replace(broker, **changes)
        # Devices may have their user names from a table, but our own connections cannot.
        if broker.password and not broker.username and not self.devices_only:
            raise InputError("there is a password for the broker but no user name; set mqtt.username")
        broker.tls()
        return broker

    def public(self) -> dict[str, Any]:
        """The table without credentials."""
        table = self.model_dump(mode="json", exclude_none=True, exclude={"username", "password", "headers"})
        return table | {"broker": self.own_broker or str(parse_broker(self.broker.get_secret_value()))}
