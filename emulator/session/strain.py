"""Naming a slow broker, also after it has caught up."""

from aggregator.snapshot import Connections, Snapshot
from emulator.reports.broker_words import counted

_SLOW_S = 1.0
"""A longer wait for the broker is worth a notice. Assumption."""


class Strain:
    """The longest that messages have waited for the broker, over the snapshots that it was shown."""

    def __init__(self) -> None:
        self._backlog_messages = 0
        self._backlog_s = 0.0
        self._while_connected = False

    def notice(self, snapshot: Snapshot) -> str | None:
        """None while the broker has kept up, and at full speed, where it sets the pace, if it reads all."""
        groups = snapshot.groups.values()
        connections = [group.connections for group in groups if group.connections]
        if snapshot.speed is None:
            return _unread_notice([each for each in connections if each.unread])
        behind = [each for each in connections if each.backlog_s > _SLOW_S]
        if behind:
            self._backlog_messages = max(
                self._backlog_messages, sum(each.backlog_messages for each in behind)
            )
            self._backlog_s = max(self._backlog_s, *(each.backlog_s for each in behind))
            self._while_connected |= any(each.up >= each.wanted for each in behind)
        if self._backlog_messages:
            cause = "The broker is slow" if self._while_connected else "Devices were cut off from the broker"
            return (
                f"{cause}: a backlog of up to {counted(self._backlog_messages, 'message')} waited for it, "
                f"for up to {self._backlog_s:.1f} s."
            )
        if unread := _unread_notice(connections):
            return unread
        ack_ms = [group.latency["ack"].percentiles_ms()["p99"] or 0 for group in groups if group.connections]
        slowest_s = max(ack_ms, default=0) / 1e3
        # A lost connection makes answers late too, and so does a worker that is itself late.
        excused = snapshot.troubles or (snapshot.clock.lag_p99_ms or 0) / 1e3 > slowest_s / 2
        if slowest_s > _SLOW_S and not excused:
            return f"The broker is slow: its answers came {slowest_s:.1f} s after a message was due (p99)."
        return None


def _unread_notice(groups: list[Connections]) -> str | None:
    """For a broker that was still reading data at QoS 0 well after the last had gone."""
    reading_s = max((each.reading_s for each in groups), default=0)
    if reading_s <= _SLOW_S:
        return None
    if unread := sum(each.unread for each in groups):
        return (
            f"The broker is slow: {reading_s:.1f} s after the end it had not read all that was sent on "
            f"{counted(unread, 'connection')}, so some of what counts as published may never arrive."
        )
    return f"The broker is slow: it read the last messages {reading_s:.1f} s after the end."
