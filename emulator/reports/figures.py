"""Numbers as people read them, the same on every screen and page."""

import math

from aggregator.snapshot import GroupSnapshot, Snapshot

UNKNOWN = "–"
_PREFIXES = {-4: "p", -3: "n", -2: "µ", -1: "m", 0: "", 1: "k", 2: "M", 3: "G", 4: "T"}


def scaled(value: float | None, unit: str, smallest: int = -3) -> str:
    """Three digits with an SI prefix: 21.3 µW. With `smallest` 0, nothing below the unit itself."""
    if value is None:
        return UNKNOWN
    value = float(f"{value:.3g}")
    power = 0
    if value:
        thousands = math.floor(math.log10(abs(value)) / 3)
        power = min(max(thousands, smallest), max(_PREFIXES))
    return f"{value / 1000**power:.3g} {_PREFIXES[power]}{unit}".rstrip()


def watts(microwatts: float | None) -> str:
    """With an SI prefix, down to picowatts."""
    if microwatts is None:
        return UNKNOWN
    return scaled(microwatts / 1e6, "W", smallest=-4)


def milliseconds(ms: float | None) -> str:
    """Three digits, in seconds from one second on."""
    if ms is None:
        return UNKNOWN
    if ms < 999.5:
        return f"{ms:.3g} ms"
    if ms < 999_500:
        return f"{ms / 1e3:.3g} s"
    return f"{ms / 1e3:,.0f} s"


def percent(fraction: float | None) -> str:
    """Rounding never turns a little into none, or nearly all into all."""
    if fraction is None:
        return UNKNOWN
    if 0 < fraction < 0.0005:
        return "<0.1%"
    if 0.9995 <= fraction < 1:
        return ">99.9%"
    return f"{fraction:.1%}"


def count(number: float | None) -> str:
    """Whole, with commas between thousands."""
    return UNKNOWN if number is None else f"{number:,.0f}"


def measure(value: float | None, unit: str) -> str:
    """A sensor's measured value, in its own unit."""
    if value is None:
        return UNKNOWN
    digits = f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return f"{digits} {unit}".rstrip()


def days(value: float | None) -> str:
    """In hours below one day."""
    if value is None:
        return UNKNOWN
    if value >= 99.5:
        return f"{value:,.0f} d"
    if value >= 1:
        return f"{value:.3g} d"
    return f"{value * 24:.3g} h"


def elapsed(seconds: float) -> str:
    """As on a stopwatch: 1:05, or 2:01:05."""
    minutes, second = divmod(int(seconds), 60)
    hours, minute = divmod(minutes, 60)
    if hours:
        return f"{hours}:{minute:02}:{second:02}"
    return f"{minute}:{second:02}"


def pace(snapshot: Snapshot) -> str:
    """Whether the clock is kept, and if not, what is slow."""
    clock = snapshot.clock
    if snapshot.paused:
        return "paused"
    if clock.kept_real_time is None:
        return "starting"
    if snapshot.speed is None:
        return f"{snapshot.emulated_s / max(snapshot.wall_s, 1e-3):,.1f}× real time"
    target = "real time" if snapshot.speed == 1 else f"{snapshot.speed:g}× speed"
    if clock.kept_real_time:
        return f"{target} kept"
    return f"{target} NOT kept, slow stage: {clock.bottleneck}"


def signals(group: GroupSnapshot) -> str:
    """What a group senses, which belongs beside every figure of its quality."""
    if group.causal:
        return group.signals
    return f"{group.signals}, annotated trigger (the labels tell it of each beat)"


def sources(groups: dict[str, GroupSnapshot]) -> list[str]:
    """Each source of signals once, after the groups that use it."""
    users: dict[str, list[str]] = {}
    for name, group in groups.items():
        if group.design:
            users.setdefault(signals(group), []).append(name)
    return [f"{', '.join(names)}: {source}" for source, names in users.items()]
