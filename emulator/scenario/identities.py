"""Who a group's nodes are to the broker."""

from typing import TYPE_CHECKING

from pydantic import Field, PrivateAttr

from nodes.core.schema import Strict

if TYPE_CHECKING:
    from emulator.scenario.device_table import DeviceTable


class Identities(Strict):
    """The keys of a group that name its devices and let them in."""

    devices: str | None = Field(None, min_length=1)

    _table: "DeviceTable | None" = PrivateAttr(None)

    @property
    def table(self) -> "DeviceTable | None":
        """What `devices` names, with a row for each node. It travels with the scenario, so is read once."""
        return self._table
