"""Starting a run's processes before the run is known, since imports are most of a start.

This module is imported first, and so imports next to nothing itself.
"""

from emulator.workers.processes import start_spare

SHARD = "emulator.fleet.shard:run_shard"


def start_shard() -> None:
    """Start the process of the first shard."""
    start_spare(SHARD)


def start_remote_session(with_shard: bool) -> None:
    """Start the process of the session behind a TUI, which in its turn may start a shard's."""
    first = [f"{__name__}:start_shard"] if with_shard else []
    start_spare("emulator.session.remote:serve", *first, "emulator.session.session", "aggregator.metrics")
