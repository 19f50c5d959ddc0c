import asyncio
import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import a2fleet
from tests.emulator.sweep.test_sweep import BYTES, folder, threads  # noqa: F401

pytestmark = pytest.mark.usefixtures("threads")
POWER = "groups.strap.power_uw"


def test_a_sweep_is_a_table_of_a_loaded_scenario_that_draws_and_saves_itself(tmp_path):
    async def cell():
        scenario = a2fleet.load("s.toml", {"fleet.strap.every": "500ms", BYTES: np.int64(1)})
        return a2fleet.sweep(scenario, {BYTES: np.array([10, 30, 50, 9999])}, maximize=POWER)

    settings = asyncio.run(cell())
    table = pd.DataFrame(settings)
    assert table.outcome.tolist() == ["done", "done", "done", "refused"] and settings.best[BYTES] == 30
    assert table[POWER][:3].tolist() == approx([2 * size * 8 * 3.7e-3 for size in (10, 30, 50)], rel=0.02)
    settings.save(tmp_path / "r.csv")
    assert pd.read_csv(tmp_path / "r.csv").columns.tolist() == table.columns.tolist()
    assert re.search(r"<svg.*a2fleet\.sweep\(", html.unescape(settings._repr_html_()), re.DOTALL)
    settings.save(tmp_path / "r.json")
    again = eval(json.loads((tmp_path / "r.json").read_text())["command"])
    assert pd.DataFrame(again)[POWER].equals(table[POWER])


def test_the_largest_value_is_found():
    assert a2fleet.sweep("s.toml", largest={BYTES: range(1, 101)}).best[BYTES] == 37


def test_a_goal_may_be_the_value_of_an_expectation():
    key = "expect.groups.strap.latency_ms.link.max.value"
    assert a2fleet.sweep("s.toml", {BYTES: "10..30:10"}, maximize=key).best[BYTES] == 30


@pytest.mark.parametrize(
    ("vary", "keywords", "message"),
    [
        ({}, {}, "nothing to sweep"),
        ([BYTES], {}, "should map keys"),
        ({BYTES: 3}, {}, "a list of values"),
        ({BYTES: []}, {}, "no values"),
        ({BYTES: [1]}, {"seeds": 0}, "seeds = 0"),
        ({"fleet.strap.byte": [1]}, {}, "did you mean bytes"),
        ({"mqtt.broker": ["mqtt://me:secret@127.0.0.1"]}, {}, "credentials"),
    ],
)
def test_a_mistake_is_named(vary, keywords, message):
    with pytest.raises(a2fleet.InputError, match=message):
        a2fleet.sweep("s.toml", vary, **keywords)
