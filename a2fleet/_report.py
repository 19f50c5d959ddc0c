"""What a run gives back."""

import copy
import os
from pathlib import Path
from typing import Any

from a2fleet._notebook import framed
from aggregator.snapshot import Snapshot
from emulator.reports.dotted import flatten
from emulator.reports.reasons import find_figure
from emulator.reports.report import build_report, write_report
from nodes.core.errors import InputError


class Report:
    """The figures of a run, under the keys of the JSON report. `pandas.DataFrame` takes its tables."""

    def __init__(self, snapshot: Snapshot):
        self._snapshot = snapshot

    @property
    def passed(self) -> bool:
        """Whether every line of the scenario's `[expect]` was met."""
        return all(verdict.met for verdict in self._snapshot.verdicts)

    @property
    def groups(self) -> list[dict[str, Any]]:
        """A row for each group: its name under "group", and its figures under their dotted keys."""
        return [{"group": name, **dict(flatten(figures))} for name, figures in self["groups"].items()]

    @property
    def history(self) -> list[dict[str, Any]]:
        """A row for each group and moment, with the group's totals up to then."""
        groups = self._snapshot.groups.items()
        return [{"group": name, **moment._asdict()} for name, group in groups for moment in group.history]

    @property
    def alerts(self) -> list[dict[str, Any]]:
        """A row for each of the latest few hundred alerts, oldest first."""
        return [alert._asdict() for alert in self._snapshot.alerts]

    def __getitem__(self, key: str) -> Any:
        """A value or a table by its dotted key, such as "groups.ward.latency_ms.total.p99"."""
        if not isinstance(key, str):
            raise TypeError("a report is read by dotted key; its tables are .groups, .history and .alerts")
        try:
            return copy.deepcopy(find_figure(build_report(self._snapshot), key))
        except InputError as error:
            raise KeyError(str(error)) from None

    def __contains__(self, key: str) -> bool:
        try:
            self[key]
        except KeyError:
            return False
        return True

    def to_dict(self) -> dict[str, Any]:
        """The whole report, as `--report FILE.json` writes it."""
        return copy.deepcopy(build_report(self._snapshot))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON or as an HTML page, by the name's ending."""
        write_report(self._snapshot, Path(path).expanduser())

    def __repr__(self) -> str:
        snapshot = self._snapshot
        if not snapshot.verdicts:
            verdict = "no expectations"
        elif self.passed:
            verdict = "passed"
        else:
            verdict = "missed"
        return f"<Report of {', '.join(snapshot.groups)}: {snapshot.emulated_s:g} s, {verdict}>"

    def _repr_html_(self) -> str:
        from emulator.reports.page import run_page

        return framed(run_page(self._snapshot))
