"""What the pages share: the newest snapshot, its recent past, and the chosen group and node."""

from aggregator.snapshot import GroupSnapshot, Snapshot
from emulator.tui.palette import first_theme
from emulator.tui.recent import Recent
from emulator.tui.tape import Tape


class View:
    def __init__(self, controls: bool):
        self.controls = controls
        self.theme = first_theme()
        self.snapshot = Snapshot()
        self.recent: dict[str, Recent] = {}
        self.tape = Tape()
        self.group_name, self.node = "", 0
        self.page, self._came_from = "Overview", ["Overview"]
        self.only_group: str | None = None
        """The table of nodes' filter."""
        self.alerts_seen = -1

    @property
    def group(self) -> GroupSnapshot:
        return self.snapshot.groups[self.group_name]

    @property
    def group_index(self) -> int:
        return list(self.snapshot.groups).index(self.group_name)

    def take(self, snapshot: Snapshot) -> None:
        if snapshot.run != self.snapshot.run:
            self.recent, self.alerts_seen, self.node, self.only_group = {}, -1, 0, None
        self.snapshot = snapshot
        for name, group in snapshot.groups.items():
            if name in self.recent and self.recent[name].covers(group):
                self.recent[name].add(group)
            else:
                self.recent[name] = Recent(group)
        if self.group_name not in snapshot.groups:
            self.group_name, self.node = next(iter(snapshot.groups), ""), 0

    def choose_group(self, index: int) -> None:
        names = list(self.snapshot.groups)
        if (name := names[min(max(index, 0), len(names) - 1)]) != self.group_name:
            self.group_name, self.node = name, 0

    def open(self, page: str) -> None:
        if page != self.page:
            self._came_from = [*self._came_from[-8:], self.page]
            self.page = page

    def open_node(self, group: str, node: int) -> None:
        self.group_name, self.node = group, node
        self.open("Node")

    def back(self) -> None:
        self.page = self._came_from.pop() if self._came_from else "Overview"
