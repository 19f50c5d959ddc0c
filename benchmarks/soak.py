"""Ten minutes of the scenario `large`, to see whether memory grows."""

from benchmarks.large_fleet import LARGE, describe
from benchmarks.running import run


def measure() -> list[tuple[str, str, str]]:
    result = run(*LARGE, "--duration", "10min")
    memory = ", ".join(f"{result.memory_mb((minute - 1) / 10, minute / 10):,.0f}" for minute in (2, 6, 10))
    return [
        ("`large` for ten minutes", describe(result), ""),
        ("Its memory in minutes 2, 6 and 10", f"{memory} MB", "flat"),
    ]
