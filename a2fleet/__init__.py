"""Run a fleet of virtual wearables from Python.

import a2fleet

scenario = a2fleet.load("chains", {"fleet.alerts.count": 5})
report = a2fleet.run(scenario, duration="60s")
print(report["groups.alerts.power_uw"])
report.save("chains.html")
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["InputError", "Report", "RunError", "Scenario", "load", "run"]

if TYPE_CHECKING:
    from a2fleet._report import Report
    from a2fleet._running import load, run
    from emulator.scenario.model import Scenario
    from nodes.core.errors import InputError, RunError

    __version__: str
else:
    # Imported at first use, because `python -m a2fleet` passes through here before it can answer Ctrl-C.
    _HOMES = {
        "InputError": "nodes.core.errors",
        "Report": "a2fleet._report",
        "RunError": "nodes.core.errors",
        "Scenario": "emulator.scenario.model",
        "load": "a2fleet._running",
        "run": "a2fleet._running",
    }

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("a2fleet")
        if name not in _HOMES:
            raise AttributeError(f"module 'a2fleet' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
