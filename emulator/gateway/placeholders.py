"""What each placeholder stands for in one group, and the columns that hold it for a batch of messages."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from aggregator.wire.control import WIRE_FORMAT
from aggregator.wire.layout import COMPRESSED, DECISION, KIND_NAMES, SAMPLES, TRAFFIC, Batch, Layout
from emulator.gateway.offered import Offered, why_not_offered
from emulator.gateway.values import (
    Data,
    Decimal,
    Decimals,
    Fixed,
    Instant,
    Joined,
    Maybe,
    Members,
    OneOf,
    Rows,
    Value,
)
from emulator.scenario.model import Scenario
from nodes.core.schema import suggestion
from nodes.parts.offers import UNKNOWN, Choice, Flag, Lists, Offer, Series
from nodes.scoring.truth import NO_EVENT, UNSCORED

Columns = dict[str, np.ndarray | int]

_NO_BLOB = np.zeros(0, dtype=np.uint8)
_FALSE_OR_TRUE = (False, True)
_EPISODE_TIMES = ("start", "event", "end")
_SENT_BY = {
    "features": 'sends = "features"',
    "decision": 'sends = "decisions" or "alerts"',
    "codes": 'sends = "samples" or "compressed"',
    "data": 'kind = "traffic"',
    "summary": 'sends = "summary"',
}


class Filling:
    """The columns and the blob for one batch, as they are gathered."""

    def __init__(self, batch: Batch, real_time: bool):
        self.batch = batch
        self.records = batch.records
        self.real_time = real_time
        self.columns: Columns = {}
        self.lists: list[Lists] = []
        self._parts: list[np.ndarray] = []

    def add_rows(self, column: str, rows: np.ndarray) -> None:
        """Put a row for each message into the blob. The column says where each starts."""
        start = sum(map(len, self._parts))
        self.columns[column] = start + np.arange(len(rows)) * (rows.shape[1] * rows.itemsize)
        self._parts.append(np.ascontiguousarray(rows).reshape(-1).view(np.uint8))

    def add_lists(self, value: Decimals, lists: Lists) -> None:
        """Give a list its counts and items."""
        self.columns[value.column] = lists.counts
        self.add_rows(value.start_column, lists.items.astype("<i8", copy=False))
        self.lists.append(lists)

    def blob(self) -> np.ndarray:
        """All rows, end to end."""
        if len(self._parts) == 1:
            return self._parts[0]
        return np.concatenate([_NO_BLOB, *self._parts])

    def complete(self) -> np.ndarray:
        """Which messages have no null in them."""
        complete = np.ones(len(self.records), dtype=np.bool_)
        for column in self.columns.values():
            if isinstance(column, np.ndarray) and column.dtype == np.int64:
                complete &= column != UNKNOWN
        for items, counts in self.lists:
            listed = np.arange(items.shape[1]) < counts[:, None]
            complete &= ~(listed & (items == UNKNOWN)).any(axis=1)
        return complete


Filler = Callable[[Batch, bool], Filling]


class _Source(NamedTuple):
    value: Value
    fill: Callable[[Filling], None] | None = None
    of_the_node: bool = False  # the same in all of a node's messages


class Placeholders:
    """Those of a shard's part of one group. A table's column outranks a value of the same name."""

    def __init__(self, scenario: Scenario, layout: Layout, nodes: range, shard: int):
        self._layout = layout
        self._nodes = nodes
        group = scenario.fleet[layout.description.group]
        self._table = group.table
        self._offered = Offered(scenario, layout, nodes)
        self._sources = {
            **self._identities(scenario.mqtt.connections, group.link.per_gateway, shard),
            **_times(),
            **self._fields(),
            **self._contents(),
            **{name: self._offer(name, offer) for name, offer in self._offered.offers.items()},
        }
        self._cells: dict[str, _Source] = {}

    def value(self, name: str) -> Value:
        """Raises ValueError, with the rest of a sentence, for a name that this group does not have."""
        return self._source(name).value

    def is_of_the_node(self, name: str) -> bool:
        """Whether all of a node's messages have the same value."""
        return self._source(name).of_the_node

    def filler(self, names: Iterable[str]) -> Filler:
        """A function that gathers these values for a batch, given whether the run is in real time."""
        return _filler([self._source(name) for name in dict.fromkeys(names)])

    def summary(self) -> tuple[Value, Filler]:
        """A summary's values and their filler, even if the table has a column of that name."""
        source = self._sources["summary"]
        return source.value, _filler([source])

    def _source(self, name: str) -> _Source:
        if self._table and self._table.offers(name):
            if name not in self._cells:
                cells = OneOf("{row}", self._table.texts(name, self._nodes).strings())
                first = self._nodes.start
                self._cells[name] = _plain(cells, lambda filling: filling.records["node"] - first, True)
            return self._cells[name]
        if name in self._sources:
            return self._sources[name]
        raise ValueError(f"has {{{name}}}{self._why_not(name)}")

    def _why_not(self, name: str) -> str:
        if name in _SENT_BY:
            return f", which needs {_SENT_BY[name]}"
        if reason := why_not_offered(self._layout, name):
            return f", which {reason}"
        why = f"; the placeholders are {', '.join(f'{{{known}}}' for known in self._sources)}"
        if self._table:
            why += f" and the device table's columns, but {self._table.lacks(name)}"
        hint = suggestion(name, self._sources)
        if hint.endswith("?") and not why.endswith("?"):
            why += f"; {hint}"
        return why

    def _identities(self, connections: str, per_gateway: int, shard: int) -> dict[str, _Source]:
        description = self._layout.description
        node = _plain(Decimal("{node}"), lambda filling: filling.records["node"], True)
        gateway = _plain(Decimal("{gateway}"), lambda filling: filling.records["node"] // per_gateway, True)
        worker = _Source(Fixed(shard), of_the_node=True)
        mark, owner = {"per-node": ("", node), "per-gateway": ("g", gateway), "shared": ("s", worker)}[
            connections
        ]
        return {
            "run": _Source(Fixed(description.run), of_the_node=True),
            "group": _Source(Fixed(description.group), of_the_node=True),
            "node": node,
            "gateway": gateway,
            "shard": worker,
            "client": owner._replace(value=Joined([Fixed(f"{description.group}-{mark}"), owner.value])),
            "id": node,
        }

    def _fields(self) -> dict[str, _Source]:
        """Those that the `json` payload may have whatever the group sends."""

        def link_us(filling: Filling) -> np.ndarray:
            return np.rint(np.multiply(filling.records["link_ms"], 1e3, dtype=np.float64))

        def mode(filling: Filling) -> np.ndarray:
            return _where(filling.records["kind"] < DECISION, filling.records["kind"])

        def truth(filling: Filling) -> np.ndarray:
            return _where(filling.records["truth"] >= 0, filling.records["truth"])

        def truth_age_ms(filling: Filling) -> np.ndarray:
            return filling.records["truth_age_ms"] * (filling.records["truth"] >= 0)

        def no_event(filling: Filling) -> np.ndarray:
            return filling.records["truth"] == NO_EVENT

        return {
            "format": _Source(Fixed(WIRE_FORMAT)),
            "seq": _plain(Decimal("{seq}"), lambda filling: filling.records["seq"]),
            "link_ms": _plain(Decimal("{link_ms}", 3), link_us),
            "real_time": _plain(OneOf("{real_time}", _FALSE_OR_TRUE), lambda filling: filling.real_time),
            "kind": _plain(OneOf("{kind}", KIND_NAMES), lambda filling: filling.records["kind"]),
            "mode": _maybe(Decimal("{mode}"), mode),
            "truth": _maybe(OneOf("{truth}", self._layout.labels), truth),
            "no_event": _plain(OneOf("{no_event}", _FALSE_OR_TRUE), no_event),
            "truth_age_ms": _plain(Decimal("{truth_age_ms}"), truth_age_ms),
            "episodes": _episodes(self._layout),
        }

    def _contents(self) -> dict[str, _Source]:
        """The field of the `json` payload that holds what the node sent."""
        layout = self._layout
        if layout.summary:
            return {"summary": self._summary(layout.summary.values)}
        if TRAFFIC in layout.fields:
            return {"data": _data(layout)}
        if SAMPLES in layout.fields or COMPRESSED in layout.fields:
            return {"codes": _codes(layout, "codes", (SAMPLES, COMPRESSED))}
        if DECISION in layout.fields:
            return {"decision": _decision(layout)}
        return {"features": _codes(layout, "features", range(DECISION))}

    def _summary(self, offers: dict[str, Offer]) -> _Source:
        values = {name: _offered_value(name, offer) for name, offer in offers.items()}
        return _Source(Members(values), lambda filling: self._fill_offered(values, filling))

    def _offer(self, name: str, offer: Offer) -> _Source:
        value = _offered_value(name, offer)
        return _Source(value, lambda filling: self._fill_offered({name: value}, filling))

    def _fill_offered(self, values: dict[str, Maybe], filling: Filling) -> None:
        for name, column in self._offered.columns(values, filling.batch).items():
            value = values[name].value
            if isinstance(column, Lists):
                assert isinstance(value, Decimals)
                filling.add_lists(value, column)
            else:
                filling.columns[value.column] = column


def _filler(sources: list[_Source]) -> Filler:
    fills = [source.fill for source in sources if source.fill]

    def gather(batch: Batch, real_time: bool) -> Filling:
        filling = Filling(batch, real_time)
        for fill in fills:
            fill(filling)
        return filling

    return gather


def _offered_value(name: str, offer: Offer) -> Maybe:
    column = f"offered {name}"
    if isinstance(offer, Choice):
        return Maybe(OneOf(column, offer.texts))
    if isinstance(offer, Flag):
        return Maybe(OneOf(column, _FALSE_OR_TRUE))
    if isinstance(offer, Series):
        return Maybe(Decimals(column, f"start of {name}", offer.item.places, offer.most))
    return Maybe(Decimal(column, offer.places))


def _plain(
    value: Decimal | OneOf | Instant, read: Callable[[Filling], np.ndarray | int], of_the_node: bool = False
) -> _Source:
    def fill(filling: Filling) -> None:
        filling.columns[value.column] = read(filling)

    return _Source(value, fill, of_the_node)


def _maybe(value: Decimal | OneOf, read: Callable[[Filling], np.ndarray]) -> _Source:
    return _plain(value, read)._replace(value=Maybe(value))


def _where(known: np.ndarray, column: np.ndarray) -> np.ndarray:
    return np.where(known, column.astype(np.int64), UNKNOWN)


def _times() -> dict[str, _Source]:
    def t_us(filling: Filling) -> np.ndarray:
        return np.rint(filling.records["t"] * 1e6).astype(np.int64)

    return {
        "t": _plain(Decimal("{t}", 6), t_us),
        "t_ms": _plain(Decimal("{t_ms}"), lambda filling: t_us(filling) // 1000),
        "t_iso": _plain(Instant("{t_iso}"), lambda filling: _calendar_digits(t_us(filling) // 1000)),
        "due": _plain(Decimal("{due}", 6), lambda filling: np.rint(filling.records["due"] * 1e6)),
    }


def _calendar_digits(unix_ms: np.ndarray) -> np.ndarray:
    days, ms = np.divmod(unix_ms, 86_400_000)
    months = days.view("M8[D]").astype("M8[M]")
    day = days - months.astype("M8[D]").view(np.int64)
    years, month = np.divmod(months.view(np.int64), 12)
    date = (1970 + years) * 10_000 + (month + 1) * 100 + day + 1
    hour, ms = np.divmod(ms, 3_600_000)
    minute, ms = np.divmod(ms, 60_000)
    return ((date * 100 + hour) * 100 + minute) * 100_000 + ms


def _data(layout: Layout) -> _Source:
    value = Data("{data}", "{data} size", layout.payload_bytes)

    def fill(filling: Filling) -> None:
        filling.add_rows(value.column, filling.batch.payload)
        filling.columns[value.size_column] = value.size

    return _Source(value, fill)


def _codes(layout: Layout, name: str, kinds: Iterable[int]) -> _Source:
    value = Decimals(f"{{{name}}}", f"{{{name}}} start", 0, layout.most_fields)
    counts = np.full(256, UNKNOWN)
    for kind in layout.fields.keys() & kinds:
        counts[kind] = len(layout.fields[kind])

    def fill(filling: Filling) -> None:
        items = layout.codes(filling.batch).astype(np.int64)
        filling.add_lists(value, Lists(items, counts.take(filling.records["kind"])))

    return _Source(Maybe(value), fill)


def _decision(layout: Layout) -> _Source:
    assert layout.design
    spare_bits = 8 - layout.fields[DECISION][0]

    def read(filling: Filling) -> np.ndarray:
        return _where(filling.records["kind"] == DECISION, filling.batch.payload[:, 0] >> spare_bits)

    return _maybe(OneOf("{decision}", layout.design.classes), read)


def _episodes(layout: Layout) -> _Source:
    rows = []
    for slot in range(layout.episode_slots):
        label = Maybe(OneOf(f"episode {slot} label", layout.labels))
        times = [Decimal(f"episode {slot} {time}") for time in _EPISODE_TIMES]
        row: list[Value] = [label, *times]
        rows.append((f"episode {slot}", row))

    def fill(filling: Filling) -> None:
        episodes = filling.batch.episodes
        columns = filling.columns
        if not layout.episode_slots:
            columns["{episodes}"] = np.full(len(episodes), UNKNOWN)
            return
        used = episodes[:, :, 1] != episodes[:, :, 3]
        scored = used[:, -1] | (episodes[:, -1, 0] != UNSCORED)
        columns["{episodes}"] = _where(scored, used.sum(axis=1))
        for slot in range(layout.episode_slots):
            labels = episodes[:, slot, 0]
            columns[f"episode {slot}"] = used[:, slot]
            columns[f"episode {slot} label"] = _where((labels >= 0) | ~used[:, slot], labels)
            for place, time in enumerate(_EPISODE_TIMES, 1):
                columns[f"episode {slot} {time}"] = episodes[:, slot, place]

    return _Source(Maybe(Rows("{episodes}", rows)), fill)
