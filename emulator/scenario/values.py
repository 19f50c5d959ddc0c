"""Kinds of value that scenarios share."""

import math
import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, PlainSerializer

from aggregator.wire.limits import NAME_RULE
from nodes.core.units import format_seconds, parse_seconds, quantity

MOST_DURATION_S = 200 * 86400

Word = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
"""For a choice of words, in any letter case."""

Bytes = Annotated[float, BeforeValidator(quantity({"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9}, "64MB"))]
MilliampHours = Annotated[
    float,
    BeforeValidator(quantity({"mah": 1, "uah": 1e-3, "ah": 1e3}, "220mAh")),
    PlainSerializer(lambda mah: f"{mah:.12g}mAh", when_used="json"),
]


def _name(name: str) -> str:
    if not re.match(NAME_RULE, name):
        raise ValueError(
            "is not allowed: a name is up to 40 letters, digits, - and _, and starts with a letter or digit"
        )
    return name


Name = Annotated[str, AfterValidator(_name)]


def parse_duration(value: Any) -> float | str:
    if str(value).lower() == "forever":
        return "forever"
    if not 0.001 <= (seconds := parse_seconds(value)) <= MOST_DURATION_S:
        raise ValueError("must be from 1 ms to 200 days, or forever")
    return seconds


Duration = Annotated[
    Any,
    BeforeValidator(parse_duration),
    PlainSerializer(lambda value: value if value == "forever" else format_seconds(value), when_used="json"),
]
"""Seconds, or "forever"."""


def _speed(value: Any) -> float | str:
    text = str(value).lower().removesuffix("x").replace(",", ".")
    if text == "ma":
        return "max"
    try:
        speed = float(text)
    except ValueError:
        speed = math.nan
    if not 0.001 <= speed <= 1e6:
        raise ValueError("should be a number from 0.001 to 1000000, or max")
    return speed


Speed = Annotated[Any, BeforeValidator(_speed)]
"""Emulated seconds in a second, or "max"."""
