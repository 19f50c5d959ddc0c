"""Who a group's nodes are to the broker."""

from pydantic import Field

from nodes.core.schema import Strict


class Identities(Strict):
    """The keys of a group that name its devices and let them in."""

    devices: str | None = Field(None, min_length=1)
