"""Quantities as users write them: "100ms", "2 kHz", "220mAh"."""

import math
import re
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(.*?)\s*", re.IGNORECASE)
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2},\d{3}")


def quantity(units: dict[str, float], example: str) -> Callable[[Any], float]:
    """A parser of a number with one of these units (in lower case); "" admits a bare number."""

    def parse(value: Any) -> float:
        match = None if isinstance(value, bool) else _QUANTITY.fullmatch(str(value))
        unit = match[2].lower().replace("µ", "u").replace("μ", "u") if match else "?"
        if not match or unit not in units:
            raise ValueError(f'needs a number and a unit, such as "{example}"')
        if _THOUSANDS_OR_DECIMALS.fullmatch(match[1]):
            raise ValueError("has a comma that could mark decimals or thousands; use a point or nothing")
        number = float(match[1].replace(",", ".")) * units[unit]
        if not math.isfinite(number) or number < 0:
            raise ValueError("must be a finite number, not below zero")
        return float(f"{number:.14g}")

    return parse


parse_seconds = quantity(
    {"us": 1e-6, "ms": 1e-3, "s": 1, "": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}, "250ms"
)
parse_hertz = quantity({"hz": 1, "": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}, "360Hz")


def format_seconds(seconds: float) -> str:
    return f"{seconds * 1e3:.12g}ms" if 0 < seconds < 1 else f"{seconds:.12g}s"


Seconds = Annotated[float, BeforeValidator(parse_seconds), PlainSerializer(format_seconds, when_used="json")]
Hertz = Annotated[float, BeforeValidator(parse_hertz)]
