"""The parts of a snapshot that cost something to take: the page of nodes, and the memory in use."""

import contextlib
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

import psutil

from aggregator.snapshot import NodePage, NodeQuery

if TYPE_CHECKING:
    from aggregator.core import Aggregator

_PAGE_SHARE = 0.02
"""Of a core, for the table of nodes."""


class NodePages:
    """Sorting a million nodes is slow, so their page is renewed less often than a snapshot."""

    def __init__(self) -> None:
        self.query: NodeQuery | None = None
        self._page: NodePage | None = None
        self._run: str | None = None
        self._due = 0.0

    def page(self, aggregator: "Aggregator", may_be_stale: bool) -> NodePage | None:
        """The answer to `query`, if there is one."""
        if self.query is None:
            return None
        same = self._page is not None and self._page.query == self.query and self._run == aggregator.run
        if same and may_be_stale and time.monotonic() < self._due:
            return self._page
        began_s = time.thread_time()
        self._page = aggregator.node_page(self.query)
        self._run = aggregator.run
        self._due = time.monotonic() + (time.thread_time() - began_s) / _PAGE_SHARE
        return self._page


def resident_mb(pids: Iterable[int | None]) -> float:
    """The memory of those of these processes that exist."""
    total = 0
    for pid in filter(None, pids):
        with contextlib.suppress(psutil.Error):
            total += psutil.Process(pid).memory_info().rss
    return total / 1e6
