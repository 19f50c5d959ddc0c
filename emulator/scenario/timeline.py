"""A `[[timeline]]` table."""

from typing import Annotated

from pydantic import Field

from emulator.scenario.values import MOST_DURATION_S, Word
from nodes.core.schema import Strict
from nodes.core.units import Seconds


class TimelineEntry(Strict):
    at: Seconds = Field(le=MOST_DURATION_S)
    event: Annotated[str, Word]
    group: str
    share: float = Field(1.0, gt=0, le=1)
    duration: Seconds | None = Field(None, ge=0.001, le=MOST_DURATION_S)
