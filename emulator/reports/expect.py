"""The `[expect]` table: conditions on the numbers of a report."""

import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from aggregator.snapshot import Verdict
from nodes.core.errors import InputError
from nodes.core.schema import suggestion

_COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}
_CONDITION = re.compile(
    r"\s*(<=|>=|==|!=|<|>)\s*(true|false|[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*", re.IGNORECASE
)
_TEXT_KEYS = {"bottleneck", "digest", "error"}


def parse_condition(text: str) -> Callable[[float], bool]:
    match = _CONDITION.fullmatch(text)
    if not match:
        raise ValueError('should be a comparison with a plain number or true, such as "< 250" or "== 0"')
    limit = float({"true": 1, "false": 0}.get(match[2].lower(), match[2]))
    return lambda value: _COMPARISONS[match[1]](value, limit)


def look_up(report: Mapping[str, Any], key: str) -> float | bool | None:
    """The number under a dotted key, or None while it is not known. Raises InputError if there is none."""
    value: Any = report
    parts = key.split(".")
    for depth, part in enumerate(parts):
        above = ".".join(parts[:depth]) or "the report"
        if not isinstance(value, Mapping):
            raise InputError(
                f"{key} names nothing: {above} is {'empty in this run' if value is None else 'not a table'}"
            )
        name = part if part in value else next((name for name in value if name.lower() == part.lower()), None)
        if name is None:
            raise InputError(f"{key} names nothing: {above} has no {part}; {suggestion(part, value)}")
        value = value[name]
    if isinstance(value, Mapping):
        raise InputError(f"{key} is a table, not a number; add one of {', '.join(value)}")
    if parts[-1] in _TEXT_KEYS or not isinstance(value, int | float | None):
        raise InputError(f"{key} is not a number")
    return value


def judge(expect: Mapping[str, str], report: Mapping[str, Any]) -> list[Verdict]:
    """A figure that is not known, such as the latency of no messages, meets no condition."""
    values = {key: look_up(report, key) for key in expect}
    return [
        Verdict(key, expect[key], value, value is not None and parse_condition(expect[key])(value))
        for key, value in values.items()
    ]
