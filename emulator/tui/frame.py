"""What surrounds a page: the tabs, the run's state and the keys. And what stands in for a page."""

from collections.abc import Sequence

from aggregator.snapshot import Snapshot
from emulator.reports import figures
from emulator.tui.lines import Block, Line, Span, centred, fit, joined, length, spread, wrap
from emulator.tui.pages.run import notices
from emulator.tui.plots import bar
from emulator.tui.view import Key, View

SMALLEST = (80, 24)

_BEFORE_THE_START = {
    "starting": ("Starting", "Loading the signals and connecting to the broker."),
    "compiling": (
        "Compiling kernels",
        "This happens once and takes up to a minute. Later runs start at once.",
    ),
    "waiting": ("Waiting for a run", "Start one with: a2fleet run --broker {broker}"),
}


def tabs(view: View, titles: Sequence[str], width: int) -> Line:
    line = [Span(" a2fleet ", "title")]
    # A ward's abnormal beats never stop, so they do not count as news.
    news = sum(
        alert.number > view.alerts_seen and alert.what != "abnormal beat" for alert in view.snapshot.alerts
    )
    for number, title in enumerate(titles, 1):
        key, here = str(number), title == view.page
        line += [
            Span(f" {key}", "tab" if here else "key", key),
            Span(f" {title} ", "tab" if here else "", key),
        ]
        if title == "Alerts" and news:
            line.append(Span(f"+{news} ", "bad", key))
        elif title == "Run" and view.snapshot.notices:
            line.append(Span("! ", "warn", key))
    run = [Span(f"run {view.snapshot.run} ", "dim")] if view.snapshot.run else []
    return _on_bar(spread(line, run if length(line + run) < width else [], width))


def status(view: View, width: int) -> Line:
    snapshot = view.snapshot
    clock = [Span(figures.elapsed(snapshot.emulated_s), "title")]
    if snapshot.duration_s:
        clock.append(Span(f" of {figures.elapsed(snapshot.duration_s)}", "dim"))
        if width > 110:
            clock += [Span(" "), *bar(snapshot.emulated_s / snapshot.duration_s, 12, "accent")]
    parts = [clock, [_pace(snapshot)], _broker(snapshot, width)]
    if sum(map(length, parts)) + 6 > width:  # A slow stage must not push the broker's state off the line.
        parts = [clock[:1], parts[1], parts[2][:1]]
    if groups := snapshot.groups.values():
        parts.append([Span(f"{sum(group.nodes for group in groups):,} nodes")])
    if snapshot.speed and snapshot.emulated_s:
        parts.append([Span(f"lag {figures.milliseconds(round(snapshot.clock.lag_s * 1e3))}", "dim")])
    if snapshot.metrics_url:
        parts.append([Span(snapshot.metrics_url, "dim")])
    return joined(parts, width)


def footer(keys: Sequence[Key], always: Sequence[Key], width: int) -> Line:
    """As many of the keys as fit."""

    def hints(keys: Sequence[Key]) -> list[Line]:
        clicks = [(key, key.names.split()[0]) for key in keys if key.brief]
        return [[Span(key.shown, "key", name), Span(f" {key.brief}", "dim", name)] for key, name in clicks]

    right = [Span("  "), *joined(hints(always), width, "  "), Span(" ")]
    left = [Span(" "), *joined(hints(keys), width - length(right) - 1, "  ")]
    return _on_bar(spread(left, right, width))


def before_the_start(snapshot: Snapshot, width: int, height: int) -> Block:
    title, detail = _BEFORE_THE_START.get(snapshot.phase, _BEFORE_THE_START["starting"])
    lines = [[Span(f"{title}…", "title")], [], *wrap(detail.format(broker=snapshot.broker), width, "dim")]
    return centred([*lines, [], *notices(snapshot, width)], width, height)


def too_small(width: int, height: int) -> Block:
    text = (
        f"This terminal is {width}×{height}; a2fleet needs {SMALLEST[0]}×{SMALLEST[1]}. "
        "The run goes on. Enlarge the window, or press q and use --headless."
    )
    return centred(wrap(text, width - 2, "warn"), width, height)


def _pace(snapshot: Snapshot) -> Span:
    if snapshot.phase != "running":
        return Span(snapshot.phase, "dim")
    if snapshot.paused:
        return Span("‖ paused", "warn")
    if snapshot.speed is None:
        return Span(f"max speed, {figures.pace(snapshot)} on average", "accent")
    mark, ink = {True: ("● ", "good"), False: ("▲ ", "bad"), None: ("", "dim")}[snapshot.clock.kept_real_time]
    return Span(mark + figures.pace(snapshot), ink)


def _broker(snapshot: Snapshot, width: int) -> Line:
    if snapshot.broker == "none":
        return [Span("no broker", "dim")]
    if snapshot.broker_connected:
        name = snapshot.broker if width > 110 else snapshot.broker.split(" at ")[0]
        return [Span("● broker up", "good"), *fit([Span(f" {name}", "dim")], min(len(name) + 1, width // 3))]
    early = snapshot.phase in ("starting", "compiling")
    return [Span("broker not connected yet", "dim") if early else Span("▲ broker DOWN", "bad")]


def _on_bar(line: Line) -> Line:
    return [span._replace(ink=f"bar {span.ink}") for span in line]
