"""How the broker and the back end bear the load: connections, answers, errors and watches."""

from typing import ClassVar

from textual.binding import BindingType

from aggregator.snapshot import BrokerTrouble, Connections, GroupSnapshot, WatchSnapshot
from emulator.reports import figures, reach
from emulator.tui.keys import key
from emulator.tui.lines import Block, Span, beside, centred, facts, rule, shares, window, wrap
from emulator.tui.pages import history
from emulator.tui.pages.base import ROOMY_HEIGHT, ROOMY_WIDTH, TextPage
from emulator.tui.pages.group import percentile_table, trouble_count
from emulator.tui.pages.strain import LONG_BACKLOG_S, signs
from emulator.tui.recent import WINDOW_S
from emulator.tui.table import Cell, Column, table, without

_GROUP_COLUMNS = (
    Column("group", left=True),
    Column("up"),
    Column("connects", spare=3),
    Column("failed"),
    Column("dropped"),
    Column("connect p99", spare=2),
    Column("published", spare=1),
    Column("acked", spare=-1),
    Column("refused"),
    Column("unanswered"),
    Column("ack p99", spare=-3),
    Column("backlog", spare=-2),
)
_WATCH_COLUMNS = (
    Column("watch", left=True),
    Column("group", left=True, spare=4),
    Column("topic", left=True, spare=6),
    Column("within", spare=2),
    Column("answered"),
    Column("unanswered"),
    Column("waiting", spare=1),
    Column("late", spare=1),
    Column("duplicates", spare=7),
    Column("unmatched", spare=-1),
    Column("p50", 7, spare=-2),
    Column("p95", 7, spare=5),
    Column("p99", 7),
    Column("max", 7, spare=3),
)
_LOWEST_PLOT = 4
_HIGHEST_PLOT = 12
_MOST_REASONS = 5


class Broker(TextPage):
    """The plots take the room that the tables leave. What does not fit is reached by scrolling."""

    title = "Broker"
    BINDINGS: ClassVar[list[BindingType]] = [
        key("right", "step(1)", "←→", "group", "Choose a group"),
        key("left", "step(-1)"),
    ]

    def badge(self) -> str:
        return "!" if any(signs(self.view)) else ""

    def action_pick(self, row: int) -> None:
        self.view.choose_group(row)

    def action_step(self, step: int) -> None:
        self.view.choose_group(self.view.group_index + step)

    def draw(self, width: int, height: int) -> Block:
        snapshot = self.view.snapshot
        if not any(group.connections for group in snapshot.groups.values()):
            why = "Nothing is known of the connections yet."
            if snapshot.broker == "none":
                why = "This run has no broker. Give one with --broker."
            return centred(wrap(why, width, "dim"), width, height)
        tall = height >= ROOMY_HEIGHT
        gap: Block = [[]] * tall
        above = self._groups(width, height // 5) + gap
        if snapshot.watches:
            above += _watches(snapshot.watches, width) + gap
        above += self._details(width, tall) + gap
        errors = _errors(snapshot.troubles, width)
        room = height - len(above) - min(len(errors), height // 5)
        if room < _LOWEST_PLOT:
            return [*above, *errors, [], *self._plots(width, _HIGHEST_PLOT)]
        plots = self._plots(width, room - len(gap)) + gap
        return above + plots + errors

    def _groups(self, width: int, room: int) -> Block:
        names = list(self.view.snapshot.groups)
        shown = window(self.view.group_index, len(names), room)
        title = "Connections and publishes"
        if len(shown) < len(names):
            title += f", groups {shown.start + 1}–{shown.stop} of {len(names)}"
        rows = [self._row(names[index]) for index in shown]
        columns = list(_GROUP_COLUMNS)
        heading = rule(title, width, f"ack: last {WINDOW_S:g} s")
        if not any(map(reach.is_answered, self.view.snapshot.groups.values())):
            columns, rows = without(("acked", "refused", "unanswered", "ack p99"), columns, rows)
            heading = rule(title, width)
        return [heading, *table(columns, rows, width, self.view.group_index, shown.start)]

    def _row(self, name: str) -> list[Cell]:
        group = self.view.snapshot.groups[name]
        recent = self.view.recent[name]
        connections = group.connections
        if connections is None:
            return [Span(name, "title"), *[figures.UNKNOWN] * (len(_GROUP_COLUMNS) - 1)]
        short = connections.up < connections.wanted
        return [
            Span(name, "title"),
            Span(f"{connections.up:,}/{connections.wanted:,}", "warn" if short else ""),
            figures.count(connections.connects),
            trouble_count(sum(connections.failures.values())),
            trouble_count(sum(connections.disconnects.values())),
            figures.milliseconds(connections.connect.percentiles_ms()["p99"]),
            figures.count(group.messages["published"]),
            figures.count(group.messages.get("acknowledged")),
            trouble_count(group.messages.get("refused")),
            Span(figures.count(group.messages.get("unacknowledged")), "warn" if recent.overdue else ""),
            figures.milliseconds(recent.latency_ms("ack")["p99"]),
            Span(figures.count(connections.backlog_messages), _backlog_ink(connections)),
        ]

    def _details(self, width: int, tall: bool) -> Block:
        group = self.view.group
        connections = group.connections
        if connections is None:
            return []
        wide = width >= ROOMY_WIDTH
        widths = shares(width, 9, 5, 5, 5, 5) if wide else shares(width, 2, 1)
        blocks = [self._times(group, connections, widths[0]), self._flow(connections, widths[1])]
        if wide:
            most = _MOST_REASONS if tall else 3
            blocks.append(_reasons("failed attempts", connections.failures, widths[2], most))
            blocks.append(_reasons("dropped connections", connections.disconnects, widths[3], most))
            if reach.is_answered(group):
                blocks.append(_reasons("refused messages", connections.refused, widths[4], most))
            return beside(blocks, widths[: len(blocks)])
        return beside(blocks, widths) + _reasons_in_brief(connections, width)

    def _times(self, group: GroupSnapshot, connections: Connections, width: int) -> Block:
        name = self.view.group_name
        rows = {"connect": connections.connect.percentiles_ms()}
        remark: Block = []
        if reach.is_answered(group):
            rows["ack"] = group.latency["ack"].percentiles_ms()
            rows[f"ack, {WINDOW_S:g} s"] = self.view.recent[name].latency_ms("ack")
        else:
            remark = wrap("At QoS 0 the broker answers no publish, so a refusal cannot show.", width, "dim")
        return [
            rule([Span(name, "title"), Span(" times")], width),
            *percentile_table("", rows, width),
            *remark,
        ]

    def _flow(self, connections: Connections, width: int) -> Block:
        recent = self.view.recent[self.view.group_name]
        pairs: list[tuple[str, str | Span]] = [
            ("published/s", history.message_rate(recent.per_s("published")))
        ]
        if reach.is_answered(self.view.group):
            pairs.append(("acked/s", history.message_rate(recent.per_s("acknowledged"))))
        waited = figures.milliseconds(connections.backlog_s * 1e3)
        pairs.append(
            ("backlog", Span(figures.count(connections.backlog_messages), _backlog_ink(connections)))
        )
        if connections.backlog_messages:
            pairs.append(("its oldest", Span(waited, _backlog_ink(connections))))
        return [rule([Span("now")], width), *facts(pairs, width)]

    def _plots(self, width: int, height: int) -> Block:
        """The chosen group's, and under them those of as many of its watches as have room."""
        view = self.view
        plots = [history.CONNECTIONS, history.MESSAGES, history.BACKLOG]
        if reach.is_answered(view.group):
            plots = [history.CONNECTIONS, history.ANSWERS, history.LATENCY["ack"]]
            if width >= ROOMY_WIDTH:
                plots.append(history.BACKLOG)
        rows = [("", view.recent[view.group_name].points, plots)]
        for name, watch in view.snapshot.watches.items():
            if watch.group == view.group_name:
                rows.append((name, view.answers[name].points, [history.WATCH_LATENCY, history.WATCH_ANSWERS]))
        rows = rows[: max(height // (_LOWEST_PLOT + 1), 1)]
        each = min((height + 1) // len(rows) - 1, _HIGHEST_PLOT)
        block: Block = []
        for name, points, row in rows:
            block += [*history.histories(name, points, row, width, each), []]
        return block[:-1]


def _backlog_ink(connections: Connections) -> str:
    return "warn" if connections.backlog_s >= LONG_BACKLOG_S else ""


def _reasons(title: str, counts: dict[str, int], width: int, most: int) -> Block:
    """The most frequent first. If there are too many, the rarest are summed."""
    ranked = sorted(counts.items(), key=lambda pair: -pair[1])
    if len(ranked) > most:
        ranked[most - 1 :] = [("others", sum(count for _, count in ranked[most - 1 :]))]
    pairs = [(reason.replace("_", " "), trouble_count(count)) for reason, count in ranked]
    return [rule([Span(title)], width), *(facts(pairs, width) or [[Span("none", "dim")]])]


def _reasons_in_brief(connections: Connections, width: int) -> Block:
    """The errors leave out what the timeline caused, so a narrow page too needs the reasons."""
    block: Block = []
    for title, counts in (("failed", connections.failures), ("dropped", connections.disconnects)):
        if counts:
            listed = ", ".join(f"{count:,} {reason.replace('_', ' ')}" for reason, count in counts.items())
            block += wrap(f"{title}: {listed}", width, "dim")
    return block


def _watches(watches: dict[str, WatchSnapshot], width: int) -> Block:
    rows: list[list[Cell]] = [
        [
            Span(name, "title"),
            Span(watch.group, "dim"),
            Span(watch.topic, "dim"),
            Span(figures.milliseconds(watch.within_s * 1e3), "dim"),
            figures.count(watch.answered),
            trouble_count(watch.unanswered),
            figures.count(watch.waiting),
            trouble_count(watch.late),
            figures.count(watch.duplicates),
            trouble_count(watch.unmatched),
            *map(figures.milliseconds, watch.latency.percentiles_ms().values()),
        ]
        for name, watch in watches.items()
    ]
    block = [rule("The back end's answers", width, "whole run"), *table(_WATCH_COLUMNS, rows, width)]
    for name, watch in watches.items():
        if not watch.kept_up:
            block += wrap(f"The watch {name} {reach.WATCH_BEHIND}", width, "warn")
    return block


def _errors(troubles: list[BrokerTrouble], width: int) -> Block:
    """Long words and topics go on to further lines, so that they can be read whole."""
    if not troubles:
        return [rule("Errors", width), [Span("None so far.", "dim")]]
    digits = max(len(figures.count(trouble.times)) for trouble in troubles)
    block = [rule("Errors", width, f"{len(troubles)}, the most frequent first")]
    for trouble in troubles:
        text = f"{trouble.group} {reach.TROUBLES[trouble.what]}: {trouble.words}"
        if trouble.topic:
            text += f" · {'topic' if trouble.what == 'refusal' else 'last sent to'} {trouble.topic}"
        times = figures.count(trouble.times)
        for line in wrap(text, width - digits - 2):
            block.append([Span(times.rjust(digits) + "  ", "warn"), *line])
            times = ""
    return block
