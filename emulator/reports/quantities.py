"""The quantities that pages and sweeps show, and how each is spoken."""

from emulator.reports import figures
from emulator.reports.charts import Quantity


def plain(value: float | bool | None) -> str:
    """A number whose unit is in its key."""
    if value is None:
        return "unknown"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"


LATENCY = Quantity("latency", figures.milliseconds, may_be_log=True)
POWER = Quantity("power", figures.watts, may_be_log=True)
