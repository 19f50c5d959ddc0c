"""The report's tables of counts by reason, which list only the reasons that occurred."""

import re
from collections.abc import Mapping
from typing import Any

from emulator.reports.dotted import find

_BY_REASON = re.compile(r"groups\.[^.]+\.(refusals|connections\.(failures|disconnects))", re.IGNORECASE)


def is_by_reason(key: str) -> bool:
    """Whether this dotted key names such a table."""
    return bool(_BY_REASON.fullmatch(key))


def reason_in(key: str) -> str | None:
    """The reason that a dotted key names, if it does. `total` is one."""
    table_key, _, reason = key.rpartition(".")
    return reason.lower() if is_by_reason(table_key) else None


def find_figure(report: Mapping[str, Any], key: str) -> Any:
    """As `find`, but in such a table a reason that never occurred is 0, and `total` is the sum."""
    reason = reason_in(key)
    if reason is not None and isinstance(counts := find(report, key.rpartition(".")[0]), Mapping):
        if reason == "total":
            return sum(counts.values())
        return counts.get(reason, 0)
    return find(report, key)
