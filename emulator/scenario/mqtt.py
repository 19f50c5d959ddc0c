"""The `[mqtt]` table."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from aggregator.broker import Broker, parse_broker
from aggregator.wire.topics import DEFAULT_TOPIC, PLACEHOLDERS, check_template, check_topic
from emulator.scenario.values import Bytes, Word
from nodes.core.errors import InputError
from nodes.core.schema import Strict, suggestion
from nodes.core.text import read_text
from nodes.core.units import Seconds

OWN_BROKERS = ("embedded", "mosquitto", "none")
_OF_A_CLIENT = (*PLACEHOLDERS, "client")

_Secret = Annotated[
    SecretStr, BeforeValidator(lambda value: value if isinstance(value, SecretStr) else str(value))
]
_ClientTemplate = Annotated[str, AfterValidator(lambda template: check_template(template, _OF_A_CLIENT))]


class Mqtt(Strict):
    broker: _Secret = SecretStr("embedded")
    version: Annotated[Literal["3.1.1", "5"], BeforeValidator(lambda v: str(v).removesuffix(".0"))] = "3.1.1"
    devices_only: bool = False
    qos: Literal[0, 1, 2] = 0
    retain: bool = False
    payload: Annotated[Literal["json", "senml", "packed", "batch"], Word] = "json"
    batch_every: Seconds = Field(0.25, ge=0.001, le=3600)
    connections: Annotated[Literal["shared", "per-gateway", "per-node"], Word] = "shared"
    connect_rate: float = Field(2000, gt=0)
    buffer: Bytes = Field(64e6, gt=0)
    topic: Annotated[str, AfterValidator(check_topic)] = DEFAULT_TOPIC
    status_topic: Annotated[str, AfterValidator(lambda topic: check_topic(topic, _OF_A_CLIENT))] | None = None
    client_id: _ClientTemplate = "a2fleet-{run}-{client}"
    username: _Secret | None = None
    password: _Secret | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    @model_validator(mode="after")
    def _rules(self) -> Self:
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        if self.username:
            try:
                check_template(self.username.get_secret_value(), _OF_A_CLIENT)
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
        changes: dict[str, Any] = {"version": self.version}
        for key in ("ca_file", "cert_file", "key_file"):
            changes[key] = getattr(self, key) and base / Path(getattr(self, key)).expanduser()
        if self.username:
            changes["username"] = self.username.get_secret_value()
        if self.password:
            changes["password"] = self.password.get_secret_value()
        if self.password_file:
            changes["password"] = read_text(base / Path(self.password_file).expanduser()).strip("\n")
        broker = dataclasses.replace(broker, **changes)
        if broker.password and not broker.username:
            raise InputError("there is a password for the broker but no user name; set mqtt.username")
        broker.tls()
        return broker

    def public(self) -> dict[str, Any]:
        """The table without credentials."""
        table = self.model_dump(mode="json", exclude_none=True, exclude={"username", "password"})
        return table | {"broker": self.own_broker or str(parse_broker(self.broker.get_secret_value()))}
