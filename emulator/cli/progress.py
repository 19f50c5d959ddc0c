"""The headless progress line, on standard error: rewritten on a terminal, now and then in a log."""

import contextlib
import shutil
import sys
import time
from typing import Self

from aggregator.snapshot import Snapshot
from emulator.reports import figures
from emulator.reports.broker_words import counted

_LOG_EVERY_S = 5.0
_PHASES = {
    "compiling": "Compiling kernels; this happens once and takes up to a minute",
    "waiting": "Waiting for a run on {broker}",
    "running": "Run {run} on broker {broker}, metrics at {metrics_url}",
}


class Progress:
    """Leaving its context clears the line."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._shown: Snapshot | None = None
        self._logged_at = time.monotonic()
        self._said: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._write("")

    def show(self, snapshot: Snapshot) -> None:
        """Say what is new: a phase, a notice, and the counts when they are due."""
        if snapshot is self._shown:
            return
        if snapshot.phase in _PHASES and (self._shown is None or snapshot.phase != self._shown.phase):
            self._write(_PHASES[snapshot.phase].format_map(vars(snapshot)) + "\n")
        self._shown = snapshot
        for notice in snapshot.notices:
            # A notice whose figures change is still the same notice.
            if (gist := "".join(filter(str.isalpha, notice))) not in self._said:
                self._said.add(gist)
                self._write(notice + "\n")
        if snapshot.phase != "running" or not snapshot.emulated_s:
            return
        if self._terminal:
            self._write(_line(snapshot)[: shutil.get_terminal_size().columns - 1])
        elif time.monotonic() - self._logged_at >= _LOG_EVERY_S:
            self._logged_at = time.monotonic()
            self._write(_line(snapshot) + "\n")

    def _write(self, text: str) -> None:
        with contextlib.suppress(OSError):
            print(("\r\x1b[K" if self._terminal else "") + text, end="", file=sys.stderr, flush=True)


def _line(snapshot: Snapshot) -> str:
    groups = snapshot.groups.values()
    parts = [figures.elapsed(snapshot.emulated_s)]
    if snapshot.duration_s:
        parts[0] += f" of {figures.elapsed(snapshot.duration_s)}"
    if connections := [group.connections for group in groups if group.connections]:
        up = sum(each.up for each in connections)
        parts.append(f"{up:,} of {sum(each.wanted for each in connections):,} connected")
    if groups:
        parts.append(f"{_total(snapshot, 'published') or 0:,} published")
    refused = _total(snapshot, "refused")
    if refused is not None:
        parts.append(f"{refused:,} refused")
    if (missing := _total(snapshot, "missing")) is not None:
        parts.append(f"{_total(snapshot, 'lost_in_mqtt'):,} lost" if refused else f"{missing:,} missing")
    if troubles := sum(trouble.times for trouble in snapshot.troubles if trouble.what != "refusal"):
        parts.append(counted(troubles, "connection error"))
    parts.append(figures.pace(snapshot))
    if not snapshot.broker_connected:
        parts.append("broker unreachable")
    return ", ".join(parts)


def _total(snapshot: Snapshot, outcome: str) -> int | None:
    """Over the groups that know it."""
    counts = [count for group in snapshot.groups.values() if (count := group.messages[outcome]) is not None]
    return sum(counts) if counts else None
