"""Seeing a session or a listener through to its end: the screen, the summary, the reports, the status."""

import contextlib
import os
import pkgutil
import sys
import time
from pathlib import Path
from typing import Any, NoReturn

from aggregator.snapshot import Snapshot
from emulator.cli.logs import screen_taken
from emulator.cli.options import has_terminal
from emulator.cli.progress import Progress
from emulator.fleet.commands import Stop
from emulator.reports.report import check_record_path, check_report_path, write_report
from emulator.session.monitor import Monitor, Outputs
from emulator.session.remote import Remote
from emulator.workers.interrupts import Interrupts
from emulator.workers.processes import dismiss_spares
from nodes.core.errors import InputError

_INTERRUPTED_WITHIN_S = 2.2
_QUIT_WITHIN_S = 5.0
_COMPILING_WITHIN_S = 0.3
"""A compiler cannot be interrupted, and before the start there are no books to close."""
_STATUS = {"done": 0, "failed": 1, "refused": 2, "interrupted": 130}
_EXPECTATION_MISSED = 3


class Watcher:
    """Making one checks the paths of the reports and the record, before anything runs."""

    def __init__(
        self,
        interrupts: Interrupts,
        headless: bool,
        reports: list[Path],
        record: Path | None,
        host: str,
        port: int | None,
    ):
        self._interrupts = interrupts
        self._reports = reports
        self.headless = headless or not has_terminal()
        for path in reports:
            check_report_path(path)
        if record:
            check_record_path(record)
        self._outputs = Outputs(record, True, port, host, None if self.headless else os.getpid())

    def watch(self, monitor_class: str, *arguments: Any, controls: bool, **keywords: Any) -> NoReturn:
        """Run a monitor, named as `module:Class`, and exit with its status."""
        monitor: Monitor | Remote
        if self.headless:
            monitor = pkgutil.resolve_name(monitor_class)(*arguments, self._outputs, **keywords)
        else:
            monitor = Remote(monitor_class, *arguments, self._outputs, **keywords)
        monitor.start()
        try:
            if self.headless:
                with Progress() as progress:
                    while not monitor.wait(0.05) and not self._interrupts.at:
                        progress.show(monitor.latest)
            else:
                from emulator.tui.app import show

                with screen_taken():
                    show(monitor, controls=controls, interrupts=self._interrupts)
        finally:
            snapshot = self._finish(monitor)
            dismiss_spares()
        status = self._conclude(snapshot)
        # A thread may still be compiling, and nothing is left to wait for.
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        os._exit(status)

    def _finish(self, monitor: Monitor | Remote) -> Snapshot:
        interrupted_at = self._interrupts.at
        monitor.send(Stop(interrupted=interrupted_at is not None))
        left_s = _QUIT_WITHIN_S
        if interrupted_at:
            left_s = interrupted_at + _INTERRUPTED_WITHIN_S - time.monotonic()
        if monitor.latest.phase == "compiling":
            left_s = _COMPILING_WITHIN_S
        if monitor.wait(max(left_s, 0.1)):
            return monitor.latest
        return monitor.abandon()

    def _conclude(self, snapshot: Snapshot) -> int:
        from emulator.cli.summary import print_summary

        status = _STATUS[snapshot.outcome]
        problems = [snapshot.error] if snapshot.error else []
        if status == 0 and not all(verdict.met for verdict in snapshot.verdicts):
            status = _EXPECTATION_MISSED
        written = []
        # A run that never began leaves an older report as it was, unless it was interrupted.
        worth_writing = snapshot.emulated_s or snapshot.outcome == "interrupted"
        for path in self._reports if worth_writing else ():
            try:
                write_report(snapshot, path)
                written.append(path)
            except InputError as error:
                status = status or 1
                problems.append(str(error))
        # The terminal may be gone, and Rich exits on a closed pipe.
        with contextlib.suppress(OSError, SystemExit):
            if snapshot.emulated_s:
                print_summary(snapshot)
            for path in written:
                print(f"Report written to {path}")
            sys.stdout.flush()
            for problem in problems:
                print(f"a2fleet: {problem}", file=sys.stderr, flush=True)
        return status
