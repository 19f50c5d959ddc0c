"""`KEY=a,b,c` and `KEY=LOW..HIGH:STEP`, as typed after --vary and --largest."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from emulator.scenario.load import parse_value
from nodes.core.assignments import split_assignment
from nodes.core.errors import InputError
from nodes.core.units import format_seconds, parse_seconds

MOST_RUNS = 10_000

_QUANTITY = r"([-+]?\d{1,15}(?:\.\d{1,15})?)\s*([^\W\d_]*)"
_RANGE = re.compile(rf"{_QUANTITY}\s*\.\.\s*{_QUANTITY}(?:\s*:\s*{_QUANTITY})?")
_IN_A_PAYLOAD = re.compile(r"fleet\.[^.]+\.payload\.", re.IGNORECASE)


class Variation(NamedTuple):
    """A scenario's dotted key, and the values to try."""

    key: str
    values: Sequence[Any]


def parse_variation(text: str, option: str = "--vary") -> Variation:
    """Raises InputError, in the name of `option`, for a wrong form."""
    form = "KEY=a,b,c or KEY=LOW..HIGH:STEP"
    key, listed = split_assignment(text, option, form)
    if not listed:
        raise InputError(f"{option} {key} needs the form {form}")
    _refuse_secret(key, listed, option)
    items = [item.strip() for item in _split(listed)]
    if "" in items:
        raise InputError(f"{option} {key} has an empty value; put one comma between two values")
    try:
        spans = [_values(key, item) for item in items]
    except ValueError as error:
        raise InputError(f"{option} {key}={listed}: {error}") from None
    if len(spans) == 1:
        return Variation(key, spans[0])
    return listed_variation(key, itertools.chain(*spans), option)


def listed_variation(key: str, values: Iterable[Any], option: str) -> Variation:
    """Each of the values once, in their order."""
    listed = list(itertools.islice(values, MOST_RUNS + 1))
    if not listed:
        raise InputError(f"{option} {key} has no values")
    if len(listed) > MOST_RUNS:
        raise InputError(f"{option} {key} has more than {MOST_RUNS:,} values")
    _refuse_secret(key, repr(listed), option)
    return Variation(key, list({repr(value): value for value in listed}.values()))


def same_case(key: str) -> str:
    """A key in lower case, but for the names within a payload's table, which are the user's."""
    if found := _IN_A_PAYLOAD.match(key):
        return found[0].lower() + key[found.end() :]
    return key.lower()


def is_secret(key: str, value: str) -> bool:
    """Whether this setting may hold credentials, which no result may show."""
    if _IN_A_PAYLOAD.match(key):
        return False  # It is published, and stands in the report's settings.
    name = key.rpartition(".")[2].lower()
    if name == "broker":
        return "@" in value or "?" in value
    if "headers" in key.lower().split("."):
        return True
    if name in ("mqtt", "watch") or re.fullmatch(r"watch\.\d+", key.lower()):
        return bool(re.search("password|username|headers|[@?]", value.lower()))
    return name in ("password", "username")


def _refuse_secret(key: str, values: str, option: str) -> None:
    if is_secret(key, values):
        raise InputError(
            f"{option} {key} would show credentials in the results; set them instead of varying them"
        )


def _split(text: str) -> Iterator[str]:
    """At the commas that are outside quotes and brackets."""
    start = 0
    depth = 0
    quote = ""
    for index, mark in enumerate(text):
        if quote:
            if mark == quote:
                quote = ""
        elif mark in "\"'" and (depth or not text[start:index].strip()):
            quote = mark
        elif mark in "[{":
            depth += 1
        elif mark in "]}":
            depth = max(depth - 1, 0)
        elif mark == "," and not depth:
            yield text[start:index]
            start = index + 1
    yield text[start:]


def _values(key: str, item: str) -> Sequence[Any]:
    if match := _RANGE.fullmatch(item):
        return _range(match)
    return [parse_value(key, item)]


def _range(match: re.Match[str]) -> Sequence[Any]:
    """Both ends are included."""
    numbers = match.groups()[::2]
    units = set(match.groups()[1::2]) - {None}
    whole = units == {""} and not any("." in number for number in numbers if number)
    if numbers[2] is None and not whole:
        raise ValueError("this range needs a step, as in 100ms..1s:100ms or 0..0.5:0.1")
    low, high, step = (Decimal(number or 1) for number in numbers)
    if len(units) > 1:
        if "" in units:
            raise ValueError("give both ends and the step a unit, as in 100ms..1s:100ms")
        low, high, step = (Decimal(str(parse_seconds(match[at] + match[at + 1]))) for at in (1, 3, 5))
    if step <= 0 or high < low:
        raise ValueError("a range runs from low to high, in a step above zero")
    if whole:
        return range(int(low), int(high) + 1, int(step))
    if (high - low) / step >= MOST_RUNS:
        raise ValueError(f"the range has more than {MOST_RUNS:,} values; take a larger step")
    values = [float(low + index * step) for index in range(int((high - low) / step) + 1)]
    if len(units) > 1:
        return list(map(format_seconds, values))
    if units == {""}:
        return values
    return [f"{value:.12g}{match[2]}" for value in values]
