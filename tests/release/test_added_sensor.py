"""A sensor that was written from release 0.1.0's recipe keeps working."""

import importlib
import sys
import types
from pathlib import Path

import pytest

from aggregator import kinds
from tests.running import balanced, run
from tests.test_docs import blocks

RECIPE = Path(__file__).with_name("adding_a_sensor.md")
NAMES = {
    "aggregator.kinds": "DESIGN_TYPES parse_design",
    "emulator.sensors.base": "Sensor Source sensor",
    "emulator.signals.bank": "EPISODE Bank Track",
    "emulator.signals.wearer_fit": "",
    "nodes.chance": "draw uniform normal node_keys keys_for uniform_for normal_for",
    "nodes.compression": "WINDOW MEASUREMENTS RANGE chipping reconstruct",
    "nodes.converter": "LEAD_OFF Spans Readings Trace Converter",
    "nodes.design": "DESIGN_FORMAT MOST_CLASSES Name FrontEnd Design",
    "nodes.jit": "kernel step when_compiling",
    "nodes.schema": "Strict validate suggestion",
}


@pytest.mark.parametrize("module", NAMES)
def test_the_documented_modules_keep_their_names(module):
    assert set(NAMES[module].split()) <= set(vars(importlib.import_module(module)))


def test_the_thermometer_runs(tmp_path, monkeypatch):
    for code in blocks(RECIPE, "python"):
        module = types.ModuleType(code.splitlines()[0][2:-3].replace("/", "."))
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(code, vars(module))
    monkeypatch.setitem(kinds.DESIGN_TYPES, "thermometer", "nodes.thermometer:ThermometerDesign")
    (tmp_path / "design.json").write_text(blocks(RECIPE, "json")[0])
    group = {"kind": "thermometer", "count": 4, "design": str(tmp_path / "design.json")}
    report = run({sends: group | {"sends": sends} for sends in ("features", "alerts")}, duration=720)
    assert balanced(report)["produced"] == 4 * 720
    for figures in report["groups"].values():
        assert figures["quality"]["accuracy"] == 1 > figures["quality"]["majority_baseline"]
        assert figures["energy_uj"]["adc"] == pytest.approx(1440)
