"""A day of a small fleet, as fast as it goes."""

from benchmarks.running import run, settings, warm_up

SMALL = ("large", "--broker", "none", "--speed", "max", *settings(fleet__ward__count=100))


def measure() -> list[tuple[str, str, str]]:
    warm_up(*SMALL)
    day = run(*SMALL, "--duration", "24h")
    received = day.report["groups"]["ward"]["messages"]["received"]
    result = (
        f"{day.command_s:.0f} s for {received:,} messages; {day.memory_mb(0.1, 0.3):.0f} MB early, "
        f"{day.memory_mb(0.8, 1):.0f} MB late"
    )
    return [("A day of 100 ECG nodes, `--speed max --broker none`, batched", result, "under 60 s, flat")]
