"""Where each group's energy goes, side by side."""

from typing import ClassVar

from textual.binding import BindingType

from aggregator.snapshot import GroupSnapshot
from emulator.reports import figures
from emulator.tui.keys import key, moved, moves
from emulator.tui.lines import GUTTER, Block, Line, Span, beside, fill, fit, rule, window
from emulator.tui.pages.base import Page
from emulator.tui.pages.group import battery
from emulator.tui.pages.history import POWER, bit_rate, history
from emulator.tui.plots import bar

_NARROWEST = 13
_WIDEST = 44
_NARROWEST_PLOT = 22
_FIGURE = 9


class Energy(Page):
    """A column for each group, and a row for each part."""

    title = "Energy"
    BINDINGS: ClassVar[list[BindingType]] = [
        key("right", "move('down')", "←→", "group", "Choose a group"),
        key("left", "move('up')"),
        *moves(),
    ]

    def action_pick(self, row: int) -> None:
        self.view.choose_group(row)

    def draw(self, width: int, height: int) -> Block:
        snapshot = self.view.snapshot
        names = list(snapshot.groups)
        powers = {name: _power_uw(group) for name, group in snapshot.groups.items()}
        label_width = max(len(part) for parts in [*powers.values(), ["payload"]] for part in parts)
        room = width - label_width
        shown = window(self.view.group_index, len(names), room // (_NARROWEST + GUTTER))
        size = min(room // len(shown) - GUTTER, _WIDEST)
        parts = _parts([powers[names[index]] for index in shown], height - 8)
        rows = ["", "", *parts, "", "total", "battery", "payload", "on air"]
        labels = [[Span(row.replace("_", " "), "dim")] for row in rows]
        columns = [
            self._column(index, names[index], _grouped(powers[names[index]], parts), parts, size)
            for index in shown
        ]
        title = "Power per node"
        if len(shown) < len(names):
            title += f", groups {shown.start + 1}–{shown.stop} of {len(names)}"
        left = height - len(rows) - 2
        if left >= 4 and size >= _NARROWEST_PLOT:
            for column, index in zip(columns, shown, strict=True):
                column += [[], *history("", self.view.recent[names[index]].points, POWER, size, left)]
        return [
            rule(title, width, f"mean of the run · account: {snapshot.account}"),
            *beside([labels, *columns], [label_width, *[size] * len(shown)]),
        ]

    def action_move(self, way: str) -> None:
        self.action_pick(moved(self.view.group_index, way, len(self.view.snapshot.groups), 5))

    def _column(
        self, index: int, name: str, power_uw: dict[str, float], parts: list[str], width: int
    ) -> Block:
        group = self.view.snapshot.groups[name]
        ink = "title cursor" if name == self.view.group_name else "title"
        per_node = [
            group.bits[layer] / group.node_s if group.node_s else None for layer in ("payload", "on_air")
        ]
        sums = [battery(group, group.battery_days), *map(bit_rate, per_node)]
        return [
            [Span(span.text, ink, f"pick({index})") for span in fit([Span(name)], width)],
            [Span(f"{group.kind} {group.sends}" if group.design else group.kind, "dim")],
            *(_part(power_uw, part, width) for part in parts),
            [Span("─" * width, "faint")],
            [Span(figures.watts(group.power_uw).rjust(_FIGURE), "title")],
            *([Span(text.rjust(_FIGURE))] for text in sums),
        ]


def power_by_part(power_uw: dict[str, float], width: int, height: int) -> Block:
    """One node's parts, the largest first."""
    parts = sorted(filter(power_uw.get, power_uw), key=lambda part: -power_uw[part])
    if len(parts) >= height:
        parts[height - 2 :] = ["others"]
    shown = _grouped(power_uw, parts)
    label_width = min(max(map(len, parts), default=0), width - _FIGURE)
    lines = [
        [*fit([Span(part.replace("_", " "), "dim")], label_width), *_part(shown, part, width - label_width)]
        for part in parts
    ]
    return fill([rule("Power", width, figures.watts(sum(power_uw.values()) or None)), *lines], height)


def _parts(powers: list[dict[str, float]], most: int) -> list[str]:
    """In the order of the ledgers, which end with the link's. If too many, the slightest are summed."""
    place = {part: index - len(power_uw) for power_uw in powers for index, part in enumerate(power_uw)}
    by_share = sorted(place, key=lambda part: -max(_share(power_uw, part) for power_uw in powers))
    if len(place) <= most:
        return sorted(place, key=place.__getitem__)
    return [*sorted(by_share[: most - 1], key=place.__getitem__), "others"]


def _power_uw(group: GroupSnapshot) -> dict[str, float]:
    if not group.node_s:
        return {}
    return {part: uj * group.nodes / group.node_s for part, uj in group.energy_uj.items() if part != "total"}


def _grouped(power_uw: dict[str, float], parts: list[str]) -> dict[str, float]:
    others = sum(uw for part, uw in power_uw.items() if part not in parts)
    return {part: uw for part, uw in power_uw.items() if part in parts} | {"others": others}


def _share(power_uw: dict[str, float], part: str) -> float:
    return power_uw.get(part, 0) / (sum(power_uw.values()) or 1)


def _part(power_uw: dict[str, float], part: str, width: int) -> Line:
    if not power_uw.get(part):
        return [Span(figures.UNKNOWN.rjust(_FIGURE), "faint")]
    line = [Span(figures.watts(power_uw[part]).rjust(_FIGURE))]
    share = _share(power_uw, part)
    room = width - _FIGURE - 1
    if room >= 14:
        line += [Span(" "), *bar(share, room - 7, "amber"), Span(figures.percent(share).rjust(7), "dim")]
    elif room >= 3:
        line += [Span(" "), *bar(share, room, "amber")]
    return line
