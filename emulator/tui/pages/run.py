"""All that there is to say of the run itself: notices, expectations, sources and addresses."""

from aggregator.snapshot import GroupSnapshot, Snapshot, Verdict
from emulator.reports import figures
from emulator.tui.lines import Block, Line, Span, fit, rule, spread, wrap
from emulator.tui.pages.base import TextPage

_NAME_WIDTH = 16
_WIDEST = 110


class Run(TextPage):
    """What the other pages leave out or cut short."""

    title = "Run"

    def badge(self) -> str:
        return "!" if self.view.snapshot.notices else ""

    def text(self, width: int) -> Block:
        snapshot = self.view.snapshot
        width = min(width, _WIDEST)
        clock = snapshot.clock
        skipped = [f"{n:,} {why}" for why, n in snapshot.rejected.items() if n]
        about = {
            "seed": str(snapshot.seed),
            "energy account": str(snapshot.account),
            "time": f"{figures.elapsed(snapshot.emulated_s)} emulated in {figures.elapsed(snapshot.wall_s)}",
            "clock": figures.pace(snapshot),
            "publishing lag": f"{figures.milliseconds(clock.lag_s * 1e3)} now, "
            f"p99 {figures.milliseconds(clock.lag_p99_ms)}",
            "broker": snapshot.broker,
            "metrics": snapshot.metrics_url or "not served",
            "peak memory": f"{snapshot.peak_memory_mb:,.0f} MB",
            "skipped messages": ", ".join(skipped) or "none",
        }
        groups = {name: _described(group) for name, group in snapshot.groups.items()}
        sections = [
            [rule("Notices", width), *notices(snapshot, width)] if snapshot.notices else [],
            expectations(snapshot, width, len(snapshot.verdicts) + 1),
            [rule(f"Run {snapshot.run}", width), *_entries(about, width)],
            [rule("Groups", width), *_entries(groups, width)],
        ]
        return [line for section in sections if section for line in (*section, [])][:-1]


def notices(snapshot: Snapshot, width: int, height: int | None = None) -> Block:
    """The newest first. If they need more than `height` lines, the last says where the rest is."""
    lines = [line for text in snapshot.notices[::-1] for line in wrap(f"! {text}", width, "warn", "  ")]
    if height is None or len(lines) <= height:
        return lines
    return [*lines[: height - 1], spread(lines[height - 1], [Span(" more under Run", "dim")], width)]


def expectations(snapshot: Snapshot, width: int, height: int) -> Block:
    """Those that are missed come first."""
    if not (verdicts := snapshot.verdicts):
        return []
    note = f"{sum(verdict.met for verdict in verdicts)} of {len(verdicts)} met so far"
    ordered = sorted(verdicts, key=lambda verdict: (verdict.met, verdict.value is None))
    if len(ordered) >= height:
        note += ", all under Run"
    return [rule("Expectations", width, note), *(_verdict(found, width) for found in ordered[: height - 1])]


def _described(group: GroupSnapshot) -> str:
    text = f"{group.nodes:,} {group.kind}, {group.link_model} link"
    if group.design:
        text += f", design {group.design}, sends {group.sends}; {figures.signals(group)}"
    return text


def _verdict(verdict: Verdict, width: int) -> Line:
    if verdict.met:
        mark = Span("pass", "good")
    elif verdict.value is None:
        mark = Span("open", "dim")
    else:
        mark = Span("FAIL", "bad")
    expected = [mark, Span(f"  {verdict.key} "), Span(verdict.condition, "dim")]
    return spread(expected, [Span(f" {_value(verdict.value)}")], width)


def _value(value: float | bool | None) -> str:
    if value is None:
        return figures.UNKNOWN
    if isinstance(value, float):
        return f"{value:.6g}"
    return str(value).lower()


def _entries(entries: dict[str, str], width: int) -> Block:
    return [
        [*fit([Span("" if index else name, "dim")], _NAME_WIDTH), Span("  "), *line]
        for name, text in entries.items()
        for index, line in enumerate(wrap(text, width - _NAME_WIDTH - 2))
    ]
