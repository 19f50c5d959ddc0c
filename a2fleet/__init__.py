"""Run a fleet of virtual wearables from Python.

import a2fleet

scenario = a2fleet.load("chains", {"fleet.alerts.count": 5})
report = a2fleet.run(scenario, duration="60s")
print(report["groups.alerts.power_uw"])
report.save("chains.html")
"""

from importlib.metadata import version

from a2fleet._report import Report
from a2fleet._running import load, run
from emulator.scenario.model import Scenario
from nodes.errors import InputError, RunError

__all__ = ["InputError", "Report", "RunError", "Scenario", "load", "run"]
__version__ = version("a2fleet")
