"""What is wrong with the broker or the back end, in a few lines for the overview."""

from collections.abc import Iterator

from emulator.reports import figures, reach
from emulator.tui.lines import Block, Line, Span, fit, spread
from emulator.tui.recent import WINDOW_S
from emulator.tui.view import View

LONG_BACKLOG_S = 1.0
"""An assumption: a shorter wait is a burst, and no sign of a slow broker."""


def signs(view: View) -> Iterator[str]:
    """What holds now, then the most frequent errors of the whole run."""
    snapshot = view.snapshot
    for name, group in snapshot.groups.items():
        connections = group.connections
        if connections is None:
            continue
        if connections.up < connections.wanted:
            yield f"{name}: {connections.up:,} of {connections.wanted:,} connections are up"
        if connections.backlog_s >= LONG_BACKLOG_S:
            waited = figures.milliseconds(connections.backlog_s * 1e3)
            yield f"{name}: {connections.backlog_messages:,} messages wait for the broker, the oldest for {waited}"
        if overdue := view.recent[name].overdue:
            yield f"{name}: at least {overdue:,} publishes have had no answer for {WINDOW_S:g} s"
    for name, watch in snapshot.watches.items():
        if watch.unanswered:
            yield f"{name}: the back end left {watch.unanswered:,} messages unanswered"
    for trouble in snapshot.troubles:
        yield f"{trouble.group}: {trouble.times:,} {reach.TROUBLES[trouble.what]}: {trouble.words}"


def strain(view: View, width: int, height: int) -> Block:
    """The first signs. The last line says where the rest is."""
    texts = list(signs(view))
    lines: list[Line] = [fit([Span(f"▲ {text}", "bad")], width) for text in texts[:height]]
    if lines:
        more = len(texts) - len(lines)
        pointer = f" {more} more under Broker" if more else " see Broker"
        last = [Span(f"▲ {texts[len(lines) - 1]}", "bad")]
        lines[-1] = spread(last, [Span(pointer, "dim", "screen.open('Broker')")], width)
    return lines
