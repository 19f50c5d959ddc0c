"""What a group's publishes look like, where it differs from `[mqtt]`."""

from typing import Any, Literal

from nodes.core.schema import Strict


class Messages(Strict):
    """The keys of a group that shape its topics and payloads."""

    topic: str | None = None
    payload: str | dict[str, Any] | None = None
    qos: Literal[0, 1, 2] | None = None
    retain: bool | None = None

    @property
    def has_own_format(self) -> bool:
        """Whether its payloads are the user's, which no aggregator of ours can read."""
        return isinstance(self.payload, dict)
