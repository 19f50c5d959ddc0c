"""What a back end may call each node of a watched group."""

from collections.abc import Iterator
from typing import Any

from emulator.scenario.model import Scenario
from emulator.scenario.watch import PLACEHOLDER, Watch
from nodes.core.errors import InputError


def device_names(scenario: Scenario, watch: Watch, run: str) -> dict[str, int]:
    """The node for each name. Raises InputError unless the watch's `device` tells all nodes apart."""
    namer = _Namer(scenario, watch.group, run)
    names = namer.unique_names(watch.device or "{id}")
    for name, node in list(names.items()):
        if name.startswith("0") and name.isascii() and name.isdigit():
            names.setdefault(name.lstrip("0") or "0", node)  # A back end may have made a number of it.
    if watch.device is None:
        for template in namer.own_spellings():
            for node, name in enumerate(namer.names(template)):
                names.setdefault(name, node)
    return names


class _Namer:
    def __init__(self, scenario: Scenario, group: str, run: str):
        self._group = scenario.fleet[group]
        self._topic = scenario.topic(group)
        self._constants = {"run": run, "group": group}
        self._nodes = range(self._group.count)

    def names(self, template: str) -> list[str]:
        """The template, filled in for each node."""
        literal, *rest = PLACEHOLDER.split(template)
        columns = [[literal] * len(self._nodes)]
        for placeholder, literal in zip(rest[::2], rest[1::2], strict=True):
            columns += [self._column(placeholder), [literal] * len(self._nodes)]
        return list(map("".join, zip(*columns, strict=True)))

    def unique_names(self, template: str) -> dict[str, int]:
        """The node for each of `names`."""
        nodes: dict[str, int] = {}
        for node, name in enumerate(self.names(template)):
            first = nodes.setdefault(name, node)
            if first != node:
                raise InputError(
                    f"{template} is the same for {self._place(first)} and {self._place(node)}, "
                    "so their answers cannot be told apart"
                )
        return nodes

    def own_spellings(self) -> list[str]:
        """Texts such as "patch-{id}" in the group's payload and topic, which a back end is likely to repeat."""
        texts = dict.fromkeys([*_strings(self._group.payload), *self._topic.split("/")])
        return [
            text
            for text in texts
            if "{id}" in text and text != "{id}" and all(map(self._knows, PLACEHOLDER.findall(text)))
        ]

    def _knows(self, placeholder: str) -> bool:
        table = self._group.table
        return placeholder in ("id", "node", *self._constants) or bool(table and table.offers(placeholder))

    def _column(self, placeholder: str) -> list[str]:
        table = self._group.table
        if table and table.offers(placeholder):
            return table.texts(placeholder, self._nodes).strings()
        if placeholder in ("id", "node"):
            return list(map(str, self._nodes))
        if placeholder in self._constants:
            return [self._constants[placeholder]] * len(self._nodes)
        why = table.lacks(placeholder) if table else "the group has no device table"
        raise InputError(f"device holds {{{placeholder}}}, but {why}")

    def _place(self, node: int) -> str:
        table = self._group.table
        return table.where(node) if table else f"node {node}"


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from _strings(list(value.values()))
    elif isinstance(value, list):
        for item in value:
            yield from _strings(item)
