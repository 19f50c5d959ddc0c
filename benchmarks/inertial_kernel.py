"""The inertial node's CPU time for one sample of all its channels, beside release 0.1.0."""

from benchmarks.release import node_rows

NODES = 50_000


def measure() -> list[tuple[str, str, str]]:
    cases = {}
    for design in ("inertial", "inertial-low-power"):
        fleet = {"design": design, "nodes": NODES, "settle_s": 4}
        cases |= {
            f"`{design}`, {NODES:,} nodes in blocks of 200 ms": fleet | {"block_s": 0.2, "blocks": 10},
            f"`{design}`, {NODES:,} nodes in blocks of 500 ms": fleet | {"block_s": 0.5, "blocks": 5},
            f"`{design}`, one long recording": fleet | {"nodes": 1, "block_s": 3600, "blocks": 10},
        }
    return node_rows(cases)
