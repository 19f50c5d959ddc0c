"""Who a group's nodes are to the broker."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, model_validator

from aggregator.wire.topics import check_form, check_topic_form, placeholders_in
from emulator.scenario.messages import check_table
from nodes.core.schema import Strict
from nodes.core.units import Seconds

if TYPE_CHECKING:
    from emulator.scenario.device_table import DeviceTable

_LONGEST_LIFETIME_S = 10 * 366 * 86400


def _table_or_array(payload: Any) -> Any:
    if not isinstance(payload, dict | list):
        raise ValueError("should be a table or an array; for text, set payload_text")
    return check_table(payload)


class OnConnect(Strict):
    """A message that each node publishes whenever its connection has been made."""

    topic: Annotated[str, AfterValidator(check_topic_form)]
    payload: Annotated[dict[str, Any] | list[Any], BeforeValidator(_table_or_array)] | None = None
    payload_text: str | None = Field(None, max_length=100_000)
    qos: Literal[0, 1, 2] | None = None  # None: the group's
    retain: bool = False

    @model_validator(mode="after")
    def _one_payload(self) -> Self:
        if (self.payload is None) == (self.payload_text is None):
            raise ValueError("give either payload or payload_text")
        return self

    @property
    def template(self) -> Any:
        """Its table, array or text."""
        return self.payload_text if self.payload is None else self.payload


class SignedPassword(Strict):
    """A password made with HMAC-SHA256 from the column signing_key. The defaults give a SAS token."""

    resource: Annotated[str, AfterValidator(check_form)]
    signs: str = Field("{resource}\n{expiry}", max_length=1000)
    form: str = Field("SharedAccessSignature sr={resource}&sig={signature}&se={expiry}", max_length=1000)
    lifetime: Seconds = Field(3600.0, ge=1, le=_LONGEST_LIFETIME_S)

    @model_validator(mode="after")
    def _placeholders(self) -> Self:
        if not set(placeholders_in(self.signs)) <= {"resource", "expiry"}:
            raise ValueError("signs takes only the placeholders {resource} and {expiry}")
        if set(placeholders_in(self.form)) - {"resource", "expiry"} != {"signature"}:
            raise ValueError("form needs {signature}, and beside it takes only {resource} and {expiry}")
        return self


class Identities(Strict):
    """The keys of a group that name its devices and let them in."""

    devices: str | None = Field(None, min_length=1)
    on_connect: list[OnConnect] | None = Field(None, max_length=100)
    signed_password: SignedPassword | None = None

    _table: "DeviceTable | None" = PrivateAttr(None)

    @property
    def table(self) -> "DeviceTable | None":
        """What `devices` names, with a row for each node. It travels with the scenario, so is read once."""
        if self.devices and self._table is None:
            self.read_table(Path())
        return self._table

    def read_table(self, base: Path) -> None:
        """Read `devices`, if there is one, starting from this folder. Raises InputError."""
        if self.devices:
            # NumPy takes a moment to import, which a scenario without a table is spared.
            from emulator.scenario.device_table import read_device_table

            self._table = read_device_table(base / os.path.expanduser(self.devices))
