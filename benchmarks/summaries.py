"""ECG summaries: what they cost in CPU time, and how right their heart rate is.

`python -m benchmarks.summaries FOLDER` plays each record of the MIT-BIH in that folder once through.
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks import markdown
from emulator.firmware.plan import make_plans
from emulator.fleet.group import Group
from emulator.scenario.model import Scenario
from nodes.ecg.datasets import DS1, DS2
from nodes.scoring.quality import summary_quality

NODES = 100_000
_BLOCK_US = 500_000
_RECORD_S = 1805


def measure() -> list[tuple[str, str, str]]:
    summaries = _cores(sends="summary", every="1s")
    features = _cores(sends="features")
    what = f"{NODES:,} ECG nodes with a summary each second, from signal to gateway"
    return [(what, f"{summaries:.2f} cores (with features: {features:.2f})", "at most 0.5")]


def _group(**keys: Any) -> Group:
    scenario = Scenario.model_validate({"fleet": {"ward": {"kind": "ecg", **keys}}})
    (plan,) = make_plans(scenario, ["ward"], "benchmark", 1)
    return Group(plan, range(keys["count"]))


def _cores(**keys: Any) -> float:
    group = _group(count=NODES, **keys)
    for _ in range(8):
        group.advance(group.now_us + _BLOCK_US)
    began_us = group.now_us
    started = time.process_time()
    for _ in range(6):
        group.advance(group.now_us + _BLOCK_US)
    return (time.process_time() - started) / (group.now_us - began_us) * 1e6


def _accuracy(folder: Path, records: list[str], every: str) -> list[str]:
    """A baseline is not additive, so one group plays all the records, through links to them."""
    with tempfile.TemporaryDirectory() as links:
        for record in records:
            for file in folder.resolve().glob(f"{record}.*"):
                (Path(links) / file.name).symlink_to(file)
        group = _group(count=len(records), source=links, sends="summary", every=every)
    group.advance(_RECORD_S * 1_000_000)
    ledger, _ = group.ledger()
    layout = group.plan.layout
    assert layout.design and ledger.scores
    errors = summary_quality(layout.design, ledger.scores, layout.outputs)["outputs"]["heart_rate_bpm"]
    scored = errors["scored"] / ledger.produced
    return [f"{errors['mean_absolute_error']:.2f}", f"{errors['mean_baseline']:.1f}", f"{scored:.1%}"]


def main(folder: Path) -> None:
    markdown.head("Records", "Every", "Error (bpm)", "Baseline (bpm)", "Summaries scored")
    splits = {"DS1": DS1.split(), "DS2": DS2.split(), "All": [file.stem for file in folder.glob("*.hea")]}
    for title, records in splits.items():
        for every in ("1s", "60s"):
            markdown.row(title, every, *_accuracy(folder, records, every))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
