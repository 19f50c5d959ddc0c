"""A `[[timeline]]` table."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from emulator.scenario.values import MOST_DURATION_S, Word
from nodes.core.schema import Strict
from nodes.core.units import Seconds, parse_seconds

_MOST_OFFSET_S = 100 * 365.25 * 86400
"""Enough for a clock that was never set, and so says 1970."""


def _signed_seconds(value: Any) -> float:
    if isinstance(value, str) and value.strip().startswith(("-", "+")):
        sign = -1 if value.strip().startswith("-") else 1
        return sign * parse_seconds(value.strip()[1:])
    if isinstance(value, int | float) and value < 0:
        return -parse_seconds(-value)
    return parse_seconds(value)


class TimelineEntry(Strict):
    """One event, on a share of one group."""

    at: Seconds = Field(le=MOST_DURATION_S)
    event: Annotated[str, Word]
    group: str
    share: float = Field(1.0, gt=0, le=1)
    duration: Seconds | None = Field(None, ge=0.001, le=MOST_DURATION_S)
    delay: Seconds | None = Field(None, ge=0.001, le=86400)
    offset: Annotated[float, BeforeValidator(_signed_seconds)] | None = Field(
        None, ge=-_MOST_OFFSET_S, le=_MOST_OFFSET_S
    )

    @model_validator(mode="after")
    def _amounts(self) -> Self:
        for event, key, example in (("late", "delay", "5s"), ("wrong-clock", "offset", "-1h")):
            given = getattr(self, key) is not None
            if self.event == event and not given:
                raise ValueError(f'{event} needs {key}, such as {key} = "{example}"')
            if self.event != event and given:
                raise ValueError(f"{key} is for the event {event}, not for {self.event}")
        return self
