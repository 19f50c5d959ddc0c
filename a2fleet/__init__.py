"""Run a fleet of virtual wearables from Python.

import a2fleet

scenario = a2fleet.load("chains", {"fleet.alerts.count": 5})
report = a2fleet.run(scenario, duration="60s")
print(report["groups.alerts.power_uw"])
report.save("chains.html")
"""

from importlib import import_module
from typing import TYPE_CHECKING

from a2fleet._shadows import refuse_shadows

__all__ = [
    "Evaluation",
    "Fleet",
    "InputError",
    "Readings",
    "Recording",
    "Report",
    "RunError",
    "Scenario",
    "Sensor",
    "Sweep",
    "evaluate",
    "examples",
    "load",
    "read",
    "run",
    "start",
    "stream",
    "sweep",
]

if TYPE_CHECKING:
    from a2fleet._designs import Evaluation, evaluate, examples, stream
    from a2fleet._fleet import Fleet
    from a2fleet._readings import Readings
    from a2fleet._recordings import Recording, read
    from a2fleet._report import Report
    from a2fleet._running import run, start
    from a2fleet._scenarios import load
    from a2fleet._sweep import Sweep, sweep
    from emulator.scenario.model import Scenario
    from nodes.core.errors import InputError, RunError
    from nodes.sensors.step import Sensor

    __version__: str
else:
    # Imported at first use, because `python -m a2fleet` passes through here before it can answer Ctrl-C.
    _HOMES = {
        "Evaluation": "a2fleet._designs",
        "Fleet": "a2fleet._fleet",
        "InputError": "nodes.core.errors",
        "Readings": "a2fleet._readings",
        "Recording": "a2fleet._recordings",
        "Report": "a2fleet._report",
        "RunError": "nodes.core.errors",
        "Scenario": "emulator.scenario.model",
        "Sensor": "nodes.sensors.step",
        "Sweep": "a2fleet._sweep",
        "evaluate": "a2fleet._designs",
        "examples": "a2fleet._designs",
        "load": "a2fleet._scenarios",
        "read": "a2fleet._recordings",
        "run": "a2fleet._running",
        "start": "a2fleet._running",
        "stream": "a2fleet._designs",
        "sweep": "a2fleet._sweep",
    }

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version("a2fleet")
        if name not in _HOMES:
            raise AttributeError(f"module 'a2fleet' has no attribute {name!r}")
        refuse_shadows()
        found = getattr(import_module(_HOMES[name]), name)
        globals()[name] = found
        return found

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
