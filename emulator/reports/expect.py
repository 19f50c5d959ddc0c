"""The `[expect]` table: conditions on the numbers of a report."""

import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from aggregator.snapshot import Verdict
from emulator.reports.reasons import find_figure, is_by_reason
from nodes.core.errors import InputError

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
_TEXT_KEYS = {"clock.bottleneck", "digest", "error"}
"""They hold text or nothing, and nothing would pass for a number that is not known yet."""


def parse_condition(text: str) -> Callable[[float], bool]:
    """A test of a number, from text such as "< 250". Raises ValueError with the rest of a sentence."""
    match = _CONDITION.fullmatch(text)
    if not match:
        raise ValueError('should be a comparison with a plain number or true, such as "< 250" or "== 0"')
    limit = float({"true": 1, "false": 0}.get(match[2].lower(), match[2]))
    return lambda value: _COMPARISONS[match[1]](value, limit)


def look_up(report: Mapping[str, Any], key: str) -> float | bool | None:
    """The number under a dotted key, or None while it is not known. Raises InputError if there is none."""
    value = find_figure(report, key)
    if isinstance(value, Mapping) and is_by_reason(key):
        return sum(value.values())
    if isinstance(value, Mapping):
        raise InputError(f"{key} is a table, not a number; add one of {', '.join(value)}")
    if key.lower() in _TEXT_KEYS or not isinstance(value, int | float | None):
        raise InputError(f"{key} is not a number")
    return value


def judge(expect: Mapping[str, str], report: Mapping[str, Any]) -> list[Verdict]:
    """A figure that is not known, such as the latency of no messages, meets no condition."""
    verdicts = []
    for key, condition in expect.items():
        value = look_up(report, key)
        met = value is not None and parse_condition(condition)(value)
        verdicts.append(Verdict(key, condition, value, met))
    return verdicts
