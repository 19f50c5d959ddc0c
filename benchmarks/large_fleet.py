"""The scenario `large` through Mosquitto: as shipped, on recordings, and at the largest size that holds."""

import os
from pathlib import Path

from benchmarks.running import Run, run, settings, warm_up

LARGE = ("large", "--broker", "mosquitto")
MILLION = 1_000_000
STEP = 100_000
MITDB = Path(os.environ.get("A2FLEET_TEST_DATA", "data"), "mitdb").resolve()


def holds(result: Run) -> bool:
    clock = result.report["clock"]
    return clock["kept_real_time"] and clock["lag_p99_ms"] < 100 and not result.missing()


def describe(result: Run) -> str:
    aggregator, total = result.cores()
    return (
        f"lag p99 {result.report['clock']['lag_p99_ms']:,.0f} ms, {result.missing()} missing, "
        f"{result.report['peak_memory_mb']:,.0f} MB, {total:.2f} cores ({aggregator:.2f} for the aggregator)"
    )


def measure() -> list[tuple[str, str, str]]:
    warm_up(*LARGE, *settings(fleet__ward__count=100))
    rows = [("`large`: 100,000 synthetic ECG nodes, 60 s", describe(run(*LARGE)), ""), _recorded()]
    count = MILLION
    while count > 0:
        result = run(*LARGE, *settings(fleet__ward__count=count))
        verdict = "holds" if holds(result) else f"does not hold ({result.report['clock']['bottleneck']})"
        target = "lag p99 under 100 ms, 0 missing, under 3,000 MB" if count == MILLION else ""
        rows.append((f"{count:,} synthetic ECG nodes for 60 s: {verdict}", describe(result), target))
        if holds(result):
            break
        count -= STEP
    return rows


def _recorded() -> tuple[str, str, str]:
    title = "100,000 nodes that play MIT-BIH's test split, 60 s"
    if not MITDB.is_dir():
        return title, "not run: set A2FLEET_TEST_DATA to the folder that holds mitdb", ""
    result = run(*LARGE, *settings(fleet__ward__source=MITDB, fleet__ward__signal__split="test"))
    quality = result.report["groups"]["ward"]["quality"]
    accuracy = f"accuracy {quality['accuracy']:.1%} (majority baseline {quality['majority_baseline']:.1%})"
    return title, f"{describe(result)}; {accuracy}", "nothing missing"
