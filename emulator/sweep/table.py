"""A sweep's results in words and cells, the same on the screen and on the page."""

import operator
from collections.abc import Callable
from typing import NamedTuple

from emulator.reports import figures
from emulator.reports.caveats import LOSSES, has_backlog
from emulator.reports.charts import Quantity
from emulator.reports.quantities import LATENCY, POWER, plain
from emulator.sweep.results import Results, Row, Search, Spread, as_typed

COLUMNS = {
    "power_uw": POWER,
    "battery_days": Quantity("battery", figures.days, may_be_log=True),
    "latency_ms.total.p99": LATENCY._replace(title="latency p99"),
    "lost": Quantity("lost", figures.percent),
    "queued": Quantity("queued", figures.percent),
    "quality.accuracy": Quantity("accuracy", figures.percent),
    "quality.majority_baseline": Quantity("baseline", figures.percent),
}
"""By their keys within a group. `lost` is the share of messages that were dropped or went missing, and
`queued` that of a backlog at the end, where there is one."""

_MOST_EXTRA_COLUMNS = 2


class Line(NamedTuple):
    """One setting: its values, a list of cells for each group, and its verdict."""

    values: list[str]
    cells: list[list[str]]
    verdict: str
    detail: str
    chosen: bool


class Table(NamedTuple):
    """The headings of the varied keys and of the figures, and a line for each setting."""

    keys: list[str]
    headings: list[str]
    lines: list[Line]


def shown_groups(results: Results) -> list[str]:
    """Those that a varied key can change."""
    names = list(dict.fromkeys(name for report in results.reports for name in report["groups"]))
    paths = [key.split(".") for key in results.keys]
    if paths and all(path[0].lower() == "fleet" and len(path) > 2 and path[1] in names for path in paths):
        return [name for name in names if any(path[1] == name for path in paths)]
    return names


def short_keys(keys: list[str]) -> list[str]:
    """Each key's last part, or as many parts as tell it from the others."""
    for depth in range(1, max((key.count(".") for key in keys), default=0) + 1):
        tails = [".".join(key.split(".")[-depth:]) for key in keys]
        if len(set(tails)) == len(tails):
            return tails
    return keys


def figure(row: Row, group: str, column: str) -> Spread | None:
    """One of COLUMNS; None where the row does not have it."""
    if column not in ("lost", "queued"):
        return row.figure(f"groups.{group}.{column}")
    groups = [run["groups"][group] for run in row.runs if group in run["groups"]]
    if column == "queued" and not any(has_backlog(each["messages"], each["nodes"]) for each in groups):
        return None
    counts = [each["messages"] for each in groups]
    count = _lost if column == "lost" else operator.itemgetter("in_flight")
    shares = [count(each) / each["produced"] for each in counts if each["produced"]]
    return Spread.of(shares) if shares else None


def _lost(messages: dict[str, int | None]) -> int:
    """Refused messages are among the missing ones, unless no aggregator was there to miss them."""
    parts = LOSSES if messages["missing"] is not None else (*LOSSES, "refused")
    return sum(messages.get(part) or 0 for part in parts)


def tabulate(results: Results) -> Table:
    """With only those columns that some row has a figure for."""
    groups = shown_groups(results)
    several = len(groups) > 1
    columns = [
        column
        for column in COLUMNS
        if any(figure(row, group, column) for row in results.rows for group in groups)
    ]
    in_sight = {f"groups.{group}.{column}" for group in groups for column in columns}
    watched = _watch_columns(results)
    in_sight |= watched.keys()
    extra = [key for key in _deciding_keys(results) if key not in in_sight][:_MOST_EXTRA_COLUMNS]
    judged = results.judged

    def cells(row: Row, group: str) -> list[str]:
        named = [group] if several else []
        usual = [_cell(figure(row, group, column), COLUMNS[column].spoken) for column in columns]
        usual += [_cell(row.figure(key), quantity.spoken) for key, quantity in watched.items()]
        return named + usual + [_cell(row.figure(key), plain) for key in extra]

    lines = [
        Line(
            [as_typed(value) for value in row.setting.values()],
            [cells(row, group) for group in groups if row.outcome == "done"],
            *_verdict(row, judged),
            results.is_chosen(row),
        )
        for row in results.rows
    ]
    headings = ["group"] if several else []
    headings += [COLUMNS[column].title for column in columns]
    headings += [quantity.title for quantity in watched.values()]
    prefix = f"groups.{groups[0]}." if len(groups) == 1 else "groups."
    headings += [key.removeprefix(prefix) for key in extra]
    return Table(short_keys(results.keys), headings, lines)


def conclusions(results: Results) -> list[str]:
    """The answer to the question that was asked."""
    if results.searched_key:
        return [_found(search, results.searched_key) for search in results.searches]
    done = sum(row.outcome == "done" for row in results.rows)
    meeting = sum(row.meets for row in results.rows)
    said = []
    if results.judged:
        said.append(f"Settings that met [expect]: {meeting} of the {done} that ran.")
    goal = results.goal
    best = results.best
    if goal and best and (found := best.figure(goal.key)):
        most = "least" if goal.direction == "minimize" else "most"
        so_far = "" if results.outcome == "done" else " so far"
        said.insert(0, f"Best{so_far}: {best.label}, with the {most} {goal.key}, {plain(found.mean)}.")
    elif goal and meeting:
        said.append(f"There is no best, since {goal.key} is unknown.")
    return said


def footnotes(results: Results) -> list[str]:
    """What a reader must know to read the figures."""
    reports = results.reports
    groups = shown_groups(results)
    if not reports:
        return results.notices
    accounts = ", ".join(dict.fromkeys(report["account"] for report in reports))
    durations = ", ".join(dict.fromkeys(f"{report['emulated_s']:g} s" for report in reports))
    notes = [f"Runs of {durations}. Power and battery are per node. Energy account: {accounts}."]
    if results.seeds > 1:
        notes.append(
            f"Mean ± standard deviation over {results.seeds} seeds. A setting passes if every seed does."
        )
    if any(report["settings"]["speed"] != 1 for report in reports):
        notes.append(
            "Away from real time the wall-clock stage (mqtt) is left out of total latency; --speed 1 adds it."
        )
    if late := sum(report["clock"]["kept_real_time"] is False for report in reports):
        notes.append(f"The clock was NOT kept in {late} of the runs.")
    sources: dict[str, dict[str, None]] = {}
    for report in reports:
        for name, group in report["groups"].items():
            if group["design"] and name in groups:
                told = "" if group["causal"] else ", with an annotated trigger"
                sources.setdefault(group["signals"] + told, {})[name] = None
    notes += [f"{', '.join(names)}: {source}" for source, names in sources.items()]
    return [
        *notes,
        *dict.fromkeys(notice for report in reports for notice in report["notices"]),
        *results.notices,
    ]


def _watch_columns(results: Results) -> dict[str, Quantity]:
    """By key of the report."""
    columns = {}
    for name in dict.fromkeys(name for report in results.reports for name in report.get("watch", ())):
        columns[f"watch.{name}.latency_ms.p99"] = LATENCY._replace(title=f"{name} p99")
        columns[f"watch.{name}.unanswered_share"] = Quantity("unanswered", figures.percent)
    return columns


def _deciding_keys(results: Results) -> list[str]:
    """The goal and what was missed decide the answer, so they are shown even where they are not usual."""
    keys = [key for row in results.rows for key in row.misses]
    if results.goal:
        keys.insert(0, results.goal.key)
    return list(dict.fromkeys(keys))


def _cell(spread: Spread | None, spoken: Callable[[float], str]) -> str:
    if spread is None:
        return figures.UNKNOWN
    if spread.sd:
        return f"{spoken(spread.mean)} ± {spoken(spread.sd)}"
    return spoken(spread.mean)


def _verdict(row: Row, judged: bool) -> tuple[str, str]:
    if row.outcome != "done":
        return row.outcome, row.why or ""
    missed = " and ".join(f"{key} {condition}" for key, condition in row.misses.items())
    if missed:
        return "FAIL", f"misses {missed}"
    if judged:
        return "pass", ""
    return "", ""


def _found(search: Search, key: str) -> str:
    among = f" with {Row(search.setting).label}" if search.setting else ""
    if search.largest is None:
        if search.finished:
            return f"No value of {key} meets [expect]{among}."
        return f"No answer yet{among}."
    value = as_typed(search.largest.setting[key])
    if not search.finished:
        return f"So far {key}={value} meets [expect]{among}; the search did not finish."
    beyond = "it is the top of the range, as far as that is allowed, so a larger one may too"
    if search.beyond:
        how = "is refused" if search.beyond.outcome == "refused" else "does not"
        beyond = f"{as_typed(search.beyond.setting[key])} {how}"
    return f"The largest {key} that meets [expect]{among} is {value}; {beyond}.{_doubt(search.beyond)}"


def _doubt(missed: Row | None) -> str:
    """A further sentence, if the row that ended a search of a back end may have missed through our own fault."""
    for run in missed.runs if missed else ():
        watches = run.get("watch", {}).values()
        if not all(watch["kept_up"] for watch in watches):
            return " In that run a watch was itself a limit, so the back end may carry more."
        if watches and run["clock"]["kept_real_time"] is False:
            limit = run["clock"]["bottleneck"]
            return f" That run fell behind its clock (limit: {limit}), so the back end may carry more."
    return ""
