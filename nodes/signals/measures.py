"""The units that recordings come in, under the many ways that devices spell them."""

import math
import re

STANDARD_GRAVITY = 9.80665

MILLIVOLTS = {"V": 1e3, "mV": 1.0, "uV": 1e-3, "nV": 1e-6}
GRAVITIES = {"g": 1.0, "mg": 1e-3, "m/s2": 1 / STANDARD_GRAVITY}
RADIANS_A_SECOND = {"rad/s": 1.0, "deg/s": math.pi / 180, "mdps": math.pi / 180e3}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}

_SPELLINGS = {
    "V": "v volt volts",
    "mV": "mv millivolt millivolts",
    "uV": "uv microvolt microvolts microv mikrovolt",
    "nV": "nv nanovolt nanovolts",
    "g": "g",
    "mg": "mg millig",
    "m/s2": "m/s2 m_s2 m/s/s ms-2 ms2 mps2 m/sec2",
    "rad/s": "rad/s rad_s rad/sec rads rads-1",
    "deg/s": "deg/s deg_s deg/sec °/s °/sec dps degs degrees/s",
    "mdps": "mdps mdeg/s",
    "s": "s sec secs second seconds sek sekunden",
    "ms": "ms msec millis millisecond milliseconds",
    "us": "us usec micros microsecond microseconds",
    "ns": "ns nsec nanos nanosecond nanoseconds",
    "min": "min minute minutes",
}
_STANDARD = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_PLAIN = str.maketrans({"µ": "u", "μ": "u", "²": "2", "^": None, " ": None, "(": None, ")": None})
_MULTIPLE = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)?(.*)", re.IGNORECASE | re.DOTALL)
_BRACKETED = re.compile(r"(.*?)[(\[]\s*(?:in )?(.*?)[)\]]\s*", re.IGNORECASE)
_BREAK = re.compile(r"\s+in\s+|[\s_/,.-]+|(?<=[a-z])(?=[A-Z])")


def standard_unit(text: str) -> str | None:
    """Our spelling of a unit; None if it is not one that we know."""
    return _STANDARD.get(text.lower().translate(_PLAIN))


def scale_of(text: str, units: dict[str, float]) -> float | None:
    """The factor for "uV", or for a multiple such as "4.88uV"; None if it is not among `units`."""
    match = _MULTIPLE.fullmatch(text)
    if not match or (unit := standard_unit(match[2])) not in units:
        return None
    factor = float(match[1] or 1) * units[unit]
    return factor if 1e-15 < abs(factor) < 1e15 else None


def split_unit(heading: str) -> tuple[str, str]:
    """The name and the unit in a heading such as "V1 [uV]", "lead_mv" or "Time in s"; either may be empty."""
    if bracketed := _BRACKETED.fullmatch(heading):
        name = bracketed[1].strip(" _,")
        unit = bracketed[2].strip()
        if len(unit) > 12:
            return heading, ""
        return name, standard_unit(unit) or unit
    for at in (None, *_BREAK.finditer(heading)):
        name, rest = (heading[: at.start()], heading[at.end() :]) if at else ("", heading)
        standard = standard_unit(rest)
        # A bare V is as likely to be a chest lead as volts.
        if standard and (rest.lower() != "v" or "volt" in name.lower()):
            return name or heading, standard
    return heading, ""
