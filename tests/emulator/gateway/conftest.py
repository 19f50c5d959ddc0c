import pytest

from emulator.fleet import shard
from emulator.session import crew, session
from emulator.workers.processes import ThreadWorker


@pytest.fixture
def quick(monkeypatch):
    """Shards run as threads, which start at once, and the end of a run waits less long for the broker."""
    monkeypatch.setattr(crew, "ProcessWorker", lambda *arguments: ThreadWorker(*arguments[:3]))
    monkeypatch.setattr(crew.Crew, "start_compilers", lambda self: None)
    monkeypatch.setattr(session, "start_shard", lambda: None)
    monkeypatch.setattr(shard, "_DRAIN_PATIENCE_S", 1.5)
    monkeypatch.setattr(shard, "_LONGEST_DRAIN_S", 3.0)
