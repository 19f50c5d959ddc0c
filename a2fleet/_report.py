"""What a run gives back."""

import copy
import html
import os
from pathlib import Path
from typing import Any

from aggregator.snapshot import Snapshot
from emulator.reports.report import build_report, write_report
from nodes.core.schema import suggestion


class Report:
    """The figures of a finished run, under the keys of the JSON report."""

    def __init__(self, snapshot: Snapshot):
        self._snapshot = snapshot

    @property
    def passed(self) -> bool:
        """Whether every line of the scenario's `[expect]` was met."""
        return all(verdict.met for verdict in self._snapshot.verdicts)

    def __getitem__(self, key: str) -> Any:
        """A value or a table by its dotted key, such as "groups.ward.latency_ms.total.p99"."""
        value: Any = self.to_dict()
        for part in key.split("."):
            if not isinstance(value, dict):
                raise KeyError(f"{key}: what comes before {part} is {value!r}, not a table")
            if part not in value:
                raise KeyError(f"{key}: there is no {part}; {suggestion(part, value)}")
            value = value[part]
        return value

    def to_dict(self) -> dict[str, Any]:
        """The whole report, as `--report FILE.json` writes it."""
        return copy.deepcopy(build_report(self._snapshot))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON or as an HTML page, by the name's ending."""
        write_report(self._snapshot, Path(path).expanduser())

    def __repr__(self) -> str:
        snapshot = self._snapshot
        verdict = ("passed" if self.passed else "missed") if snapshot.verdicts else "no expectations"
        return f"<Report of {', '.join(snapshot.groups)}: {snapshot.emulated_s:g} s, {verdict}>"

    def _repr_html_(self) -> str:
        """For notebooks. The frame keeps the page's styles to itself."""
        from emulator.reports.page import run_page

        page = html.escape(run_page(self._snapshot))
        return f'<iframe sandbox srcdoc="{page}" style="width: 100%; height: 40em; border: 0"></iframe>'
