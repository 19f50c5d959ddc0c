"""What the pages share: the newest snapshot, its recent past, and the chosen group and node."""

from collections import deque

from aggregator.snapshot import GroupSnapshot, Snapshot
from emulator.tui.palette import first_theme
from emulator.tui.recent import Recent, RecentAnswers
from emulator.tui.tape import Tape

_FIRST_PAGE = "Overview"
_MOST_STEPS_BACK = 9


class View:
    """Keys change it, and the desk then draws it."""

    def __init__(self, controls: bool):
        self.controls = controls
        self.theme = first_theme()
        self.snapshot = Snapshot()
        self.recent: dict[str, Recent] = {}
        self.answers: dict[str, RecentAnswers] = {}
        self.tape = Tape()
        self.group_name = ""
        self.node = 0
        self.page = _FIRST_PAGE
        self._came_from: deque[str] = deque(maxlen=_MOST_STEPS_BACK)
        self.only_group: str | None = None
        """The table of nodes' filter."""
        self.alerts_seen = -1

    @property
    def group(self) -> GroupSnapshot:
        """The chosen one."""
        return self.snapshot.groups[self.group_name]

    @property
    def group_index(self) -> int:
        """The chosen group's place in the snapshot."""
        return list(self.snapshot.groups).index(self.group_name)

    def take(self, snapshot: Snapshot) -> None:
        """Move on to a newer snapshot, which may be of another run."""
        if snapshot.run != self.snapshot.run:
            self.recent = {}
            self.answers = {}
            self.alerts_seen = -1
            self.node = 0
            self.only_group = None
        self.snapshot = snapshot
        for name, group in snapshot.groups.items():
            if name in self.recent and self.recent[name].covers(group):
                self.recent[name].add(group)
            else:
                self.recent[name] = Recent(group)
        for name, watch in snapshot.watches.items():
            if name in self.answers:
                self.answers[name].add(watch, snapshot.emulated_s)
            else:
                self.answers[name] = RecentAnswers(watch, snapshot.emulated_s)
        if self.group_name not in snapshot.groups:
            self.group_name = next(iter(snapshot.groups), "")
            self.node = 0

    def choose_group(self, index: int) -> None:
        """By its place. Another group's first node becomes the chosen node."""
        names = list(self.snapshot.groups)
        name = names[min(max(index, 0), len(names) - 1)]
        if name != self.group_name:
            self.group_name = name
            self.node = 0

    def open(self, page: str) -> None:
        """By its title."""
        if page != self.page:
            self._came_from.append(self.page)
            self.page = page

    def open_node(self, group: str, node: int) -> None:
        """Choose a node, and go to its page."""
        self.group_name = group
        self.node = node
        self.open("Node")

    def back(self) -> None:
        """Return to the page before this one."""
        self.page = self._came_from.pop() if self._came_from else _FIRST_PAGE
