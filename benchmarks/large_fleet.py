"""The scenario `large` through Mosquitto: as shipped, at a tenth, and grown until it falls behind."""

from benchmarks.running import Run, run, settings, warm_up

LARGE = ("large", "--broker", "mosquitto")
STEP = 50_000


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
    large = run(*LARGE)
    tenth = run(*LARGE, "--duration", "30s", *settings(fleet__ward__count=10_000))
    cpu, memory = large.cores()[1] / tenth.cores()[1], large.memory_mb(0.5, 1) / tenth.memory_mb(0.5, 1)
    rows = [
        ("`large`: 100,000 ECG nodes, one worker, 60 s", describe(large), "under 100 ms, 0, under 1,500 MB"),
        (
            "100,000 nodes against 10,000",
            f"{cpu:.1f} times the CPU, {memory:.1f} times the memory",
            "at most 11",
        ),
    ]
    count, largest = 100_000, large if holds(large) else None
    while largest:
        result = run(*LARGE, "--workers", "2", *settings(fleet__ward__count=count + STEP))
        if not holds(result):
            slow = result.report["clock"]["bottleneck"]
            return [
                *rows,
                (f"Largest fleet that holds for 60 s: {count:,} nodes", describe(largest), "250,000"),
                (
                    f"First that does not: {count + STEP:,} nodes, two workers",
                    describe(result) + (f"; slow stage: {slow}" if slow else ""),
                    "",
                ),
            ]
        count, largest = count + STEP, result
    return rows
