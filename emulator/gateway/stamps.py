"""The kernel that numbers messages, and turns their emulated times into Unix seconds."""

import numpy as np

from nodes.core.jit import kernel


@kernel
def stamp(
    records: np.ndarray, next_seq: np.ndarray, first_node: int, epoch: float, line: tuple[float, float, float]
) -> None:
    """Fill in `seq`, and give `t` and `due` to the microsecond. `line` is `Clock.line()`."""
    wall, emulated_us, us_per_s = line
    # In a large fleet each counter is a cache miss. In a loop of their own, many are fetched at once.
    for index in range(records.size):
        row = np.uint64(records[index].node - first_node)
        if row < np.uint64(next_seq.size):
            records[index].seq = next_seq[row]
            next_seq[row] += 1
    for index in range(records.size):
        record = records[index]
        record.t = np.rint((epoch + record.t / 1e6) * 1e6) / 1e6
        record.due = np.rint((wall + (record.due - emulated_us) / us_per_s) * 1e6) / 1e6
